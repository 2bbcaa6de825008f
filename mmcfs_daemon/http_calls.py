"""What the daemon's own HTTP calls share: verified TLS, no redirect, and a reply of bounded size."""

import json
import ssl
from pathlib import Path
from typing import Any

from mmcfs_daemon.errors import InputError, reason_of

_LARGEST_REPLY = 64 * 2**20


class HttpError(Exception):
    """Says what went wrong without any header, since one holds the secret."""


def tls_context(ca_file: Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        reason = "it holds no certificate" if isinstance(error, ssl.SSLError) else reason_of(error)
        raise InputError(f"cannot trust this file: {reason}", ca_file) from None


async def post(url: str, tls: ssl.SSLContext, timeout: float, **request: Any) -> tuple[int, Any]:
    return await call("POST", url, tls, timeout, **request)


async def call(method: str, url: str, tls: ssl.SSLContext, timeout: float, **request: Any) -> tuple[int, Any]:
    """The reply's status, and its JSON or else None."""
    # Imported here, since the operator's commands need only the TLS context, and must start quickly.
    import aiohttp
    from aiohttp.http import HttpProcessingError

    limit = aiohttp.ClientTimeout(total=timeout, ceil_threshold=float("inf"))
    try:
        async with (
            aiohttp.ClientSession(timeout=limit) as session,
            session.request(method, url, ssl=tls, allow_redirects=False, **request) as reply,
        ):
            body = bytearray()
            async for chunk in reply.content.iter_any():
                body += chunk
                if len(body) > _LARGEST_REPLY:
                    raise HttpError(f"the reply of {url} is larger than {_LARGEST_REPLY // 2**20} MB")
    except TimeoutError:
        raise HttpError(f"{url} did not answer within {timeout:g} s") from None
    except aiohttp.ClientConnectorCertificateError as error:
        reason = getattr(error.certificate_error, "verify_message", "")
        raise HttpError(f"the certificate of {url} is not trusted: {reason}") from None
    except aiohttp.ClientConnectorError as error:
        raise HttpError(
            f"cannot connect to {url}: {error.os_error.strerror or type(error).__name__}"
        ) from None
    except aiohttp.ClientPayloadError:
        raise HttpError(f"the reply of {url} is cut short or badly encoded") from None
    except (aiohttp.ClientError, HttpProcessingError, ValueError) as error:
        raise HttpError(f"the call to {url} failed: {type(error).__name__}") from None
    try:
        return reply.status, json.loads(body)
    except (ValueError, RecursionError):
        return reply.status, None

"""Queries to Prometheus, and the series that it answers with."""

import asyncio
from base64 import b64encode
from typing import Any, NamedTuple

from mmcfs_daemon.config.daemon_keys import TelemetrySection
from mmcfs_daemon.config.source import ConfigSource, read_secret
from mmcfs_daemon.errors import printable
from mmcfs_daemon.http_calls import HttpError, post, tls_context

_LONGEST_QUOTE = 300
# Some releases of Prometheus put mere hints among the warnings, such as that a counter's name lacks _total.
_HINT = "PromQL info:"


class PartialReplyError(HttpError):
    """The server says that it answered from only a part of its data."""


class Series(NamedTuple):
    """``samples`` maps seconds since 1970 to a value. An instant query gives one."""

    labels: dict[str, str]
    samples: dict[float, float]


class Prometheus:
    """Authorised queries. They raise ``HttpError``, or ``InputError`` if the secret cannot be read."""

    def __init__(self, source: ConfigSource, keys: TelemetrySection) -> None:
        self._keys = keys
        self._secret_file = None
        for key in ("token_file", "password_file"):
            if name := getattr(keys, key):
                source.secret(name, "telemetry", key)
                self._secret_file = source.beside(name)
        self._tls = tls_context(
            source.existing(keys.ca_file, "telemetry", "ca_file") if keys.ca_file else None
        )

    async def now(self, query: str) -> list[Series]:
        return await self._ask("query", "vector", {"query": query})

    async def history(self, query: str, start: float, end: float, step: float) -> list[Series]:
        """What ``now`` would have given every ``step`` seconds. Prometheus allows 11,000 steps a call."""
        span = {"start": f"{start:.3f}", "end": f"{end:.3f}", "step": f"{step:.3f}"}
        return await self._ask("query_range", "matrix", {"query": query} | span)

    async def _ask(self, route: str, kind: str, form: dict[str, str]) -> list[Series]:
        url = f"{self._keys.url.rstrip('/')}/api/v1/{route}"
        status, reply = await post(
            url, self._tls, self._keys.timeout, data=form, headers=await self._headers()
        )
        try:
            return [_series(each) for each in _result(status, reply, kind)]
        except (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError):
            raise HttpError(f"the reply of {url} is not a query's result") from None

    async def _headers(self) -> dict[str, str]:
        keys = self._keys
        headers = {keys.tenant_header: keys.tenant} if keys.tenant else {}
        if self._secret_file is None:
            return headers
        # Read each time, since secrets are rotated, and in a thread, since a disk can hang.
        secret = await asyncio.to_thread(read_secret, self._secret_file)
        if keys.username:
            pair = b64encode(f"{keys.username}:{secret}".encode()).decode()
            return headers | {"Authorization": f"Basic {pair}"}
        return headers | {"Authorization": f"Bearer {secret}"}


def _result(status: int, reply: Any, kind: str) -> Any:
    if status != 200 or reply.get("status") == "error":
        said = reply.get("error", "") if isinstance(reply, dict) else ""
        raise HttpError(printable(f"Prometheus answered {status} {said}".strip()[:_LONGEST_QUOTE]))
    warnings = [text for text in reply.get("warnings") or () if not text.startswith(_HINT)]
    if warnings or reply.get("isPartial"):
        said = "; ".join(warnings) or "isPartial"
        raise PartialReplyError(printable(f"the reply is marked as partial ({said[:_LONGEST_QUOTE]})"))
    if (given := reply["data"]["resultType"]) != kind:
        wanted = "an instant vector" if kind == "vector" else f"a {kind}"
        raise HttpError(printable(f"the query gives a {given}, not {wanted}"))
    return reply["data"]["result"]


def _series(result: Any) -> Series:
    samples = result["values"] if "values" in result else [result["value"]]
    labels = {name: str(value) for name, value in result["metric"].items()}
    return Series(labels, {float(time): float(value) for time, value in samples})

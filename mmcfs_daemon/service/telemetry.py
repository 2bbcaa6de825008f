"""Link load and status from Prometheus."""

import asyncio
import logging
import math
from base64 import b64encode
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.config.source import Source, read_secret
from mmcfs_daemon.config.telemetry_keys import TelemetrySection
from mmcfs_daemon.control.observations import Load
from mmcfs_daemon.drivers.http import HttpError, post, tls_context
from mmcfs_daemon.errors import InputError, printable
from mmcfs_daemon.network.envelope import Direction
from mmcfs_daemon.service.directions import Directions

logger = logging.getLogger(__name__)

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

    def __init__(self, source: Source, keys: TelemetrySection) -> None:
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


class Telemetry:
    def __init__(self, config: Config, keys: TelemetrySection) -> None:
        self.interval = keys.interval
        self.prometheus = Prometheus(config.source, keys)
        try:
            self.directions = Directions(config.topology, keys)
        except InputError as error:
            raise config.source.error(str(error), "telemetry", "interface_label") from None
        self._keys = keys
        self._was_partial = False

    async def measure(self) -> Load:
        """Raises ``HttpError`` or ``InputError``. A link that lacks any of its values is left out."""
        at, keys = asyncio.get_running_loop().time(), self._keys
        queries = [query for query in (keys.load_query, keys.status_query) if query]
        try:
            replies = await asyncio.gather(*map(self.prometheus.now, queries))
        except PartialReplyError as error:
            if not self._was_partial:
                logger.warning("no link counts as measured, since %s", error)
            self._was_partial = True
            # Not an error, after which the last load would stand until it is stale.
            return Load(at, {})
        self._was_partial = False
        rates = self.rates(replies[0])
        statuses = self._by_direction(replies[1]) if keys.status_query else None
        utilization: dict[str, float] = {}
        down, lacking = set(), set()
        for direction, capacity in self.directions.capacities.items():
            link = direction.link
            states = [1.0] if statuses is None else _values(statuses[direction])
            # Also if it reads as down: beside a counter that has stopped arriving, a status is old too.
            if direction not in rates:
                lacking.add(link)
            elif any(math.isfinite(state) and state != 1 for state in states):
                down.add(link)
            elif set(states) != {1}:
                lacking.add(link)
            else:
                utilization[link] = max(utilization.get(link, 0.0), rates[direction] / capacity)
        unusable = down | lacking
        usable = {link: share for link, share in utilization.items() if link not in unusable}
        of_usable = {direction: rate for direction, rate in rates.items() if direction.link in usable}
        return Load(at, usable, frozenset(down), of_usable)

    def rates(self, reply: Iterable[Series]) -> dict[Direction, float]:
        """Bit/s at one moment, where known. With ``link_label`` alone, both directions get the higher."""
        rates = {}
        for direction, found in self._by_direction(reply).items():
            values = _values(found)
            is_whole = len(found) >= self.directions.series_needed(found[0].labels)
            if is_whole and values and all(0 <= value < math.inf for value in values):
                rates[direction] = max(values)
        return rates

    def _by_direction(self, reply: Iterable[Series]) -> dict[Direction, list[Series]]:
        found = defaultdict(list)
        for series in reply:
            for direction in self.directions.measured_by(series.labels):
                found[direction].append(series)
        return found


def _values(found: Iterable[Series]) -> list[float]:
    return [value for series in found for value in series.samples.values()]


def make_telemetry(config: Config) -> Telemetry | None:
    return Telemetry(config, config.keys.telemetry) if config.keys.telemetry else None

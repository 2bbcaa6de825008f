"""Link load and status from Prometheus."""

import asyncio
import math
from base64 import b64encode
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.config.source import read_secret
from mmcfs_daemon.config.telemetry_keys import TelemetrySection
from mmcfs_daemon.control.observations import Load
from mmcfs_daemon.drivers.http import HttpError, post, tls_context
from mmcfs_daemon.errors import printable
from mmcfs_daemon.network.link import Link, ports_of
from mmcfs_daemon.wording import counted

# The values of the labels that name a link, or one of its ports.
_Key = tuple[str, ...]


class Telemetry:
    def __init__(self, config: Config, keys: TelemetrySection) -> None:
        self.interval = keys.interval
        self._keys = keys
        source = config.source
        self._secret_file = None
        for key in ("token_file", "password_file"):
            if name := getattr(keys, key):
                source.secret(name, "telemetry", key)
                self._secret_file = source.beside(name)
        self._tls = tls_context(
            source.existing(keys.ca_file, "telemetry", "ca_file") if keys.ca_file else None
        )
        self._labels = [
            label for label in (keys.link_label, keys.device_label, keys.interface_label) if label
        ]
        links, directed = config.topology.links, config.topology.directed
        self._meters = {link.id: list(self._meters_of(link, directed)) for link in links}
        if lacking := [
            link for link, meters in self._meters.items() if not all(key[-1] for key, _ in meters)
        ]:
            cause = (
                f"the topology names no interfaces for {counted(len(lacking), 'link')}, such as {lacking[0]}"
            )
            raise source.error(cause, "telemetry", "interface_label")

    def _meters_of(self, link: Link, directed: bool) -> Iterator[tuple[_Key, float]]:
        """Each series that a link needs, with the capacity that its rate counts against."""
        backwards = link.reverse_capacity or link.capacity
        if self._keys.link_label:
            yield (link.id,), min(link.capacity, backwards)
            return
        source, target = ports_of(link)
        yield source, link.capacity
        if not directed:
            yield target, backwards

    async def measure(self) -> Load:
        """Raises ``HttpError`` or ``InputError``. A link with any value absent or NaN is left out."""
        at, keys = asyncio.get_running_loop().time(), self._keys
        queries = [query for query in (keys.load_query, keys.status_query) if query]
        rates, *statuses = await asyncio.gather(*map(self._query, queries))
        utilization, down = {}, set()
        for link, meters in self._meters.items():
            found = [status.get(key, [math.nan]) for status in statuses for key, _ in meters]
            states = [value for values in found for value in values]
            shares = [rate / capacity for key, capacity in meters for rate in rates.get(key, [math.nan])]
            if any(math.isfinite(state) and state != 1 for state in states):
                down.add(link)
            elif all(0 <= value < math.inf for value in (*states, *shares)):
                utilization[link] = max(shares)
        return Load(at, utilization, frozenset(down))

    async def _query(self, query: str) -> dict[_Key, list[float]]:
        url = f"{self._keys.url.rstrip('/')}/api/v1/query"
        status, reply = await post(
            url, self._tls, self._keys.timeout, data={"query": query}, headers=self._headers()
        )
        series: dict[_Key, list[float]] = defaultdict(list)
        try:
            for each in _vector(status, reply):
                series[tuple(each["metric"].get(label, "") for label in self._labels)].append(
                    float(each["value"][1])
                )
        except (KeyError, IndexError, TypeError, ValueError, AttributeError):
            raise HttpError(f"the reply of {url} is not a query's result") from None
        return series

    def _headers(self) -> dict[str, str]:
        if self._secret_file is None:
            return {}
        secret = read_secret(self._secret_file)
        if username := self._keys.username:
            return {"Authorization": f"Basic {b64encode(f'{username}:{secret}'.encode()).decode()}"}
        return {"Authorization": f"Bearer {secret}"}


def _vector(status: int, reply: Any) -> Any:
    if status != 200:
        said = reply.get("error", "") if isinstance(reply, dict) else ""
        raise HttpError(printable(f"Prometheus answered {status} {said}".strip()[:300]))
    if (kind := reply["data"]["resultType"]) != "vector":
        raise HttpError(f"the query gives a {kind}, not an instant vector")
    return reply["data"]["result"]


def make_telemetry(config: Config) -> Telemetry | None:
    return Telemetry(config, config.keys.telemetry) if config.keys.telemetry else None

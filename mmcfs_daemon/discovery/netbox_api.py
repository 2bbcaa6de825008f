"""Reading NetBox's REST API: tokens, pages, and filters that it would ignore."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from mmcfs_daemon.config.daemon_keys import NetBoxSection
from mmcfs_daemon.config.source import ConfigSource
from mmcfs_daemon.errors import quoted
from mmcfs_daemon.http_calls import HttpError, call, tls_context

Record = dict[str, Any]
Query = Sequence[tuple[str, str]]

_PAGE_SIZE = 250
# Servers refuse a request line above 4 kB.
_IDS_AT_ONCE = 100
# Any filter that NetBox knows refuses one of these, or leaves something out for it.
_PROBES = ("mmcfs-no-such-value", "true", "false")
_BAD_REQUEST = 400


class RefusedQueryError(HttpError):
    pass


class NetBoxApi:
    def __init__(self, keys: NetBoxSection, source: ConfigSource) -> None:
        self._keys, self._source = keys, source
        self._root = keys.url.rstrip("/").removesuffix("/api") + "/api/"
        ca_file = source.existing(keys.ca_file, "discovery", "netbox", "ca_file") if keys.ca_file else None
        self._tls = tls_context(ca_file)
        self._headers = {"Accept": "application/json"}
        if keys.token_file:
            token = source.secret(keys.token_file, "discovery", "netbox", "token_file")
            self._headers["Authorization"] = f"{'Bearer' if token.startswith('nbt_') else 'Token'} {token}"

    async def get(self, path: str, query: Query = ()) -> Any:
        url = self._root + path
        status, reply = await call(
            "GET", url, self._tls, self._keys.timeout, params=list(query), headers=self._headers
        )
        if status == _BAD_REQUEST and reply:
            raise RefusedQueryError(f"{url} refused the query: {quoted(reply)}")
        if status in (401, 403):
            way_out = "give a token_file whose token may view devices, interfaces, sites and circuits"
            raise HttpError(f"{url} answered {status}; {way_out}")
        if status != 200 or reply is None:
            what = "without JSON" if status == 200 else status
            raise HttpError(f"{url} answered {what}; is discovery.netbox.url that of NetBox's front page?")
        return reply

    async def every(self, path: str, fields: str, query: Query = ()) -> list[Record]:
        query = [*query, ("fields", fields), ("ordering", "id"), ("limit", str(_PAGE_SIZE))]
        records: dict[int, Record] = {}
        counts = set()
        while True:
            page, before = await self.get(path, query), len(records)
            records |= {record["id"]: record for record in page["results"]}
            counts.add(page["count"])
            if not page["next"] or len(records) == before or len(counts) > 1 or len(records) > page["count"]:
                break
            # Only its query: behind a proxy NetBox may name another host, and the token must not go there.
            query = parse_qsl(urlsplit(page["next"]).query)
        if counts != {len(records)}:
            raise HttpError(f"the pages of {self._root}{path} changed while they were read; try again")
        return list(records.values())

    async def having(
        self, path: str, fields: str, key: str, ids: Iterable[int], query: Query = ()
    ) -> dict[int, Record]:
        """By id, the records whose ``key`` is one of ``ids``."""
        terms = [(key, str(number)) for number in sorted(set(ids))]
        return {
            record["id"]: record
            for start in range(0, len(terms), _IDS_AT_ONCE)
            for record in await self.every(path, fields, [*query, *terms[start : start + _IDS_AT_ONCE]])
        }

    async def checked_filter(self, path: str, filters: Mapping[str, Sequence[str]]) -> Query:
        """NetBox ignores a filter that it does not know, and answers with everything."""
        total = await self._count(path, [])
        for name, values in filters.items():
            try:
                narrows = await self._count(path, [(name, value) for value in values]) < total
            except RefusedQueryError as error:
                raise self._source.error(str(error), "discovery", "netbox", "filter", name) from None
            if total and not narrows and not await self._knows(path, name, total):
                cause = (
                    "no value of it leaves out a device, as when NetBox does not know it; mend or remove it"
                )
                raise self._source.error(cause, "discovery", "netbox", "filter", name)
        return [(name, value) for name, values in filters.items() for value in values]

    async def _knows(self, path: str, name: str, total: int) -> bool:
        try:
            return any([await self._count(path, [(name, value)]) < total for value in _PROBES])
        except RefusedQueryError:
            return True

    async def _count(self, path: str, query: Query) -> int:
        return int((await self.get(path, [*query, ("fields", "id"), ("limit", "1")]))["count"])

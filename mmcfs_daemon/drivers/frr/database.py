"""A router's copy of the link-state database: which metrics the network has really been told.

The text is read, since the JSON of IS-IS loses most LSPs before FRR 10.1.
"""

import re
from collections import defaultdict
from typing import NamedTuple

_SCOPE = r"(?P<scope>Router Link States \(Area .*|IS-IS Level-\d link-state database)"
_OSPF_ORIGIN = r"Advertising Router: (?P<router>\S+)"
_ISIS_ORIGIN = r"(?P<system>\S+)\.[0-9a-f]{2}-[0-9a-f]{2} +(?P<own>\*)? *\d+ +0x"
_HEADING = re.compile(rf"(?m)^ *(?:{_SCOPE}|{_OSPF_ORIGIN}|{_ISIS_ORIGIN})")
_ISIS_OWN_OVERLOAD_BIT = re.compile(r"(?m)^\S+\.00-00 +\* .* \d/\d/1 *$")
_OSPF_ADVERT = re.compile(r"Router Interface address: (\S+)\n.*\n +TOS 0 Metric: (\d+)")
_ISIS_ADVERT = re.compile(r"Reachability: (\S+) \(Metric: (\d+)\)")


class Origin(NamedTuple):
    """A router in one OSPF area or IS-IS level."""

    scope: str
    router: str


class Advert(NamedTuple):
    """``subject`` is an interface's address or index in OSPF, and a subnet or a neighbour in IS-IS."""

    subject: str
    metric: int


class Database:
    def __init__(self, text: str) -> None:
        own_id = re.search(r"OSPF Router with ID \((\S+)\)", text)
        self.own_adverts: dict[Origin, list[Advert]] = defaultdict(list)
        self.is_overloaded = bool(_ISIS_OWN_OVERLOAD_BIT.search(text))
        self._texts: dict[Origin, str] = defaultdict(str)
        scope, headings = "", list(_HEADING.finditer(text))
        ends = [*(heading.start() for heading in headings), len(text)][1:]
        for heading, end in zip(headings, ends, strict=True):
            if heading["scope"]:
                scope = heading["scope"]
                continue
            origin = Origin(scope, heading["router"] or heading["system"])
            self._texts[origin] += text[heading.end() : end]
            if heading["own"] or (own_id and own_id[1] == origin.router):
                self.own_adverts[origin] += _adverts(text[heading.end() : end])

    def lags_behind(self, other: "Database", metric: int) -> bool:
        """Whether the other router advertises this metric somewhere, and this one has yet to hear of it."""
        return any(
            {advert for advert in adverts if advert.metric == metric} - {*_adverts(self._texts[origin])}
            for origin, adverts in other.own_adverts.items()
            if origin in self._texts
        )


def _adverts(text: str) -> list[Advert]:
    found = _OSPF_ADVERT.findall(text) or _ISIS_ADVERT.findall(text)
    return [Advert(subject, int(metric)) for subject, metric in found]

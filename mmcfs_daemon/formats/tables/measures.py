"""What a name says of the numbers under it: which way they go, and what they count in.

Monitoring systems say that in a heading, a label, a legend, a field or a title, all in the same few words.
"""

import re
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import NamedTuple

from mmcfs_daemon.formats.tables.headings import heading_unit, squeezed, words_of
from mmcfs_daemon.formats.tables.traffic_headings import labels_in

PERCENT = "%"
# Of the capacity, but only the numbers can show whether in percent or as a fraction.
SHARE = "share"

_RECEIVED = {"in", "inbound", "incoming", "ingress", "input", "rx", "recv", "rcvd", "receive", "received"}
_SENT = {"out", "outbound", "outgoing", "egress", "output", "tx", "sent", "send", "transmit", "transmitted"}
_NO_TRAFFIC = {
    *("packets", "pkts", "pps", "frames", "errors", "errs", "discards", "drop", "drops", "dropped", "protos"),
    *("status", "mtu", "dbm"),
}
_PERCENTS = {"percent", "percentage", "perc", "pct"}
_SHARES = {"utilization", "utilisation", "util", "usage", "ratio", "fraction", SHARE}
PEAKS = {"max", "maximum", "peak"}
BELOW_PEAKS = {"avg", "average", "mean", "median", "min", "minimum", "percentile", "th"}
_RATES = {"rate", "irate", "deriv", "derivative", "speed", "sec", "second", "bitrate", "throughput"}
_TRAFFIC = {"traffic", "load", "demand", "bandwidth", "bw", "value", *_RATES}
_FILLERS = {"if", "hc", "interface", "port", "link", "net", "network", "data", "total", "per", "s", "of"}
_KNOWN = _RECEIVED | _SENT | _NO_TRAFFIC | _PERCENTS | _SHARES | PEAKS | BELOW_PEAKS | _TRAFFIC | _FILLERS
_UNIT = re.compile(
    r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))"
    r"(?i:((?:kilo|mega|giga|[kmgt]i?)?(?:bits?|bytes?|octets?|bps|b/s))(?:/s)?)(?![a-z])"
)
_IN_ONE_WORD = re.compile(
    r"(?i)(?<![a-z])(?:if(?:hc)?)?(in|out|rx|tx)(?:[a-z]*cast)?(?=octets|bytes|bits|[kmg]?bps|pkts|err|disc)"
)
# A port's kind and its description; "in" as in "traffic in Mbit/s"; and a size, as in "64-bit" or "100 Gbps".
_SAYS_NOTHING = re.compile(
    r"[A-Za-z]*[Ee]thernet|(?<=\d)\([^()]*\)|(?<=\w )in(?= \w)"
    r"|(?<![\w/.:-])(?:\d+x)?[\d.]+[ -]?(?i:(?:[kmgt]|mega|giga)(?:bits?|bytes?|bps|b/s)|bit|bytes)\b"
)
_PROSE = re.compile(r"\b(?:[Ii]n|[Oo]ut|[Ii]nput|[Oo]utput|TX|[Rr]eceived (?:from|on|by|at))\b")
_TIMES_EIGHT = re.compile(r"\* ?8(?![\d.])|(?<![\w.])8 ?\*")
_LONGEST_NAME = 300
# Under any other, such as a site or a description, a stray "in" or "TX" means something else.
_DESCRIBING = {
    *("direction", "dir", "way", "type", "typeinstance", "field", "measurement", "metric", "metricname"),
    *("name", "item", "itemname", "key", "itemkey", "channel", "variable", "counter", "ds", "unit", "units"),
    *("io", "inout", "flow"),
}


class Measure(NamedTuple):
    """``received`` is None if no way is named. ``unit`` is a word like ``Octets``, ``PERCENT`` or ``SHARE``.

    >>> measure_in("ifHCInOctets"), measure_in("Out errors").is_traffic
    (Measure(received=True, unit='Octets', is_rate=False, is_traffic=True), False)
    """

    received: bool | None = None
    unit: str = ""
    is_rate: bool = False
    is_traffic: bool = True

    @property
    def size(self) -> float | None:
        """In bit/s, if the unit is counted for a second."""
        return (heading_unit(f"{self.unit}/s") or heading_unit(self.unit)) if self.unit else None


def measure_in(*names: str) -> Measure:
    """Of a series with several names, the first counts that says a thing."""
    said = [_said_by(name[:_LONGEST_NAME]) for name in names if name]
    return Measure(
        next((each.received for each in said if each.received is not None), None),
        _unit_among([each.unit for each in said if each.unit]),
        any(each.is_rate for each in said),
        all(each.is_traffic for each in said),
    )


def _unit_among(units: list[str]) -> str:
    """What is made of a counter of octets often keeps that in its name, beside its own unit."""
    return min(
        units, key=lambda unit: (unit == SHARE, unit.lower().startswith(("octet", "byte"))), default=""
    )


def _words(name: str) -> tuple[list[str], list[str]]:
    """Its units, and its other words."""
    plain = _IN_ONE_WORD.sub(r" \1 ", _SAYS_NOTHING.sub(" ", name))
    return _UNIT.findall(plain), words_of(_UNIT.sub(" ", plain))


@lru_cache(maxsize=4096)
def _said_by(name: str) -> Measure:
    units, words = _words(name)
    ways = [word in _RECEIVED for word in words if word in _RECEIVED or word in _SENT]
    if _PERCENTS.intersection(words) or re.search(r"(?<!\d)(?<!\d )%", name):
        units = [PERCENT]
    elif units and _TIMES_EIGHT.search(name):
        units = ["bits"]
    is_capacity = not ways and bool({"speed", "capacity"}.intersection(words)) and "if" in words
    return Measure(
        ways[-1] if ways else None,
        _unit_among(units + [SHARE] * bool(_SHARES.intersection(words))),
        bool(_RATES.intersection(words) or re.search(r"(?i)bps|/s", name)),
        not (is_capacity or _NO_TRAFFIC.intersection(words)),
    )


def is_about_traffic(name: str) -> bool:
    """Whether a text has only such words as describe a measure, and so names nothing else.

    >>> is_about_traffic("Bits received"), is_about_traffic("tx power"), is_about_traffic("tx-1")
    (True, False, False)
    """
    units, words = _words(name[:_LONGEST_NAME])
    is_numbered = re.search(r"\d(?!\d*(?:th|%| ?percentile))", name)
    return bool(units or words or PERCENT in name) and _KNOWN.issuperset(words) and not is_numbered


def names_rates(heading: str) -> bool:
    """Whether a column can only hold traffic."""
    measure, words = measure_in(heading), set(words_of(heading))
    is_named = measure.unit or measure.received is not None or words & (_TRAFFIC | PEAKS)
    is_limit = words & {"capacity", "limit", "commit"} or (measure.received is None and "speed" in words)
    is_clear = is_about_traffic(heading) or measure.size or measure.unit == PERCENT
    return bool(measure.is_traffic and is_named and is_clear and not is_limit)


@lru_cache(maxsize=4096)
def tells_measure(text: str) -> bool:
    """Unlike a name that merely holds such a word, as "in-mumbai-2" or "drop cable" do."""
    measure, words = measure_in(text), words_of(text)
    is_of_a_way = measure.received is not None and not (_TRAFFIC | _NO_TRAFFIC | _SHARES).isdisjoint(words)
    is_of_snmp = re.fullmatch(r"(?i:if)[A-Z][A-Za-z_]+", text)
    return bool(measure.unit not in ("", SHARE) or is_of_a_way or is_of_snmp or is_about_traffic(text))


def describing(labels: Iterable[tuple[str, str]]) -> list[str]:
    """Among the labels of a series, or the headings and cells of a row, the values that tell its measure."""

    def is_clear(value: str) -> bool:
        measure = measure_in(value)
        is_telling = measure.size or (measure.received is not None and len(value) > 2)
        return bool(is_telling) and is_about_traffic(value)

    return [
        value for label, value in labels if tells_measure(value) and (is_describing(label) or is_clear(value))
    ]


def is_describing(label: str) -> bool:
    return squeezed(label) in _DESCRIBING


def names_in_series(text: str, naming: Collection[str] = ()) -> list[str]:
    """Of a series as Prometheus and Grafana name it, without the ``naming`` labels that give its place."""
    labels = ((label, value) for label, value in labels_in(text).items() if label not in naming)
    return [re.sub(r'\{.*\}|\b\w+ ?= ?(?:"[^"]*"|\S+)', " ", text[:2000]), *describing(labels)]


def measure_in_title(title: str) -> Measure:
    """A title is prose, where "in" and "%" mostly mean something else, and it may speak of several series."""
    plain = (_PROSE.sub("", line) for line in title.split("\n"))
    lines = [measure_in(line) for line in plain if tells_measure(line) or measure_in(line).unit]
    ways = {line.received for line in lines} - {None}
    is_both = _RECEIVED.intersection(words := words_of(title)) and _SENT.intersection(words)
    unit = _unit_among([line.unit for line in lines if line.unit])
    return Measure(ways.pop() if len(ways) == 1 and not is_both else None, unit)

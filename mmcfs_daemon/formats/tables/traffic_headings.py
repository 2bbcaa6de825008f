"""What the columns of a traffic table are called."""

import re
from collections.abc import Sequence

from mmcfs_daemon.formats.tables.headings import Field, has_fields, matching
from mmcfs_daemon.formats.tables.link_headings import ENDS, LINK_VALUES
from mmcfs_daemon.formats.text.advice import FOR_TRAFFIC
from mmcfs_daemon.formats.text.limits import MOST_NAMED_COLUMNS, check_columns
from mmcfs_daemon.network.units import RATE

EXPECTED_HEADER = (
    "time and a SOURCE>TARGET column for each pair, or time, source, target and rate. "
    f"If it has them under other names, {FOR_TRAFFIC.column()}"
)
ARROW = re.compile("->|=>|>|\u2192")
_LABEL = re.compile(r'\b(\w+) ?[=:] ?(?:"([^"]*)"|([^\s,{}"]+))')
_CORNER = re.compile(
    r"(?i)|nodes?|[kmgt]?b(?:it)?(?:ps|/s)|(?:source|src|from|origin)\W+(?:target|dst|dest|destination|to)"
)

_TIME_WORDS = ("time", "timestamp", "datetime")
TIME = Field(
    {"timestamp", "datetime"},
    [
        {"ts", "epoch", "unixtime", "starttime", "zeit", "uhrzeit", "localtime", "utc"}
        | {word + end for word in _TIME_WORDS for end in ("utc", "gmt", "local", "s", "ms")}
        | {f"utc{word}" for word in _TIME_WORDS},
        {"clock", "sampletime", "polltime", "collectedat", "measuredat", "intervalstart", "periodstart"},
    ],
)
WHEN = {"time": TIME, "date": Field({"day", "datum"})}
ZONE = {"timezone": Field({"tz", "utcoffset", "zeitzone"}, [{"zone", "offset"}])}
# What was counted in an interval, and not in a second.
VOLUMES = {"bytes", "octets", "kbytes", "mbytes", "gbytes", "kilobytes", "megabytes", "gigabytes", "bits"}
_UNITS = {
    prefix + unit for prefix in ("", "k", "m", "g") for unit in ("bps", "bitspersecond", "bytespersecond")
}
RATES = {
    "rate": Field(
        {"demand", "traffic", "value"},
        [{"bitrate", "throughput", "load", "bandwidth", "bw", *_UNITS}, VOLUMES, {"rates", "demands"}],
        RATE,
    ),
    "unit": Field({"units", "rateunit"}),
}
PAIR = {"pair": Field({"series", "metric"})}


def labels_in(text: str) -> dict[str, str]:
    """Of a series as Prometheus and Grafana name it."""
    return {name: quoted or plain for name, quoted, plain in _LABEL.findall(text[:2000])}


def labelled_pair(text: str) -> tuple[str, str] | None:
    """
    >>> labelled_pair('bits{dst="b", job="flows", src="a"}')
    ('a', 'b')
    """
    if not ("=" in text or ":" in text):
        return None
    labels = labels_in(text)
    source, target = (matching(list(labels), name, field) for name, field in ENDS.items())
    values = list(labels.values())
    return (values[source[0]], values[target[0]]) if len(source) == len(target) == 1 else None


def names_pair(text: str) -> bool:
    return bool(ARROW.search(text) or labelled_pair(text))


def _others(header: Sequence[str]) -> list[str]:
    others = [text for text in header if not (text and names_pair(text))]
    check_columns(len(others), MOST_NAMED_COLUMNS)
    return others


def _is_long(others: Sequence[str]) -> bool:
    return has_fields(others, ENDS) or has_fields(others, PAIR | {"rate": RATES["rate"]})


def has_time(others: Sequence[str]) -> bool:
    return any(matching(others, name, field) for name, field in WHEN.items())


def is_long_form(header: Sequence[str]) -> bool:
    return _is_long(_others(header))


def is_traffic_header(header: Sequence[str]) -> bool:
    """Of a table with times."""
    others = _others(header)
    is_timed, is_wide = has_time(others), len(others) < len(header)
    # pandas leaves the heading of its index empty.
    return (is_wide and (is_timed or others == [""] == header[:1])) or (is_timed and _is_long(others))


def is_list_header(header: Sequence[str]) -> bool:
    """Of one matrix with a row for each pair. A list of links has a capacity."""
    others = _others(header)
    has_capacity = matching(others, "capacity", LINK_VALUES["capacity"])
    return _is_long(others) and bool(matching(others, "rate", RATES["rate"])) and not has_capacity


def is_square_header(header: Sequence[str]) -> bool:
    """Of one matrix with a row for each source and a column for each target."""
    is_corner = len(header) > 2 and (
        _CORNER.fullmatch(header[0]) or matching(header[:1], "source", ENDS["source"])
    )
    return (
        bool(is_corner) and all(header[1:3]) and not matching(_others(header)[1:], "target", ENDS["target"])
    )


def is_only_traffic(header: Sequence[str], has_default_capacity: bool) -> bool:
    """A list of links may have a date or a load too."""
    if is_traffic_header(header):
        return not is_long_form(header) or is_list_header(header)
    is_square = is_square_header(header) and bool(_CORNER.fullmatch(header[0])) and not is_long_form(header)
    return is_square or (is_list_header(header) and not has_default_capacity)

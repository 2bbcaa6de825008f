"""What the columns of a traffic table are called."""

import re
from collections.abc import Sequence

from mmcfs_daemon.formats.text.headings import Field, has_fields, matching
from mmcfs_daemon.formats.text.link_headings import ENDS, LINK_VALUES
from mmcfs_daemon.network.units import RATE

EXPECTED_HEADER = "time and a SOURCE>TARGET column for each pair, or time, source, target and rate"
ARROW = re.compile("->|=>|>|\u2192")

_TIME_WORDS = ("time", "timestamp", "datetime")
TIME = Field(
    {"timestamp", "datetime"},
    [
        {"ts", "epoch", "unixtime", "starttime", "zeit", "uhrzeit", "localtime", "utc"}
        | {word + end for word in _TIME_WORDS for end in ("utc", "gmt", "local", "s", "ms")}
        | {f"utc{word}" for word in _TIME_WORDS}
    ],
)
WHEN = {"time": TIME, "date": Field({"day", "datum"})}
LONG_FORM = {
    **ENDS,
    "rate": Field(
        {"demand", "traffic", "value"},
        [{"bitrate", "throughput", "load", "bandwidth", "bw", "bps", "kbps", "mbps", "gbps"}],
        RATE,
    ),
    "unit": Field({"units", "rateunit"}),
}


def is_long_form(header: Sequence[str]) -> bool:
    return has_fields([text for text in header if not ARROW.search(text)], ENDS)


def is_traffic_header(header: Sequence[str]) -> bool:
    others = [text for text in header if not ARROW.search(text)]
    has_time = any(matching(others, name, field) for name, field in WHEN.items())
    is_wide = len(others) < len(header)
    # pandas leaves the heading of its index empty.
    return (is_wide and (has_time or others == [""] == header[:1])) or (has_time and is_long_form(header))


def is_only_traffic(header: Sequence[str]) -> bool:
    """A list of links may have a date too, but it has a capacity or no rate."""
    if not is_traffic_header(header):
        return False
    if not is_long_form(header):
        return True
    has_capacity = matching(header, "capacity", LINK_VALUES["capacity"])
    return bool(matching(header, "rate", LONG_FORM["rate"])) and not has_capacity

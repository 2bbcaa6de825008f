"""What the text of a load query shows of its result, whose series have lost their metric's name."""

import re
from collections.abc import Iterator, Mapping

from mmcfs_daemon.errors import quoted
from mmcfs_daemon.formats.loads.counters import USE_64_BITS
from mmcfs_daemon.formats.tables.measures import PERCENT, SHARE, Measure, describing, measure_in

_TEXT_OR_COMMENT = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`|#.*""")
_CHOSEN_LABEL = re.compile(r"""(\w+) *= *["']([^"']*)["']""")
_NO_METRIC = re.compile(
    r"\{[^}]*\}|\[[^\]]*\]|\b(?:by|without|on|ignoring|group_left|group_right)\s*\([^)]*\)"
)
_NAME = re.compile(r"(?<![\w:.])[A-Za-z_:][\w:]*+(?!\s*\()")
_FACTOR = re.compile(r"[*/][\s(]*[\d.]|\d[\s)]*[*/]")
_LONG_AVERAGE = re.compile(
    r"\b(?:rate|deriv|increase|avg_over_time)\s*\([^()]*\[\s*(\d+[hdw]|[6-9]\dm|\d{3,}m)\b"
)


class LoadQuery:
    """A query that multiplies or divides by a number is trusted to give bit/s."""

    def __init__(self, query: str) -> None:
        self._code = _TEXT_OR_COMMENT.sub("", query)
        plain = _NO_METRIC.sub(" ", self._code)
        uncommented = _TEXT_OR_COMMENT.sub(lambda found: "" if found[0][0] == "#" else found[0], query)
        names = [*_NAME.findall(plain), *describing(_CHOSEN_LABEL.findall(uncommented))]
        self._names = [name for name in names if measure_in(name).is_traffic]
        self._is_scaled = bool(_FACTOR.search(plain))
        ways = {measure_in(name).received for name in self._names} - {None}
        self._measure = measure_in(*self._names)._replace(received=ways == {True})

    def measure(self, labels: Mapping[str, str]) -> Measure:
        """Of one series, by those of its labels that do not name its port."""
        own = measure_in(*describing(labels.items()))
        received = self._measure.received if own.received is None else own.received
        unit = measure_in(own.unit, self._measure.unit).unit
        return Measure(received, "" if self._is_scaled else unit)

    def doubts(self) -> Iterator[str]:
        unit = self.measure({}).unit
        if unit == PERCENT or (Measure(unit=unit).size or 1) != 1:
            yield (
                f"names {quoted(unit)} and has no factor, so its values are taken in that unit; "
                'to settle it, make it give bit/s, by a factor such as "8 *" or "1 *"'
            )
        if unit == SHARE or re.search(r"(?i)/[\s(]*(?:on\b.*?\)[\s(]*)?[\w:]*speed", self._code):
            yield "seems to give a share of the capacity, which would be read as next to no load; give bit/s"
        if self._measure.received:
            yield (
                "names only what ports receive, so each value counts for what the other end sends; "
                'if it does not, give its series the label direction="out"'
            )
        if (narrow := re.search(r"if(?:In|Out)Octets\b", self._code)) and "ifHC" not in self._code:
            yield f"reads {narrow[0]}, which wraps unseen on a fast link and so reads low; {USE_64_BITS}"
        if re.search(r"\birate\s*\(", self._code):
            yield "uses irate, which reads 0 and then double where a router caches its counters; use deriv"
        if average := _LONG_AVERAGE.search(self._code):
            yield f"averages over {average[1]}, which hides the peaks; use a range of a few minutes"

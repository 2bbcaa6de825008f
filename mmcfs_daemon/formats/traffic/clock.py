"""The times of a table. What one time leaves open, the others may settle."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import cache, cached_property
from itertools import pairwise

from mmcfs_daemon.errors import InputError, located, quoted
from mmcfs_daemon.formats.text.sources import Source
from mmcfs_daemon.formats.traffic.times import (
    DAY_NUMBER,
    NUMERIC_DATE,
    DateOrder,
    parse_time,
    unclear_date,
    zone_named,
)

# A time as written, and the zone that another column gives it.
Written = tuple[str, str]
# A line, what tells its series from the others in the table, and its time.
Stamp = tuple[int, Hashable, Written]


@dataclass
class Clock:
    """Each call of ``stamps`` goes through the table anew, which only an ambiguous time makes necessary."""

    source: Source
    zone: tzinfo
    order: DateOrder | None
    stamps: Callable[[], Iterator[Stamp]]
    repeats_times: bool

    def __post_init__(self) -> None:
        self._instants = cache(self._parsed) if self.repeats_times else self._parsed

    def instant(self, line: int, written: Written) -> datetime:
        instants = self._instants(written)
        return instants[0] if len(instants) == 1 else instants[line in self._second_pass]

    def _parsed(self, written: Written) -> tuple[datetime, ...]:
        text, zone_name = written
        if DAY_NUMBER.fullmatch(text):
            self.source.notes.notice("read the times as a spreadsheet's day numbers", self.source.path)
        return parse_time(text, self.zone, self._order_of, zone_name)

    def _order_of(self, text: str) -> DateOrder:
        self.order = self.order or self._shown_order(text)
        return self.order

    def _shown_order(self, text: str) -> DateOrder:
        shown: dict[DateOrder, tuple[int, str]] = {}
        for line, _, (stamp, _) in self.stamps():
            if date := NUMERIC_DATE.search(stamp[:40]):
                first, second = int(date[1]), int(date[3])
                if (first > 12) != (second > 12):
                    shown.setdefault("day-first" if first > 12 else "month-first", (line, date[0]))
        if len(shown) > 1:
            (_, one), (line, other) = sorted(shown.values())
            cause = f"{quoted(one)} and {quoted(other)} have day and month in different orders; use one"
            raise InputError(cause, line=line)
        for order, (line, example) in shown.items():
            self.source.notes.notice(
                f"read the dates as {order}, since there is {example}", self.source.path, line
            )
            return order
        if (date := NUMERIC_DATE.search(text)) and date[2] == ".":
            self.source.notes.notice("read the dates as day-first, since they have dots", self.source.path)
            return "day-first"
        raise unclear_date(text)

    @cached_property
    def _second_pass(self) -> set[int]:
        """The lines that lie in the second run of an hour that a clock change repeats."""
        ambiguous: dict[Hashable, list[tuple[int, datetime]]] = defaultdict(list)
        latest: dict[Hashable, datetime] = {}
        steps: Counter[bool] = Counter()
        zone = self.zone
        for line, series, written in self.stamps():
            with located(self.source.path, line):
                first, *second = self._instants(written)
            if second:
                zone = zone_named(written[1]) or self.zone
                ambiguous[series, first.astimezone(zone).date()].append((line, first))
            else:
                if latest.get(series, first) != first:
                    steps[first > latest[series]] += 1
                latest[series] = first
        first_line = min(rows[0][0] for rows in ambiguous.values())
        # A few blocks out of place leave the order within each as it is.
        if min(steps[True], steps[False]) > max(steps[True], steps[False]) / 10:
            cause = f"a clock change in {zone} repeats this time, and the rows are in no order"
            raise InputError(f"{cause}; sort them, or give offsets", line=first_line)
        notice = f"a clock change in {zone} repeats an hour, which was read in the order of the rows"
        self.source.notes.notice(notice, self.source.path, first_line)
        step = -1 if steps[False] > steps[True] else 1
        return {line for rows in ambiguous.values() for line in _later_run(rows[::step])}


def _later_run(rows: Sequence[tuple[int, datetime]]) -> list[int]:
    for index, ((_, before), (_, after)) in enumerate(pairwise(rows), 1):
        if after < before:
            return [line for line, _ in rows[index:]]
    # The clock never goes back, so the rows were sorted by their text or are an hour apart.
    return [line for (_, before), (line, after) in pairwise(rows) if after == before]

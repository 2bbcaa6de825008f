"""The unit of a table's bare numbers: in a heading, in a row under the header, or in the title."""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from itertools import islice

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.tables.headings import IN_CAPITALS, heading_unit, matching, split_unit
from mmcfs_daemon.formats.tables.link_headings import LINK_VALUES
from mmcfs_daemon.formats.tables.table import NO_VALUE, Row, Table, is_rate_like
from mmcfs_daemon.formats.text.sources import Source
from mmcfs_daemon.network.units import DELAY, NUMBER, RATE, Quantity, format_unit

ROWS_SAMPLED = 200
# A petabit a second. No number means more, so a title that would make it so speaks of something else.
_FASTEST = 1e15
_UNIT = (
    r"[a-z]{0,4}-?(?:bit|byte|octet)s?(?: per |/)s(?:ec(?:ond)?)?|[kmgt]i?b(?:it|yte)?s?(?:ps|/s)?|bps|b/s"
)
# After a number, as in "the 10 Gbit/s ring", a unit is that number's own.
_MENTION = re.compile(rf"(?i)(?<![\w/.-])(?<!\d )({_UNIT})(?![\w/-])")
# These are units only after a word that announces one.
_LOOSE_MENTION = re.compile(
    r"(?:\b[Ii]n |\b[Uu]nits? ?[:=] ?|[(\[])"
    r"((?i:(?:kilo|mega|giga|tera)(?:bit|byte)s?|thousands|millions)|[kKMGT][bB]?)(?![\w/-]| per )"
)


def with_unit_row(table: Table, unfiltered: Table) -> Table:
    """Moves a first row of units into the headings."""
    line, cells = next(unfiltered.rows(), (0, []))
    if any(cell[:1].isdecimal() for cell in cells):
        return table
    units = [cell.strip("()[] ") for cell in cells]
    pairs = list(zip(table.header, units, strict=False))
    only_dashes = any(units) and not "".join(units).strip("-")
    if not (only_dashes or any(_is_clear_unit(text, unit) for text, unit in pairs)):
        return table
    header = [
        f"{text} ({unit})"
        if text and unit.lower().strip("-") not in NO_VALUE and not split_unit(text)[1]
        else text
        for text, unit in pairs
    ]
    return replace(table, header=header, rows=lambda: (row for row in table.rows() if row[0] != line))


def _is_clear_unit(heading: str, unit: str) -> bool:
    # "us", "Gb" or "M" may well be a node.
    if DELAY.size_of(unit):
        return bool(matching([heading], "delay", LINK_VALUES["delay"]))
    is_rate = len(unit) > 2 and heading_unit(unit) and re.search(r"(?i)ps|/|bit|byte", unit)
    return bool(is_rate or unit == "%") and "unit" not in heading.lower()


def column_unit(
    table: Table, index: int, source: Source, asked: float | None, quantity: Quantity = RATE
) -> float | None:
    """What the heading says. Where that is unclear, the unit that the user ``asked`` for settles it."""
    text = table.header[index]
    unit = split_unit(text, quantity)[1].strip()
    if not unit and quantity is RATE and len(text) > 2 and heading_unit(text):
        unit = text
    if quantity is NUMBER or not unit:
        return None
    size = heading_unit(unit, quantity)
    if asked and quantity is RATE and (size is None or IN_CAPITALS.search(unit)):
        return asked
    if size is None:
        way_out = f", or {table.advice.unit()}" if quantity is RATE else ""
        cause = (
            f"the unit in column {quoted(text)} is unclear; write it like {quantity.unit_examples}{way_out}"
        )
        raise InputError(cause, line=table.header_line)
    if IN_CAPITALS.search(unit):
        way_out = table.advice.unit(f"{unit[:-3]}B/s")
        notice = f"took {unit} as {format_unit(size)}; if it means bytes, {way_out}"
        source.notes.notice(notice, source.path, table.header_line)
    return size


def title_unit(table: Table, columns: Collection[int], source: Source) -> float | None:
    """For the bare numbers of columns whose headings say nothing."""
    mentions = {heading_unit(unit): unit for unit in units_mentioned(table.title)}
    numbers = (
        list(bare_numbers(islice(table.rows(), ROWS_SAMPLED), columns)) if mentions.keys() - {1.0} else []
    )
    if not numbers:
        return None
    size, said = next(iter(mentions)), " and ".join(mentions.values())
    if size and len(mentions) == 1 and size * max(numbers) < _FASTEST:
        notice = f"took bare numbers as {format_unit(size)}, since the title says {said}"
    else:
        size, notice = None, f"took bare numbers as bit/s, though the title says {said}"
    example = "Mbit/s" if not size or " " in format_unit(size) else format_unit(size)
    source.notes.notice(f"{notice}; to settle it, {table.advice.unit(example)}", source.path)
    return size


def units_mentioned(title: str) -> list[str]:
    """
    >>> units_mentioned("Backbone, all speeds in Gbit/s"), units_mentioned("The 10 Gbit/s ring")
    (['Gbit/s'], [])
    """
    return [unit for unit in _MENTION.findall(title) if len(unit) > 2] + _LOOSE_MENTION.findall(title)


def bare_numbers(rows: Iterable[Row], columns: Collection[int]) -> Iterator[float]:
    """Roughly: only the digits before any mark count."""
    for _, cells in rows:
        for index in columns:
            if bare := re.fullmatch(r"(\d{1,30})(?:[.,' ]\d[\d.,' ]*)?([eE]\+?\d\d?)?", cells[index]):
                yield float(bare[1] + (bare[2] or ""))


def notice_unknown_units(table: Table, index: int, source: Source, also: Collection[str] = ()) -> None:
    """For a column of units, some of which are none of a rate."""
    for line, cells in islice(table.rows(), ROWS_SAMPLED):
        if cells[index].lower() not in NO_VALUE and not (is_rate_like(cells[index]) or cells[index] in also):
            heading = table.written[index]
            notice = (
                f"left out {quoted(cells[index])} in column {quoted(heading)}, which is no unit of a rate"
            )
            source.notes.notice(
                f"{notice}; if that is right, {table.advice.column(heading, 'none')}", source.path, line
            )
            return

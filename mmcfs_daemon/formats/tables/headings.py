"""Finding a field among headings, whatever their case, spacing, unit or wording."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.text.advice import Advice
from mmcfs_daemon.formats.text.limits import MOST_NAMED_COLUMNS
from mmcfs_daemon.network.units import DELAY, DURATION, NUMBER, POWER, RATE, Quantity

_LONGEST_HEADING = 300
# Capitals cannot show whether B is for bits or for bytes. Among networks it is nearly always bits.
IN_CAPITALS = re.compile(r"(?<![A-Za-z])[KMGT]?BPS(?![A-Za-z])")
_SUFFIXED = [
    re.compile(layout, re.DOTALL)
    for layout in (
        r"(?i)(.+?)(?: in| /|,)?[\s_]([a-z]+[ _]per[ _]s[a-z]*)",
        r"(.+?)(?: in| /|,)?[\s_]([^\s_]+)",
        r"(.+?)[-/]([^ _]+)",
        r"(.+?[a-z])([KMGT][Bb].+)",
    )
]


@dataclass(frozen=True)
class Field:
    """A field's own name goes before its ``synonyms``, and those before each set of ``last_resorts``.

    A name in ``with_unit`` counts only beside a unit that fits: ``Power (W)``, but not ``Power (dBm)``.
    """

    synonyms: Collection[str] = ()
    last_resorts: Sequence[Collection[str]] = ()
    quantity: Quantity = NUMBER
    with_unit: Collection[str] = ()


@dataclass(frozen=True)
class Column:
    """``rivals`` are the unused columns that could give the same field, under a less exact name."""

    index: int
    rivals: tuple[int, ...] = ()


def heading_unit(unit: str, quantity: Quantity = RATE) -> float | None:
    """The size of a unit that stands for a whole column."""
    return quantity.size_of(IN_CAPITALS.sub(lambda found: found[0].lower(), unit.removeprefix("in ")))


def split_unit(text: str, quantity: Quantity = RATE) -> tuple[str, str]:
    """
    >>> split_unit("Capacity (Gbit/s)"), split_unit("capacity_mbps"), split_unit("link_speed")
    (('Capacity', 'Gbit/s'), ('capacity', 'mbps'), ('link_speed', ''))
    """
    if len(text) > _LONGEST_HEADING:
        return text, ""
    if bracketed := re.fullmatch(r"(.*?\S)\s*[(\[]([^()\[\]]*)[)\]]", text, re.DOTALL):
        return bracketed[1], bracketed[2]
    for layout in () if quantity is NUMBER else _SUFFIXED:
        suffixed = layout.fullmatch(text)
        # One letter after a name is more often part of it, as in "site B", than a rate.
        if (
            suffixed
            and heading_unit(suffixed[2], quantity)
            and (len(suffixed[2]) > 1 or quantity is not RATE)
        ):
            return suffixed[1], suffixed[2]
    return text, ""


def renamed(text: str, name: str) -> str:
    """A heading under another name, which may bring a unit of its own.

    >>> renamed("CIR (Mbit/s)", "capacity"), renamed("Cost (EUR)", "weight")
    ('capacity (Mbit/s)', 'weight')
    """
    # Elsewhere, "us" is more likely a country.
    quantities = (DELAY,) if squeezed(name) in ("delay", "rtt") else (RATE, DURATION, POWER)
    for quantity in () if split_unit(name)[1] else quantities:
        if (unit := split_unit(text, quantity)[1]) and heading_unit(unit, quantity):
            return f"{name} ({unit})"
    return name


def squeezed(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower())


def heading(text: str, quantity: Quantity = RATE) -> str:
    """A column's name without its case, spacing or unit."""
    return squeezed(split_unit(text, quantity)[0])


def natural(name: str) -> str:
    """Sorts tm2 before tm10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name)


def words_of(text: str) -> list[str]:
    """
    >>> words_of("ifOperStatus"), words_of("Circuit ID")
    (['if', 'oper', 'status'], ['circuit', 'id'])
    """
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", text[:_LONGEST_HEADING])]


@lru_cache(maxsize=8 * MOST_NAMED_COLUMNS)
def _spellings(text: str, quantity: Quantity) -> tuple[str, ...]:
    """With and without its unit; and the latter again, marked, if that unit fits the quantity."""
    name, unit = split_unit(text, quantity)
    fitting = (
        [f"{squeezed(name)}()"] if unit and quantity is not NUMBER and heading_unit(unit, quantity) else []
    )
    return squeezed(text), squeezed(name), *fitting


def _ranks(header: Sequence[str], name: str, field: Field) -> Iterator[list[int]]:
    """The columns that could give the field, in groups from the most exact name to the least."""
    places: dict[str, set[int]] = {}
    for index, text in enumerate(header):
        if 0 < len(text) <= _LONGEST_HEADING:
            for spelling in _spellings(text, field.quantity):
                places.setdefault(spelling, set()).add(index)
    with_unit = [f"{each}()" for each in field.with_unit]
    for names in ([squeezed(name)], field.synonyms, *field.last_resorts, with_unit):
        if found := {index for spelling in names for index in places.get(spelling, ())}:
            yield sorted(found)


def matching(header: Sequence[str], name: str, field: Field) -> list[int]:
    return next(_ranks(header, name, field), [])


def has_fields(header: Sequence[str], fields: Mapping[str, Field]) -> bool:
    return all(matching(header, name, field) for name, field in fields.items())


def find_columns(
    header: Sequence[str], fields: Mapping[str, Field], advice: Advice, named: Collection[int] = ()
) -> dict[str, Column]:
    """The columns that the user has ``named`` go before all others, and have no rivals."""
    found: dict[str, Column] = {}
    used: set[int] = set()
    for name, field in fields.items():
        ranks = list(_ranks(header, name, field))
        chosen = sorted({index for rank in ranks for index in rank if index in named} - used)
        matches, *others = [chosen] if chosen else ranks or [[]]
        if len(matches) > 1:
            both = " and ".join(quoted(header[index]) for index in matches[:2])
            way_out = advice.column(None if chosen else header[matches[0]], "none")
            raise InputError(f"columns {both} both give the {name}; keep one, or {way_out}")
        if matches and matches[0] not in used:
            used.add(matches[0])
            found[name] = Column(matches[0], tuple(sorted({index for rank in others for index in rank})))
    return {
        name: replace(column, rivals=tuple(index for index in column.rivals if index not in used))
        for name, column in found.items()
    }

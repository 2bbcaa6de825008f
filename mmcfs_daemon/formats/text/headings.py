"""Finding a field among headings, whatever their case, spacing, unit or wording."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.network.units import DURATION, NUMBER, POWER, RATE, Quantity, unit_size

_LONGEST_HEADING = 300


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
    """``unit`` is what a bare number counts in, if the heading says so."""

    index: int
    unit: float | None = None


def split_unit(text: str, quantity: Quantity = RATE) -> tuple[str, str]:
    """
    >>> split_unit("Capacity (Gbit/s)"), split_unit("capacity_mbps"), split_unit("link_speed")
    (('Capacity', 'Gbit/s'), ('capacity', 'mbps'), ('link_speed', ''))
    """
    if len(text) > _LONGEST_HEADING:
        return text, ""
    if bracketed := re.fullmatch(r"(.*?\S)\s*[(\[]([^()\[\]]*)[)\]]", text, re.DOTALL):
        return bracketed[1], bracketed[2]
    if quantity is NUMBER:
        return text, ""
    for layout in (r"(.+?)(?: in| /|,)?[\s_]([^\s_]+)", r"(.+?)[-/]([^ _]+)", r"(.+?[a-z])([KMGT][Bb].+)"):
        suffixed = re.fullmatch(layout, text, re.DOTALL)
        # One letter after a name is more often part of it, as in "site B", than a rate.
        if suffixed and quantity.size_of(suffixed[2]) and (len(suffixed[2]) > 1 or quantity is not RATE):
            return suffixed[1], suffixed[2]
    return text, ""


def renamed(text: str, name: str) -> str:
    """A heading under another name, which may bring a unit of its own.

    >>> renamed("CIR (Mbit/s)", "capacity"), renamed("Cost (EUR)", "weight")
    ('capacity (Mbit/s)', 'weight')
    """
    for quantity in () if split_unit(name)[1] else (RATE, DURATION, POWER):
        if (unit := split_unit(text, quantity)[1]) and quantity.size_of(unit):
            return f"{name} ({unit})"
    return name


def squeezed(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower())


def heading(text: str, quantity: Quantity = RATE) -> str:
    """A column's name without its case, spacing or unit."""
    return squeezed(split_unit(text, quantity)[0])


def matching(header: Sequence[str], name: str, field: Field) -> list[int]:
    spellings = [{squeezed(text), heading(text, field.quantity)} for text in header]
    for names in ([squeezed(name)], field.synonyms, *field.last_resorts):
        if matches := [index for index, spelt in enumerate(spellings) if not spelt.isdisjoint(names)]:
            return matches
    parts = (split_unit(text, field.quantity) for text in header) if field.with_unit else ()
    return [
        index
        for index, (text, unit) in enumerate(parts)
        if squeezed(text) in field.with_unit and unit and field.quantity.size_of(unit)
    ]


def has_fields(header: Sequence[str], fields: Mapping[str, Field]) -> bool:
    return all(matching(header, name, field) for name, field in fields.items())


def find_columns(header: Sequence[str], fields: Mapping[str, Field]) -> dict[str, Column]:
    found: dict[str, Column] = {}
    for name, field in fields.items():
        matches = matching(header, name, field)
        if len(matches) > 1:
            both = " and ".join(quoted(header[index]) for index in matches[:2])
            raise InputError(f"columns {both} both give the {name}; keep one")
        if matches and all(column.index != matches[0] for column in found.values()):
            found[name] = Column(matches[0], unit_in(header[matches[0]], field.quantity))
    return found


def unit_in(text: str, quantity: Quantity) -> float | None:
    _, unit = split_unit(text, quantity)
    if quantity is NUMBER or not unit.strip():
        return None
    if (size := quantity.size_of(unit.removeprefix("in "))) is None:
        raise InputError(
            f"the unit in column {quoted(text)} is unclear; write it like {quantity.unit_examples}"
        )
    return size


def unit_mentioned(title: str) -> str | None:
    """
    >>> unit_mentioned("Backbone, all speeds in Gbit/s"), unit_mentioned("The 10 Gbit/s ring")
    ('Gbit/s', None)
    """
    mentions = re.findall(r"(?i)(?:\bin |\bunits? ?[:=] ?|[(\[])([kmgt]?b[a-z/]{2,9})\b", title)
    return next((unit for unit in mentions if unit_size(unit) not in (None, 1)), None)

"""The table of the cards that may be powered off."""

from collections.abc import Iterable, Iterator, Sequence
from os import PathLike
from typing import Any

from mmcfs_daemon.errors import FilePath, InputError, located, quoted, unknown
from mmcfs_daemon.formats.tables.choices import Choices
from mmcfs_daemon.formats.tables.headings import Field, has_fields
from mmcfs_daemon.formats.tables.kinds import kind_of, table_in
from mmcfs_daemon.formats.tables.table import NO_VALUE, Numbers, Table, checked_cell, is_total
from mmcfs_daemon.formats.tables.table_units import column_unit
from mmcfs_daemon.formats.text.advice import FOR_ENVELOPE
from mmcfs_daemon.formats.text.notes import Notes
from mmcfs_daemon.formats.text.sources import Source, opened
from mmcfs_daemon.network.cards import Card, CardLayout, card_id, cards_of
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import DURATION, POWER
from mmcfs_daemon.wording import counted, listed

_NEEDED = {
    "device": Field({"router", "host", "hostname", "sysname"}, [{"node"}]),
    "card": Field({"linecard", "cardname", "component"}, [{"slot", "asic", "name"}]),
    "watts": Field({"power", "usedpower", "cardwatts"}, quantity=POWER),
}
_FIELDS = _NEEDED | {
    "wake_time": Field({"wakeuptime", "wakedelay", "wake", "boottime"}, quantity=DURATION),
    "parent": Field({"parentcard"}),
}

# A file, or the ``cards`` of a plan.
GivenCards = FilePath | Iterable[Card]


def as_cards(given: GivenCards, topology: Topology) -> tuple[Card, ...]:
    if isinstance(given, str | PathLike):
        return read_cards(given, topology)
    cards = tuple(given)
    if not all(isinstance(card, Card) for card in cards):
        raise InputError("cards must be the path of a file, or the cards of an earlier plan")
    return cards


def read_cards(path: FilePath, topology: Topology) -> tuple[Card, ...]:
    """In the order of their ids, so that the order of the rows changes no plan."""
    notes, lines = Notes(), dict[str, int]()
    with opened(path, notes) as source:
        expected = "device, card and watts"
        table = table_in(source, kind_of(source), _is_header, expected, Choices(), FOR_ENVELOPE)
        cards = []
        for line, card in _cards_in(table, source):
            if lines.setdefault(card.id, line) != line:
                raise InputError(
                    f"{quoted(card.id)} is already on line {lines[card.id]}; keep one", line=line
                )
            cards.append(card)
        _check_against(topology, cards, lines, source)
    notes.announce()
    return tuple(sorted(cards, key=lambda card: card.id))


def _is_header(header: Sequence[str]) -> bool:
    return has_fields(header, _NEEDED)


def _cards_in(table: Table, source: Source) -> Iterator[tuple[int, Card]]:
    places = {name: column.index for name, column in table.columns(_FIELDS).items()}
    if unused := [
        quoted(text) for index, text in enumerate(table.header) if text and index not in places.values()
    ]:
        known = "only device, card, watts, wake_time and parent count"
        source.notes.notice(f"left out {listed(unused, 4)}; {known}", source.path, table.header_line)
    amounts = {name: _FIELDS[name].quantity for name in ("watts", "wake_time") if name in places}
    units = {name: column_unit(table, places[name], source, None, each) for name, each in amounts.items()}
    numbers = Numbers(table, [places[name] for name in amounts])
    for line, cells in table.rows():
        texts = {name: cells[index] for name, index in places.items()}
        if is_total(texts["device"] or texts["card"]) and not (texts["device"] and texts["card"]):
            source.notes.count("left out {} of totals", 1, "row", source.path, line)
            continue
        with located(None, line):
            values: dict[str, Any] = {
                name: checked_cell(text, name)
                for name, text in texts.items()
                if name in ("device", "card") or text.lower() not in NO_VALUE
            }
            if "watts" not in values:
                raise InputError("watts is missing; give what powering the card off saves, like 120")
            for name in amounts.keys() & values.keys():
                text = numbers.settled(values[name])
                values[name] = amounts[name].parse(text, name, units[name] or 1.0, numbers.decimal_mark)
            card = Card(name=values.pop("card"), **values)
        yield line, card


def _check_against(topology: Topology, cards: Sequence[Card], lines: dict[str, int], source: Source) -> None:
    """A misspelt card never goes off, and a misspelt parent hides that its children fail together."""
    if not cards:
        raise InputError("it lists no card; add a row for each that may be powered off")
    if not any(map(cards_of, topology.links)):
        raise InputError("the topology names no card; give its links a source_card and a target_card")
    layout = CardLayout(topology.links, cards)
    idle = [
        name for name, card in layout.listed.items() if layout.links_on.keys().isdisjoint(layout.chain(name))
    ]
    if len(idle) == len(cards):
        cause = f"none of its cards holds a link: {unknown('card', idle[0], layout.links_on)}"
        raise InputError(cause, line=lines[idle[0]])
    if idle:
        cause = f"no link is on {counted(len(idle), 'card')}, so they stay on: {listed(idle, 3)}"
        source.notes.notice(cause, source.path, lines[idle[0]])
    orphans = [
        card for card in cards if card.parent and card_id(card.device, card.parent) not in layout.listed
    ]
    if parents := list(dict.fromkeys(card_id(card.device, card.parent or "") for card in orphans)):
        cause = f"a parent without a row of its own stays on: {listed(parents, 3)}"
        source.notes.notice(cause, source.path, lines[orphans[0].id])

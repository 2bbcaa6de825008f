"""Working what was found into the rows of the file. A value that was not found is never emptied."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count

from mmcfs_daemon.discovery.findings import Findings, FoundEnd, FoundLink, Remark, port_name
from mmcfs_daemon.discovery.matching import matched
from mmcfs_daemon.discovery.rows import Row, Value, written
from mmcfs_daemon.network.link import CARD_FIELDS, Port
from mmcfs_daemon.network.positions import Position
from mmcfs_daemon.wording import counted, listed

_ENDS = ("source", "target")
# What the reader gives a link without a capacity.
_NO_CAPACITY = 1.0


@dataclass
class Merged:
    """``differences`` has a line for each: + added, - removed, ~ changed. ``positions`` are the new ones."""

    rows: list[Row] = field(default_factory=list)
    positions: dict[str, Position] = field(default_factory=dict)
    differences: list[str] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)


def merge(
    rows: Sequence[Row], positions: Mapping[str, Position], findings: Findings, asleep: Collection[str] = ()
) -> Merged:
    """``asleep`` has the ids of the links that the daemon has yet to wake. The rows receive their edits."""
    return _Merge(rows, findings, asleep).result(positions)


class _Merge:
    def __init__(self, rows: Sequence[Row], findings: Findings, asleep: Collection[str]) -> None:
        self._rows, self._findings, self._asleep = rows, findings, asleep
        self._merged = Merged(remarks=list(findings.remarks))
        self._pairs, self._new = matched(rows, findings.links)
        self._found_at = {
            end.port: link for link in findings.links for end in link.ends if end.port.interface
        }
        self._node_of = {
            port.device: row.text(end) for row in rows for end, port in zip(_ENDS, row.ports, strict=True)
        }
        self._taken_ids = {*asleep, *(row.text("id") for row in rows)}
        self._lag_names = self._names_of_groups()
        self._unnamed = Counter(
            _devices(row.ports) for row in rows if not any(port.interface for port in row.ports)
        )

    def result(self, positions: Mapping[str, Position]) -> Merged:
        merged = self._merged
        for row in self._rows:
            if row in self._pairs:
                self._update(row, self._pairs[row])
            elif row.link and not self._stays(row):
                continue
            merged.rows.append(row)
        for link in self._new:
            self._add(link)
        explained = {port for row in self._rows if row.link for port in row.ports}
        merged.remarks += (
            remark for port, remark in self._findings.unjoined.items() if port not in explained
        )
        if not self._findings.has_metrics and any(row.place is None for row in merged.rows):
            # Beside real metrics, the reader's default of 1 would draw the traffic.
            is_mixed = any(row.given.get("weight") for row in merged.rows)
            text = "new links have no metric; give metric_field, or discover from the routers into this file"
            merged.remarks.append(Remark(text, is_problem=is_mixed))
        self._check_members()
        self._place(positions)
        for row in merged.rows:
            # A link without an id is named by its rank among its parallel ones, which a change could shift.
            if merged.differences and row.link and not row.given.get("id"):
                row.edits["id"] = row.link.id
        return merged

    def _note(self, text: str) -> None:
        self._merged.remarks.append(Remark(text, is_problem=False))

    def _problem(self, text: str) -> None:
        self._merged.remarks.append(Remark(text))

    def _stays(self, row: Row) -> bool:
        """Only a link that is known to be gone is removed."""
        findings, ports = self._findings, row.ports
        retired = next((findings.retired[port] for port in ports if port in findings.retired), None)
        taken = next((port for port in ports if port in self._found_at), None)
        if retired and not taken and row.name in self._asleep:
            self._problem(f"kept {row.name} until it has woken, though {retired}")
        elif taken or retired:
            cause = f"{port_name(taken)} now leads elsewhere" if taken else retired
            self._merged.differences.append(f"- {row.name}: {cause}")
            return False
        elif row.name in self._asleep or not findings.resting.isdisjoint(ports):
            self._note(f"kept {row.name}, which is asleep or shut")
        elif unheard := [port.device for port in ports if port.device not in findings.devices]:
            self._note(f"kept {row.name} unchecked, since nothing was read of {listed(unheard)}")
        else:
            causes = [findings.unjoined[port].text for port in ports if port in findings.unjoined]
            why = f" ({causes[0]})" if causes else ""
            self._problem(f"kept {row.name}, which was not found{why}; if it is gone, delete its row")
        return True

    def _add(self, link: FoundLink) -> None:
        source, target = (self._node_of.get(end.port.device, end.port.device) for end in link.ends)
        ports = " to ".join(port_name(end.port) for end in link.ends)
        if source == target:
            self._note(f"left out {ports}, which lies within the node {source}")
            return
        names = (f"{source}-{target}{f'_{number}' * (number > 1)}" for number in count(1))
        self._taken_ids.add(name := next(name for name in names if name not in self._taken_ids))
        row = Row(edits={"id": name, "source": source, "target": target})
        for side, end in zip(_ENDS, link.ends, strict=True):
            if end.port.device != row.text(side):
                row.edits[f"{side}_device"] = end.port.device
        row.edits |= {name: value for name, _, value in self._changes(row, link)}
        values = (
            f"{name} {row.text(name)}"
            for name in ("capacity", "weight", "reverse_weight", "lag", "min_links", *CARD_FIELDS)
            if row.text(name)
        )
        self._merged.differences.append(f"+ {name}: {', '.join([ports, *values])}")
        self._merged.rows.append(row)

    def _update(self, row: Row, link: FoundLink) -> None:
        if row.link is None:
            self._note(f"{row.name} was found, but its row does not count, as for its status; left it so")
            return
        if not any(port.interface for port in row.ports) and self._unnamed[_devices(row.ports)] > 1:
            self._problem(
                f"{row.name} named no port, and is one of several; check that it got the right ones"
            )
        if changes := list(self._changes(row, link)):
            row.edits |= {name: value for name, _, value in changes}
            said = (
                f"{name} {written(name, old) or 'none'} -> {written(name, new) or 'none'}"
                for name, old, new in changes
            )
            self._merged.differences.append(f"~ {row.name}: {', '.join(said)}")

    def _changes(self, row: Row, link: FoundLink) -> Iterator[tuple[str, Value, Value]]:
        """Each field, with its old value and its new one."""
        for name, old, new in (
            *self._interfaces(row, link),
            *_cards(row, link),
            *self._capacities(row, link),
            *self._metrics(row, link),
            *self._group(row, link),
        ):
            if old != new:
                yield name, old, new

    def _interfaces(self, row: Row, link: FoundLink) -> Iterator[tuple[str, Value, Value]]:
        for side, port, end in zip(_ENDS, row.ports, link.ends, strict=True):
            if end.port.interface:
                yield f"{side}_interface", port.interface, end.port.interface
            elif not port.interface:
                cause = f"nothing tells which of the parallel ports on {port.device} it ends at"
                self._problem(f"{row.name}: {cause}; fill in {side}_interface")

    def _capacities(self, row: Row, link: FoundLink) -> Iterator[tuple[str, Value, Value]]:
        """None is raised: the operator may know of a slower circuit, and the proof rests on it."""
        old = row.link.capacity if row.link and row.link.capacity != _NO_CAPACITY else None
        if (new := link.capacity) is None:
            cause = (
                f"no speed is known for {listed([port_name(end.port) for end in link.ends if not end.speed])}"
            )
            if old is None:
                self._problem(f"{row.name}: {cause}; fill in its capacity")
            else:
                self._note(f"{row.name}: {cause}, so its capacity is unchecked")
            return
        if len(speeds := {end.speed for end in link.ends if end.speed}) > 1:
            both = " and ".join(written("capacity", speed) for speed in sorted(speeds))
            self._note(f"{row.name}: its ports have the speeds {both}, and the lower counts")
        if old and old < new:
            was, now = written("capacity", old), written("capacity", new)
            self._note(f"{row.name}: kept the capacity {was}, though {now} was found; empty it to take that")
        yield "capacity", old, min(old or new, new)
        if row.link and (reverse := row.link.reverse_capacity) and reverse > new:
            yield "reverse_capacity", reverse, None if min(old or new, new) == new else new

    def _metrics(self, row: Row, link: FoundLink) -> Iterator[tuple[str, Value, Value]]:
        """Both or neither, since an empty reverse_weight says that the two are equal."""
        old = (
            (row.link.weight, row.link.reverse_weight)
            if row.link and row.given.get("weight")
            else (None, None)
        )
        forward, reverse = link.source.metric or old[0], link.target.metric or old[1] or old[0]
        lacking = [end for end in link.ends if not end.metric]
        if forward and reverse:
            yield "weight", old[0], forward
            yield "reverse_weight", old[1], None if reverse == forward else reverse
            if lacking and self._findings.has_metrics:
                self._note(f"{row.name}: {_why_no_metric(lacking)}, so the file's metric stands")
        elif self._findings.has_metrics:
            self._problem(
                f"{row.name}: {_why_no_metric(lacking)}; fill in its weight, or discover again later"
            )

    def _group(self, row: Row, link: FoundLink) -> Iterator[tuple[str, Value, Value]]:
        if group := _group_of(link):
            yield "lag", row.text("lag"), self._lag_names[group]
            yield from self._min_links(row, link)
        elif grouped := [end for end in link.ends if end.lag]:
            self._problem(f"{row.name}: only {port_name(grouped[0].port)} is in a group, {grouped[0].lag}")
        elif row.text("lag"):
            self._problem(f"{row.name}: neither port is in a group; if that is right, empty its lag")

    def _min_links(self, row: Row, link: FoundLink) -> Iterator[tuple[str, Value, Value]]:
        """Lowered only if both ends tell theirs: the operator may know that of a silent end."""
        old = row.link.min_links if row.link else None
        told = [end.min_links for end in link.ends if end.min_links is not None]
        new = max([1, *told])
        if new > (old or 1) or (new < (old or 1) and len(told) == len(link.ends)):
            yield "min_links", old, new if new > 1 else None
        elif told and new < (old or 1):
            self._note(f"{row.name}: kept min_links {old}, since only one end tells its own, which is {new}")

    def _check_members(self) -> None:
        """A member that is shut has no neighbour, so a group may be found with fewer than it needs."""
        groups: dict[tuple[str, frozenset[str]], list[int]] = defaultdict(list)
        for row in self._merged.rows:
            if row.text("lag") and (row.link or row.place is None):
                stated = row.edits.get("min_links", row.link and row.link.min_links)
                groups[row.text("lag"), frozenset(map(row.text, _ENDS))].append(int(stated or 1))
        for (lag, _), minimums in groups.items():
            if max(minimums) > len(minimums):
                lack = f"has min_links {max(minimums)}, but only {counted(len(minimums), 'member')}"
                self._problem(f"group {lag} {lack}; bring up the others, and discover again")

    def _names_of_groups(self) -> dict[frozenset[Port], str]:
        """The file's name for a group stands, unless another group between the same devices has it."""
        names: dict[frozenset[Port], str] = {}
        taken: set[tuple[frozenset[str], str]] = set()
        given = [(link, row.text("lag")) for row, link in self._pairs.items() if row.text("lag")]
        own = [(link, f"{end.port.device}-{end.lag}") for link in self._findings.links for end in link.ends]
        for link, name in (*given, *own):
            if (group := _group_of(link)) and group not in names and (_devices(group), name) not in taken:
                names[group] = name
                taken.add((_devices(group), name))
        return names

    def _place(self, known: Mapping[str, Position]) -> None:
        nodes = {row.text(end) for row in self._merged.rows for end in _ENDS}
        for device, position in self._findings.positions.items():
            if (node := self._node_of.get(device, device)) in nodes and node not in known:
                self._merged.positions.setdefault(node, position)
            elif node == device and known.get(node, position) != position:
                self._note(f"kept the position of {node}, though {position[0]:g}, {position[1]:g} was found")
        if placed := sorted(self._merged.positions):
            self._merged.differences.append(f"+ {counted(len(placed), 'position')}: {listed(placed)}")


def _cards(row: Row, link: FoundLink) -> Iterator[tuple[str, Value, Value]]:
    """The file's stands unless the device contradicts it, since it may name the port's ASIC."""
    for name, end in zip(CARD_FIELDS, link.ends, strict=True):
        if end.card and (not row.text(name) or (end.card.holders and row.text(name) not in end.card.holders)):
            yield name, row.text(name), end.card.name


def _devices(ports: Collection[Port]) -> frozenset[str]:
    return frozenset(port.device for port in ports)


def _group_of(link: FoundLink) -> frozenset[Port] | None:
    """By its interface at each end."""
    groups = frozenset(Port(end.port.device, end.lag) for end in link.ends if end.lag)
    return groups if len(groups) == len(link.ends) else None


def _why_no_metric(ends: Sequence[FoundEnd]) -> str:
    ports = listed([port_name(end.port) for end in ends])
    return (
        f"a drain hides the metric of {ports}"
        if any(end.drained for end in ends)
        else f"no metric above 0 is known for {ports}"
    )

"""Writing down the proof of an order: the prices that the kernel finds at each of its states."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context

import numpy as np

from mmcfs_daemon.network.edges import Ints
from mmcfs_daemon.planning.ecmp.arrays import Blocks
from mmcfs_daemon.planning.ecmp.checks import NO_FAILURE, Links, WalkState
from mmcfs_daemon.planning.ecmp.compiled import Kernel
from mmcfs_daemon.planning.ecmp.machine import Machine
from mmcfs_daemon.planning.ecmp.routes import UNREACHABLE
from mmcfs_daemon.planning.ecmp.simplex import ROWS
from mmcfs_daemon.plans.plan import Demand, EcmpProof, Excuse, PricedState, PriceRow
from mmcfs_daemon.routing.deadline import Deadline

# Of the time that is left for a proof. Checking it takes the rest.
_SHARE_FOR_WRITING, _MOST_FOR_WRITING = 0.35, 0.6
_ROWS_TRIED, _CLEARLY_BELOW = 12, 0.99


def study_failures(blocks: Blocks, kernel: Kernel, deadline: Deadline) -> list[Excuse]:
    """Fill in what each failure does with every link awake.

    Returns a witness of each overload that it causes.
    """
    model, machine, excuses = blocks.model, Machine(blocks, kernel), []
    state, links = machine.state, machine.state.links
    first_direction = _members_of(blocks)
    for name, number in blocks.failure_number.items():
        deadline.check()
        touched = machine.force(model.failures[name], 1)
        blocks.failures.unreachable[number] = state.routes.counts[UNREACHABLE]
        kernel.reprice(state, touched, number, False)
        for arc in touched[state.routes.members[touched] > 0].tolist():
            if state.memory.bound[arc] > capacity_of(links, arc):
                members = state.routes.members[arc] + model.hops.min_links[blocks.hop_of_arc[arc]] - 1
                kernel.reprice(state, np.array([arc]), number, True)
                demands, load = witness_of(blocks, machine)
                blocks.failures.excused[number, arc] = load / members
                excuses.append(Excuse(name, first_direction[arc][0], demands))
        machine.force(model.failures[name], -1)
    return excuses


def capacity_of(links: Links, arc: int) -> float:
    """With its load split evenly over the members that carry."""
    members = slice(links.first_member[arc], links.first_member[arc + 1])
    capacities = links.member_capacity[members][links.off[links.member_link[members]] == 0]
    return float(capacities.min() * len(capacities))


def witness_of(blocks: Blocks, machine: Machine) -> tuple[tuple[Demand, ...], float]:
    """Of the last solve, with the load that it makes."""
    program, names = machine.state.program, blocks.model.topology.nodes
    basic, level = program.basic[: program.counts[ROWS]], program.level[: program.counts[ROWS]]
    columns, rates = basic[(basic >= 0) & (level > 0)], level[(basic >= 0) & (level > 0)]
    targets, sources = (
        blocks.node[ends].tolist() for ends in np.divmod(program.pair[columns], len(blocks.node))
    )
    demands = (
        Demand(names[s], names[t], rate) for s, t, rate in zip(sources, targets, rates.tolist(), strict=True)
    )
    return tuple(demands), float(program.gain[columns] @ rates)


def _members_of(blocks: Blocks) -> list[list[int]]:
    """The directions that make up each of the kernel's arcs."""
    members: list[list[int]] = [[] for _ in range(len(blocks.model.hops))]
    for direction, hop in enumerate(blocks.model.hops.of_arc.tolist()):
        members[hop].append(direction)
    return [members[hop] for hop in blocks.hop_of_arc.tolist()]


def write_proof(
    blocks: Blocks, kernel: Kernel, order: Sequence[int], excuses: Sequence[Excuse], deadline: Deadline
) -> tuple[Sequence[int], EcmpProof]:
    """With the order, or with as much of its beginning as can also be checked by the deadline."""
    model, machine, book = blocks.model, Machine(blocks, kernel), _Book(blocks)
    memory, states = machine.state.memory, []
    has_row = np.zeros(len(blocks.edges), np.bool_)
    stepped = memory.prices.copy(), memory.bound.copy()
    begun = finished = 0
    in_good_time, at_the_latest = deadline.share(_SHARE_FOR_WRITING), deadline.share(_MOST_FOR_WRITING)
    for step, failure, _, _, is_whole in model.states(order, survive=bool(blocks.failure_number)):
        if failure is None:
            finished, begun = begun, step if is_whole else begun
        if finished and not in_good_time.remaining():
            order = order[:finished]
            break
        at_the_latest.check()
        number, lost = blocks.failure_number.get(failure or "", NO_FAILURE), list[int]()
        if failure is None:
            kernel.reprice(machine.state, machine.force(order[max(step - 1, 0) : step], 1), NO_FAILURE, False)
            if step == len(order):
                # Prices that merely suffice would overstate the plan's worst case.
                kernel.reprice(machine.state, np.flatnonzero(has_row | memory.renewed), NO_FAILURE, True)
        elif number != NO_FAILURE:
            kernel.reprice(machine.state, machine.force(lost := model.failures[failure], 1), number, False)
        renewed = np.flatnonzero(memory.renewed)
        memory.renewed[:] = False
        if len(renewed):
            states.append(PricedState(step, failure, book.rows_for(machine.state, renewed, step, number)))
        if failure is None:
            has_row[renewed] = True
            stepped[0][renewed], stepped[1][renewed] = memory.prices[renewed], memory.bound[renewed]
        else:
            machine.force(lost, -1)
            memory.prices[renewed], memory.bound[renewed] = stepped[0][renewed], stepped[1][renewed]
    return order, EcmpProof(tuple(model.directions), book.written(), tuple(states), tuple(excuses))


@dataclass
class _Row:
    """Its ``prices`` are on the kernel's arcs. They may rise until their ``bound`` reaches ``room``."""

    arc: int
    prices: dict[int, float]
    bound: float
    room: float


class _Book:
    """Numbers the rows of prices. The higher of two rows' prices do for both, so failures share rows."""

    def __init__(self, blocks: Blocks) -> None:
        self._rows: list[_Row] = []
        self._of_arc: dict[int, list[int]] = defaultdict(list)
        self._members, self._envelope = _members_of(blocks), blocks.usage.envelope.tolist()
        # A member that holds its group back bears the price of all.
        self._priced = [min(own, key=blocks.model.envelope.__getitem__) for own in self._members]
        self._step, self._busiest = 0, 0.0

    def rows_for(self, state: WalkState, arcs: Ints, step: int, failure: int) -> tuple[int, ...]:
        """No row rises near the step's worst case so far, so that the plan still reports the true one."""
        if step != self._step:
            self._step, self._busiest = step, 0.0
        numbers = []
        for arc in arcs.tolist():
            bound, room = float(state.memory.bound[arc]), 0.0
            if failure != NO_FAILURE:
                capacity = capacity_of(state.links, arc)
                self._busiest = max(self._busiest, bound / capacity)
                room = capacity * min(self._busiest, 1) * _CLEARLY_BELOW
            priced = state.memory.prices[arc].nonzero()[0]
            prices = dict(zip(priced.tolist(), state.memory.prices[arc, priced].tolist(), strict=True))
            numbers.append(self._number_of(_Row(arc, prices, bound, room)))
        return tuple(numbers)

    def _number_of(self, new: _Row) -> int:
        for number in reversed(self._of_arc[new.arc][-_ROWS_TRIED:]):
            row = self._rows[number]
            rises = {arc: price for arc, price in new.prices.items() if price > row.prices.get(arc, 0.0)}
            more = sum(
                (price - row.prices.get(arc, 0.0)) * self._envelope[arc] for arc, price in rises.items()
            )
            if row.prices == new.prices or (
                row.bound + more <= new.room and (not rises or row.bound + more <= row.room)
            ):
                row.prices |= rises
                row.bound, row.room = row.bound + more, min(row.room, new.room)
                return number
        self._of_arc[new.arc].append(len(self._rows))
        self._rows.append(new)
        return len(self._rows) - 1

    def written(self) -> tuple[PriceRow, ...]:
        return tuple(PriceRow(self._members[row.arc][0], tuple(self._written(row))) for row in self._rows)

    def _written(self, row: _Row) -> Iterator[tuple[int, float]]:
        """Where there is room, prices are rounded up to a few digits."""
        has_room = row.bound * 1.001 <= row.room
        digits = Context(prec=4, rounding=ROUND_CEILING) if has_room else Context(prec=13)
        for arc, price in row.prices.items():
            yield self._priced[arc], float(digits.create_decimal(f"{price * len(self._members[arc]):.13g}"))

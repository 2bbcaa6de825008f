"""Writing down the proof of an order: the prices that the kernel finds at each of its states."""

from collections.abc import Sequence

import numpy as np

from mmcfs_daemon.network.edges import Ints
from mmcfs_daemon.planning.ecmp.arrays import Blocks
from mmcfs_daemon.planning.ecmp.checks import NO_FAILURE
from mmcfs_daemon.planning.ecmp.compiled import Kernel
from mmcfs_daemon.planning.ecmp.machine import Machine
from mmcfs_daemon.planning.ecmp.routes import UNREACHABLE
from mmcfs_daemon.planning.ecmp.simplex import ROWS
from mmcfs_daemon.plans.plan import Demand, EcmpProof, Excuse, PricedState, PriceRow
from mmcfs_daemon.routing.deadline import Deadline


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
            capacities = links.member_capacity[links.first_member[arc] : links.first_member[arc + 1]]
            if state.memory.bound[arc] > capacities.min() * state.routes.members[arc]:
                kernel.reprice(state, np.array([arc]), number, True)
                demands, load = _witness(blocks, machine)
                blocks.failures.excused[number, arc] = load / state.routes.members[arc]
                excuses.append(Excuse(name, first_direction[arc][0], demands))
        machine.force(model.failures[name], -1)
    return excuses


def _witness(blocks: Blocks, machine: Machine) -> tuple[tuple[Demand, ...], float]:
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


def write_proof(blocks: Blocks, kernel: Kernel, order: Sequence[int], excuses: Sequence[Excuse]) -> EcmpProof:
    model, machine, book = blocks.model, Machine(blocks, kernel), _Book(blocks)
    memory, states = machine.state.memory, []
    has_row = np.zeros(len(blocks.edges), np.bool_)
    stepped = memory.prices.copy(), memory.bound.copy()
    for step, failure, *_ in model.states(order, survive=bool(blocks.failure_number)):
        if failure is None:
            kernel.reprice(machine.state, machine.force(order[max(step - 1, 0) : step], 1), NO_FAILURE, False)
            if step == len(order):
                # Prices that merely suffice would overstate the plan's worst case.
                kernel.reprice(machine.state, np.flatnonzero(has_row | memory.renewed), NO_FAILURE, True)
        elif failure in blocks.failure_number:
            touched = machine.force(model.failures[failure], 1)
            kernel.reprice(machine.state, touched, blocks.failure_number[failure], False)
            machine.force(model.failures[failure], -1)
        renewed = np.flatnonzero(memory.renewed)
        memory.renewed[:] = False
        if len(renewed):
            states.append(PricedState(step, failure, book.rows_for(machine, renewed)))
        if failure is None:
            has_row[renewed] = True
            stepped[0][renewed], stepped[1][renewed] = memory.prices[renewed], memory.bound[renewed]
        else:
            memory.prices[renewed], memory.bound[renewed] = stepped[0][renewed], stepped[1][renewed]
    return EcmpProof(tuple(model.directions), tuple(book.rows), tuple(states), tuple(excuses))


class _Book:
    """Numbers the rows of prices. Many states share one."""

    def __init__(self, blocks: Blocks) -> None:
        self.rows: list[PriceRow] = []
        self._numbers: dict[tuple[int, bytes, bytes], int] = {}
        self._members = _members_of(blocks)
        envelope = blocks.model.envelope
        # The members that hold a group back bear its price, each for the whole group.
        self._priced = [
            [each for each in own if envelope[each] == envelope[own].min()] for own in self._members
        ]

    def rows_for(self, machine: Machine, arcs: Ints) -> tuple[int, ...]:
        numbers = []
        for arc in arcs.tolist():
            prices = machine.state.memory.prices[arc]
            priced = prices.nonzero()[0]
            key = arc, priced.tobytes(), prices[priced].tobytes()
            if key not in self._numbers:
                self._numbers[key] = len(self.rows)
                self.rows.append(self._row(arc, priced.tolist(), prices[priced].tolist()))
            numbers.append(self._numbers[key])
        return tuple(numbers)

    def _row(self, arc: int, priced: list[int], prices: list[float]) -> PriceRow:
        by_direction = (
            (direction, float(f"{price * len(self._members[other]) / len(self._priced[other]):.13g}"))
            for other, price in zip(priced, prices, strict=True)
            for direction in self._priced[other]
        )
        return PriceRow(self._members[arc][0], tuple(by_direction))

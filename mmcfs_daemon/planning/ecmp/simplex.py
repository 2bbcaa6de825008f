"""The worst load on one arc: the most of ``gain`` times traffic, for traffic that the envelope covers.

This is a primal simplex whose basis holds only the envelope's rows that have ever been tight, mostly under
twenty. Every iterate is covered traffic, so one that overloads the arc ends the solve. A general solver would
take longer to be handed such a program than this takes to solve it, and a search solves millions.
"""

from typing import NamedTuple

import numpy as np

from mmcfs_daemon.network.edges import Floats, Ints

# A share counts as paid for with this much of it left over, a tenth of what the proof's check allows.
UNPAID = 1e-11
_LEAST_PIVOT = 1e-9
_SLACK = -1
# Places in ``Program.counts``.
COLUMNS, ROWS, SHORTLISTED, EFFORT = range(4)


class Usage(NamedTuple):
    """The ``share`` of each pair's traffic on each ``arc`` with all awake. Pair ``p`` starts at ``first[p]``.

    ``room`` is the envelope, less a random hair, so that no two rows tie and the simplex cannot cycle.
    """

    first: Ints
    arc: Ints
    share: Floats
    envelope: Floats
    room: Floats


class Program(NamedTuple):
    """A column is a ``pair`` with its ``gain``. Row ``r`` of the basis is the envelope of ``arc_of_row[r]``.

    Once solved, ``price`` is the proof, and the ``level`` of each ``basic`` column is the witness.
    """

    pair: Ints
    gain: Floats
    shortlist: Ints
    counts: Ints
    arc_of_row: Ints
    row_of_arc: Ints
    basic: Ints
    level: Floats
    inverse: Floats
    price: Floats
    slack: Floats
    # How fast the levels fall, and the slack of arcs outside the basis, as the entering variable rises.
    fall: Floats
    slack_fall: Floats
    falling: Ints


def paid(usage: Usage, price: Floats, pair: int) -> float:
    total = 0.0
    for entry in range(usage.first[pair], usage.first[pair + 1]):
        total += price[usage.arc[entry]] * usage.share[entry]
    return total


def solve(usage: Usage, program: Program, limit: float) -> float:
    """The worst load, or any load above ``limit`` that is met on the way. Infinite if the method stalls."""
    _reset(usage, program)
    load = 0.0
    for _ in range(20 * len(program.basic)):
        column, row, profit = _entering(usage, program)
        if not profit:
            return load
        falling = _find_falls(usage, program, column, row)
        leaving, step = _step(program, falling)
        if leaving < 0:
            break
        load += profit * step
        if load > limit:
            return load
        if leaving == program.counts[ROWS]:
            _extend_basis(usage, program)
        _pivot(program, leaving, profit)
        program.basic[leaving], program.level[leaving] = column, step
    return np.inf


def _reset(usage: Usage, program: Program) -> None:
    for arc in range(len(usage.room)):
        program.row_of_arc[arc], program.price[arc], program.slack[arc] = -1, 0.0, usage.room[arc]
    program.counts[ROWS] = program.counts[SHORTLISTED] = 0


def _entering(usage: Usage, program: Program) -> tuple[int, int, float]:
    """A column, or the slack of a row, with what each unit of it adds. That is 0 at the optimum."""
    for row in range(program.counts[ROWS]):
        if program.price[program.arc_of_row[row]] < -1e-13:
            return _SLACK, row, -program.price[program.arc_of_row[row]]
    for is_full_pass in (False, True):
        # Only columns that were unpaid last time are priced, until none is left.
        count = program.counts[COLUMNS] if is_full_pass else program.counts[SHORTLISTED]
        best, best_score, best_profit, kept = 0, 0.0, 0.0, 0
        for index in range(count):
            column = index if is_full_pass else program.shortlist[index]
            pair, gain = program.pair[column], program.gain[column]
            profit = gain - paid(usage, program.price, pair)
            arcs = usage.first[pair + 1] - usage.first[pair]
            program.counts[EFFORT] += 4 + arcs
            if profit > gain * UNPAID:
                program.shortlist[kept] = column
                kept += 1
                # A pair that crosses few arcs uses least of the envelope.
                if profit > best_score * arcs:
                    best, best_score, best_profit = column, profit / arcs, profit
        program.counts[SHORTLISTED] = kept
        if kept:
            return best, -1, best_profit
    return _SLACK, -1, 0.0


def _find_falls(usage: Usage, program: Program, column: int, slack_row: int) -> int:
    """Returns how many arcs outside the basis are listed in ``falling``."""
    rows, falling = program.counts[ROWS], 0
    for row in range(rows):
        program.fall[row] = program.inverse[row, slack_row] if column == _SLACK else 0.0
    if column != _SLACK:
        pair = program.pair[column]
        for entry in range(usage.first[pair], usage.first[pair + 1]):
            own_row = program.row_of_arc[usage.arc[entry]]
            for row in range(rows if own_row >= 0 else 0):
                program.fall[row] += program.inverse[row, own_row] * usage.share[entry]
        falling = _add_fall(usage, program, pair, 1.0, falling)
    for row in range(rows):
        if program.basic[row] != _SLACK and program.fall[row]:
            falling = _add_fall(usage, program, program.pair[program.basic[row]], -program.fall[row], falling)
    program.counts[EFFORT] += 60 + 8 * rows + 4 * falling
    return falling


def _add_fall(usage: Usage, program: Program, pair: int, rate: float, falling: int) -> int:
    for entry in range(usage.first[pair], usage.first[pair + 1]):
        arc = usage.arc[entry]
        if program.row_of_arc[arc] == -1:
            # Marks it as listed, until the step is taken.
            program.row_of_arc[arc], program.slack_fall[arc] = -2, 0.0
            program.falling[falling] = arc
            falling += 1
        if program.row_of_arc[arc] == -2:
            program.slack_fall[arc] += rate * usage.share[entry]
    return falling


def _step(program: Program, falling: int) -> tuple[int, float]:
    """Go as far as the envelope allows. Returns the row that stops it, which may be the next to be added."""
    rows, leaving, step, tight = program.counts[ROWS], -1, np.inf, -1
    for row in range(rows):
        if program.fall[row] > _LEAST_PIVOT and program.level[row] < step * program.fall[row]:
            leaving, step = row, max(program.level[row], 0.0) / program.fall[row]
    for index in range(falling):
        arc = program.falling[index]
        if program.slack_fall[arc] > _LEAST_PIVOT and program.slack[arc] < step * program.slack_fall[arc]:
            leaving, step, tight = rows, max(program.slack[arc], 0.0) / program.slack_fall[arc], arc
    if leaving < 0 or leaving == len(program.basic):
        return -1, 0.0
    for row in range(rows):
        program.level[row] -= step * program.fall[row]
    for index in range(falling):
        arc = program.falling[index]
        program.slack[arc] -= step * program.slack_fall[arc]
        program.row_of_arc[arc] = -1
    if leaving == rows:
        program.arc_of_row[rows], program.fall[rows] = tight, program.slack_fall[tight]
    return leaving, step


def _extend_basis(usage: Usage, program: Program) -> None:
    """Add the row that has just become tight, with its slack as the basic variable."""
    new = program.counts[ROWS]
    arc, inverse = program.arc_of_row[new], program.inverse
    for row in range(new):
        inverse[new, row] = inverse[row, new] = 0.0
    inverse[new, new] = 1.0
    for row in range(new):
        if program.basic[row] == _SLACK:
            continue
        pair = program.pair[program.basic[row]]
        for entry in range(usage.first[pair], usage.first[pair + 1]):
            for other in range(new if usage.arc[entry] == arc else 0):
                inverse[new, other] -= usage.share[entry] * inverse[row, other]
    program.row_of_arc[arc] = new
    program.counts[ROWS] += 1


def _pivot(program: Program, leaving: int, profit: float) -> None:
    rows, inverse = program.counts[ROWS], program.inverse
    for other in range(rows):
        inverse[leaving, other] /= program.fall[leaving]
        program.price[program.arc_of_row[other]] += profit * inverse[leaving, other]
    for row in range(rows):
        fall = program.fall[row]
        if row != leaving and fall:
            for other in range(rows):
                inverse[row, other] -= fall * inverse[leaving, other]

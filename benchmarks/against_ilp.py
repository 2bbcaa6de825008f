"""How much sooner the default method matches what ILP (1), in PuLP with HiGHS, has after 60 s."""

import time
from itertools import product

import pulp
from cases import BASELINES, COMPARED, parser_for, read_cases, warm_up

from mmcfs_daemon import Topology, plan
from mmcfs_daemon.planning.ilp.models import Model

SECONDS = 60


def asleep_by_ilp(model: Model) -> int:
    model.program.solve(pulp.HiGHS(msg=False, timeLimit=SECONDS))
    awake = model.chosen()
    # A solver that is stopped without a solution returns all zeros.
    return int((~awake).sum()) if awake.any() else 0


def seconds_to_match(topology: Topology, asleep: int, routing: str = "best") -> float:
    """The slowest of five seeds, at the first time limit within which all five return a plan that good."""
    limit = 0.02
    while limit < SECONDS:
        slowest, fewest = 0.0, len(topology.links)
        for seed in range(5):
            started = time.perf_counter()
            fewest = min(
                fewest, len(plan(topology, 0.5, routing=routing, time_limit=limit, seed=seed).asleep)
            )
            slowest = max(slowest, time.perf_counter() - started)
        if fewest >= asleep:
            return slowest
        limit *= 1.25
    return float("inf")


def main() -> None:
    cases = read_cases(parser_for(__doc__).parse_args().data)
    warm_up()
    print("| Topology | ILP (1) | Its links asleep | Seconds to match | Times sooner |")
    for name, (form, build) in product(COMPARED, BASELINES.items()):
        asleep = asleep_by_ilp(build(cases[name].topology, integer=True))
        seconds = seconds_to_match(cases[name].topology, asleep)
        print(f"| {name} | {form} | {asleep} | {seconds:.3f} | {SECONDS / seconds:,.0f} |", flush=True)


if __name__ == "__main__":
    main()

"""``--method rounding`` against solving the relaxation of ILP (1) with all its variables."""

import time

import pulp
from cases import COMPARED, parser_for, read_cases, warm_up

from mmcfs_daemon import Topology, plan
from mmcfs_daemon.planning.models import paper_model
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.planning.rounding import basic_optimum


def printed_value(topology: Topology) -> float:
    model, _ = paper_model(Problem(topology, 0.5), integer=False)
    model.program.solve(pulp.HiGHS(msg=False, solver="simplex"))
    return float(sum(variable.value() for variable in model.awake))


def main() -> None:
    cases = read_cases(parser_for(__doc__).parse_args().data)
    warm_up()
    print("| Topology | Asleep | Seconds | LP value | Printed: seconds | Printed: LP value | Times faster |")
    for case in cases.values():
        if case.name in COMPARED or not case.is_zoo:
            started = time.perf_counter()
            found = plan(case.topology, 0.5, method="rounding")
            seconds = time.perf_counter() - started
            row = [
                case.name,
                len(found.asleep),
                f"{seconds:.3f}",
                f"{basic_optimum(Problem(case.topology, 0.5))[0]:.6f}",
            ]
            if case.name in COMPARED:
                started = time.perf_counter()
                value = printed_value(case.topology)
                printed = time.perf_counter() - started
                row += [f"{printed:.2f}", f"{value:.6f}", f"{printed / seconds:.0f}"]
            print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main()

"""``--method rounding`` against solving the relaxation of ILP (1) with all its variables."""

import time

import pulp
from cases import BASELINES, COMPARED, HALF, parser_for, read_cases, warm_up

from mmcfs_daemon import plan
from mmcfs_daemon.planning.ilp.rounding import basic_optimum
from mmcfs_daemon.planning.problem import Problem


def main() -> None:
    cases = read_cases(parser_for(__doc__).parse_args().data)
    warm_up()
    for case in (case for case in cases.values() if case.name in COMPARED or not case.is_zoo):
        started = time.perf_counter()
        found = plan(case.topology, 0.5, method="rounding")
        seconds = time.perf_counter() - started
        value, _ = basic_optimum(Problem(case.topology, HALF))
        print(f"{case.name}: {len(found.asleep)} asleep in {seconds:.3f} s, LP value {value:.6f}", flush=True)
        for form, build in BASELINES.items() if case.name in COMPARED else ():
            started = time.perf_counter()
            model = build(case.topology, integer=False)
            model.program.solve(pulp.HiGHS(msg=False, solver="simplex"))
            whole = time.perf_counter() - started
            value = sum(variable.value() for variable in model.awake)
            print(f"  {form}: {whole:.2f} s, LP value {value:.6f}, {whole / seconds:.0f} times as long")


if __name__ == "__main__":
    main()

"""How many links the default method puts to sleep, and how near it proves that to be."""

import time
from statistics import median

from cases import parser_for, read_cases, shuffled, warm_up

from mmcfs_daemon import plan, verify


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("set", choices=["zoo", "large"])
    parser.add_argument("--alpha", type=float, default=0.5)
    parser.add_argument("--shuffle", type=int, metavar="SEED", help="rename the nodes and reorder the rows")
    arguments = parser.parse_args()
    is_zoo, has_reference = arguments.set == "zoo", arguments.alpha == 0.5
    cases = [case for case in read_cases(arguments.data).values() if case.is_zoo == is_zoo]
    warm_up()
    plans, times = [], []
    print("| Topology | Links | Asleep | At most | Gap | Seconds | Best known |")
    for case in cases:
        topology = case.topology if arguments.shuffle is None else shuffled(case.topology, arguments.shuffle)
        started = time.perf_counter()
        found = plan(topology, arguments.alpha, time_limit=10 if is_zoo else 30)
        times.append(time.perf_counter() - started)
        plans.append(found)
        asleep, ceiling = len(found.asleep), found.links - found.lower_bound
        if not verify(topology, found):
            raise SystemExit(f"{case.name}: the plan fails its check")
        if has_reference and (asleep > (case.at_most or asleep) or ceiling < case.best_known):
            raise SystemExit(f"{case.name}: {asleep} asleep and at most {ceiling} contradict the reference")
        if not (is_zoo and found.optimal) or (has_reference and asleep != case.best_known):
            known = case.best_known if has_reference else ""
            row = (case.name, found.links, asleep, ceiling, f"{found.gap:.1%}", f"{times[-1]:.1f}", known)
            print("|", " | ".join(map(str, row)), "|", flush=True)
    print(
        f"{len(plans)} at alpha {arguments.alpha}: {sum(len(each.asleep) for each in plans)} asleep",
        f"of at most {sum(each.links - each.lower_bound for each in plans)};",
        f"{sum(each.optimal for each in plans)} proved; widest gap {max(each.gap for each in plans):.1%};",
        f"median {median(times):.3f} s, longest {max(times):.2f} s, in all {sum(times):.0f} s",
    )


if __name__ == "__main__":
    main()

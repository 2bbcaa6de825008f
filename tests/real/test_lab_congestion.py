"""A witness's traffic on real routers with slow links. Run it with ``-s`` for the table of loads."""

import pytest
from lab import ALL_DAY, write_config
from routers import Cable, Routers, wait_for, why_not
from support import ecmp_oracle
from support.daemons import running
from support.lab_traffic import limit_rates, send
from support.project import need

from mmcfs_daemon import verify

pytestmark = [pytest.mark.real, pytest.mark.xdist_group("lab of six")]

CAPACITY, ALPHA, SECONDS = 1e6, 0.4, 8
METRICS = {
    "r1r2": 20,
    "r1r3": 30,
    "r1r4": 30,
    "r1r5": 30,
    "r2r3": 10,
    "r2r4": 20,
    "r2r5": 10,
    "r3r4": 20,
    "r3r5": 20,
}
CABLES = [Cable(name, name[:2], name[2:], metric, "1M") for name, metric in METRICS.items()]
# Of a link's capacity. Hashing a thousand flows in two is off by 1.6% of the demand, as a standard deviation.
NEAR = 0.06


def predicted(asleep, demands):
    """By port, in bit/s, from the oracle that shares no code with the planner."""
    network = ecmp_oracle.Network(
        [ecmp_oracle.Cable((each.source, each.target), (1, 1), (each.metric,) * 2, (1, 1)) for each in CABLES]
    )
    off = frozenset(number for number, cable in enumerate(CABLES) if cable.id in asleep)
    return {
        (network.ends(arc)[0], CABLES[arc[0]].id): network.load(off, arc, demands) for arc in network.arcs
    }


def measured(routers, title, asleep, verdict):
    """Sends the verdict's witness. Loads behind a full link are lower than predicted, by what that drops."""
    demands = {(each.source, each.target): each.rate for each in verdict.witness}
    expected, found = predicted(asleep, demands), send(routers, demands, SECONDS)
    busiest = max(expected, key=expected.get)
    errors = {port: (found.offered[port] - expected[port]) / CAPACITY for port in expected}
    print(
        f"\n| {title} | {' '.join(sorted(asleep)) or 'none'} | {busiest[1]} from {busiest[0]} "
        f"| {expected[busiest] / CAPACITY:.1%} | {found.offered[busiest] / CAPACITY:.1%} "
        f"| {max(map(abs, errors.values())):.1%} | {found.lost:,} of {found.sent:,} |"
    )
    behind_a_full_link = sum(max(0, load / CAPACITY - 1) for load in expected.values())
    assert all(-NEAR - behind_a_full_link < error < NEAR for error in errors.values()), errors
    return found


def busiest_share(found):
    return max(found.offered.values()) / CAPACITY


def sleeping(routers, daemon, folder):
    """The daemon's own plan, as a file, once its links are shut."""
    wait_for(lambda: daemon.fetch("/api/v1/plan")[0] == 200, "there is a plan")
    (plan := folder / "plan.json").write_text(daemon.fetch("/api/v1/plan")[1])
    verdict = verify(folder / "links.yaml", plan, routing="ecmp")
    wait_for(lambda: daemon.status()["asleep"] == sorted(verdict.asleep), "the plan's links sleep")
    assert routers.shut_interfaces() == {(end, id) for id in verdict.asleep for end in (id[:2], id[2:])}
    assert verdict.asleep
    return verdict


def stop(routers, daemon):
    daemon.process.terminate()
    assert daemon.process.wait(90) == 0, daemon.log
    wait_for(routers.converged, "the routers have converged")


def test_a_witness_overloads_the_best_routings_plan_and_nothing_overloads_the_plan_for_ecmp(tmp_path):
    need(why_not())

    def config_for(routing):
        (tmp_path / routing).mkdir()
        return write_config(
            routers,
            tmp_path / routing,
            schedule=[ALL_DAY | {"alpha": ALPHA}],
            planning={"routing": routing, "max_utilization": 0.9},
            switching={"drain_time": 1, "wake_time": 5, "batch_interval": 0},
        )

    print("\n| Plan and traffic | Asleep | Busiest | Predicted | Measured | Largest error | Lost |")
    with Routers("ospf", CABLES) as routers:
        limit_rates(routers)
        with running(config_for("best")) as daemon:
            best = sleeping(routers, daemon, tmp_path / "best")
            found = measured(routers, "Best routing, its witness", best.asleep, best)
            assert busiest_share(found) == pytest.approx(best.ecmp_utilization, abs=NEAR)
            assert (best.ok, best.ecmp_utilization > 1.15, found.lost > 0) == (False, True, True)
            # The routers' own packets may be dropped too.
            assert found.lost <= sum(found.dropped.values())
            stop(routers, daemon)

        found = measured(routers, "No plan, the same traffic", (), best)
        assert (found.lost, busiest_share(found) < ALPHA + NEAR) == (0, True)

        with running(config_for("ecmp")) as daemon:
            ecmp = sleeping(routers, daemon, tmp_path / "ecmp")
            assert measured(routers, "ECMP, the same traffic", ecmp.asleep, best).lost == 0
            found = measured(routers, "ECMP, its own witness", ecmp.asleep, ecmp)
            assert busiest_share(found) == pytest.approx(ecmp.ecmp_utilization, abs=NEAR)
            assert (ecmp.ok, ecmp.ecmp_utilization > ALPHA + NEAR, found.lost) == (True, True, 0)
            stop(routers, daemon)

"""The ECMP search at real sizes: published values, limits, interruptions and repeatability."""

import csv
from dataclasses import replace

import pytest
from support.networks import mesh, topology

from mmcfs_daemon import Topology, plan, read_topology, verify
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.planning.ecmp import method
from mmcfs_daemon.planning.ecmp.compiled import compiled_kernel
from mmcfs_daemon.planning.planner import make_plan
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.plans.settings import Settings
from mmcfs_daemon.routing.deadline import NEVER

HARD = topology(mesh(40, degree=5, seed=1))


@pytest.fixture
def brief(monkeypatch):
    """Compiled, with a tenth of a second of work, and without the search for a bound."""
    compiled_kernel(NEVER, lambda _: None)
    monkeypatch.setattr(method, "_WORK_IN_A_ROUND", 10_000_000)
    monkeypatch.setattr(method, "_MOST_ROUNDS", 5)
    monkeypatch.setattr(method._Lead, "_find_bound", lambda _: None)


@pytest.mark.parametrize(
    ("name", "alpha", "asleep", "worst"),
    [
        ("abilene", 0.3, "ATLAng-HSTNng ATLAng-IPLSng DNVRng-KSCYng DNVRng-SNVAng", 0.9),
        ("abilene", 0.5, "ATLAng-IPLSng DNVRng-SNVAng", 1.125),
        (
            "geant",
            0.5,
            "at1-si1 be1-lu1 ch1-it1 cz1-pl1 cz1-sk1 de1-fr1 gr1-it1 ie1-uk1 il1-it1 ny1-uk1 pt1-uk1",
            1.86775,
        ),
        ("geant", 0.5, "at1-ny1 be1-lu1 cz1-pl1 es1-pt1 gr1-it1 hr1-si1 hu1-sk1 ie1-uk1 il1-nl1", 1),
    ],
)
def test_worst_cases_that_two_other_programs_found(data, name, alpha, asleep, worst):
    verdict = verify(data / name / "links.csv", asleep.split(), alpha=alpha, routing="ecmp")
    assert (verdict.ecmp_utilization, verdict.ok) == (pytest.approx(worst), worst <= 1)


@pytest.mark.slow
@pytest.mark.parametrize(("hours", "counts"), [("day", [14, 7, 2]), ("night", [15, 8, 6])])
def test_geants_envelopes_sleep_as_many_as_are_known(data, hours, counts):
    links, envelope = data / "geant" / "links.csv", data / "geant" / f"envelope-{hours}.csv"
    for wish, count in zip(({}, {"redundant": True}, {"survive": True}), counts, strict=True):
        found = plan(links, envelope=envelope, routing="ecmp", max_utilization=0.8, **wish)
        assert len(found.asleep) >= count
        assert verify(links, found)


@pytest.mark.slow
def test_a_moment_of_work_beats_the_known_plans_in_sum_and_the_solver_agrees(data, brief):
    with (data / "ecmp_known.csv").open() as file:
        rows = list(csv.DictReader(file))[::5]
    asleep = 0
    for row in rows:
        network = read_topology(data / row["topology"])
        found = plan(network, float(row["alpha"]), routing="ecmp")
        solved = verify(network, found.asleep, alpha=found.alpha, routing="ecmp")
        assert (solved.ok, solved.ecmp_utilization) == (True, pytest.approx(found.ecmp_utilization))
        asleep += len(found.asleep)
    assert asleep > sum(int(row["best_known"]) for row in rows)


@pytest.mark.slow
def test_every_spare_member_of_a_thousand_links_in_groups_sleeps(data, brief):
    ovh = Topology([replace(link, lag="bundle") for link in read_topology(data / "ovh" / "links.csv").links])
    found = plan(ovh, 0.5, routing="ecmp")
    assert (len(found.asleep) >= 430, verify(ovh, found).ok) == (True, True)


@pytest.mark.slow
def test_without_a_limit_the_seed_alone_decides(brief):
    first, again, other = (plan(HARD, 0.3, routing="ecmp", seed=seed) for seed in (7, 7, 8))
    assert first == again
    assert first.order != other.order


@pytest.mark.slow
@pytest.mark.parametrize("survive", [False, True])
@pytest.mark.parametrize("seconds", [0, 0.05, 1.5])
def test_any_time_limit_ends_on_a_checked_plan(seconds, survive):
    compiled_kernel(NEVER, lambda _: None)
    found = plan(HARD, 0.15, routing="ecmp", survive=survive, time_limit=seconds)
    assert verify(HARD, found)
    assert (found.optimal, found.gap) == (False, pytest.approx(found.awake / found.lower_bound - 1))
    assert 0.15 <= found.ecmp_utilization <= 1 + 1e-9


@pytest.mark.slow
def test_ctrl_c_gives_at_least_the_plan_that_the_progress_showed(brief, caplog):
    shown = []

    def interrupt(line):
        if "links asleep, gap" in line:
            shown.append(int(line.split()[0]))
            raise KeyboardInterrupt

    found = make_plan(HARD, Promise(Envelope(0.3), "ecmp"), Settings(), interrupt, interruptible=True)
    assert len(found.asleep) >= shown[0] > 0
    assert (verify(HARD, found).ecmp_checked_by, "interrupted" in caplog.text) == ("proof", True)


@pytest.mark.slow
def test_a_weaker_promise_begins_with_the_previous_plans_order(brief):
    day = plan(HARD, 0.4, routing="ecmp")
    night = plan(HARD, 0.25, routing="ecmp", previous=day, switch_cost=0.9)
    assert night.order[: len(day.order)] == day.order
    assert len(night.order) > len(day.order) > 0


def test_a_network_beyond_the_limit_is_refused_before_any_work():
    with pytest.raises(ValueError, match="at most 1,000 nodes, and this network has 1,001"):
        plan(topology(mesh(1001, degree=2, seed=0)), 0.5, routing="ecmp")


@pytest.mark.parametrize("links", [[], [("a", "b", 1)]])
def test_a_network_with_nothing_to_sleep(links):
    found = plan(topology(links), 0.5, routing="ecmp", survive=True)
    assert (found.asleep, found.optimal, verify(topology(links), found).ok) == ((), True, True)

"""A search or a proof that the time limit ends: what it returns is proved, and everyone is told."""

import logging
from dataclasses import replace
from itertools import count
from pathlib import Path

import pytest
from support import bench as benches
from support.bench import GROUPS, MESH, NIGHT, Bench
from support.ecmp_oracle import network_with_bundles, network_with_groups
from support.networks import weighted_topology

from mmcfs_daemon import plan, read_plan, read_topology, verify
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.planning import planner
from mmcfs_daemon.planning.incumbent import Incumbent
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.plans.plan import promise_of
from mmcfs_daemon.plans.settings import Settings
from mmcfs_daemon.proofs.ecmp_model import EcmpModel
from mmcfs_daemon.routing.deadline import Deadline, OutOfTimeError


class Countdown(Deadline):
    """It passes once it has been asked so many times."""

    def __init__(self, times):
        super().__init__(3600)
        self.left = times

    def remaining(self):
        self.left -= 1
        return 3600.0 if self.left >= 0 else 0.0


@pytest.fixture
def no_time(monkeypatch):
    monkeypatch.setattr(Deadline, "remaining", lambda self: 0.0 if self.limited else float("inf"))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("make", [network_with_groups, network_with_bundles])
def test_wherever_the_check_is_cut_short_the_plan_is_a_beginning_that_verifies(make, seed):
    topology = weighted_topology(make(seed, 0.1))
    whole = plan(topology, 0.1, routing="ecmp", survive=True)
    problem, sizes = Problem(topology, promise_of(whole), Settings()), []
    for times in count():
        incumbent, deadline = Incumbent(problem), Countdown(times)
        try:
            assert incumbent.offer_ordered(
                list(map(int, whole.order)), whole.detours, whole.ecmp_proof, deadline
            )
        except OutOfTimeError:
            continue
        if len(order := incumbent.plan().order) not in sizes:
            verdict = verify(topology, incumbent.plan())
            assert (order, verdict.problems) == (whole.order[: len(order)], ())
            assert verdict.ecmp_checked_by == "proof"
            sizes.append(len(order))
        if deadline.left >= 0:
            break
    assert sizes[-1] == len(whole.order) > 0


def test_a_check_that_is_cut_short_keeps_the_steps_that_it_finished(write):
    topology = read_topology(write("mesh.csv", MESH))
    whole = plan(topology, 0.1, routing="ecmp", survive=True)
    problem, sizes = Problem(topology, promise_of(whole), Settings()), set()
    order = [problem.ecmp.index_of[link] for link in whole.order]
    for times in range(12, 60):
        incumbent = Incumbent(problem)
        incumbent.offer_ordered(order, whole.detours, whole.ecmp_proof, Countdown(times))
        sizes.add(len(incumbent.plan().asleep))
    assert sizes == set(range(1, len(order) + 1))
    assert len(order) > 2


@pytest.mark.parametrize("lag", ["g", ""])
def test_members_cost_one_pass_over_the_failures_however_many_sleep(write, lag):
    rows = (f"{ends}{n},{ends[0]},{ends[1]},100G,1,{lag}\n" for ends in ("ab", "bc", "ac") for n in range(12))
    topology = read_topology(write("links.csv", "id,source,target,capacity,weight,lag\n" + "".join(rows)))
    model = EcmpModel(topology, Envelope(0.1), router_failures=True)
    order = [index for index in range(36) if index % 12 > 1]
    failures = [state for state in model.states(order, survive=True) if state.failure]
    assert {state.step for state in failures} == {len(order)}
    assert len(failures) == 3 + 3


@pytest.mark.parametrize("flags", ["", "--routing ecmp", "--routing ecmp --survive", "--method exact"])
def test_plan_blames_the_time_and_not_the_traffic(mmcfs, write, no_time, flags):
    arguments = ("plan", write("mesh.csv", MESH), "--alpha", 0.1, "--time-limit", 5, *flags.split())
    said = mmcfs(*arguments, "-o", "plan.json").said
    assert said.startswith("The search ran out of time before it had proved that any link can sleep")
    assert ("Next give it a longer --time-limit" in said, "less traffic" in said) == (True, False)
    assert mmcfs(*arguments, "--json").json["timed_out"] is read_plan("plan.json").timed_out is True
    assert mmcfs("verify", "mesh.csv", "plan.json").status == 0


def test_a_search_that_ends_by_itself_is_not_said_to_have_run_out(mmcfs, ring):
    said = mmcfs("plan", ring, "--alpha", 0.9, "--time-limit", 600, "-o", "plan.json").said
    assert (said.startswith("0 of 4 links can sleep"), "less traffic" in said) == (True, True)
    assert not read_plan("plan.json").timed_out


def test_a_plan_that_a_longer_search_may_better_says_so(mmcfs, write, monkeypatch):
    make_plan = planner.make_plan
    monkeypatch.setattr(
        planner, "make_plan", lambda *args, **more: replace(make_plan(*args, **more), timed_out=True)
    )
    assert (
        "Search ran out of time; a longer one" in mmcfs("plan", write("g.csv", GROUPS), "--alpha", 0.4).said
    )


def test_a_replay_and_its_report_say_so(mmcfs, scenario, no_time, write):
    schedule = NIGHT + "planning: {time_limit: 5}\n"
    config = scenario("05T22:00Z,1G", "06T07:00Z,1G", schedule=schedule)
    write("ring.csv", MESH)
    assert mmcfs("simulate", config, "--json").json["timed_out"] == ["night"]
    said = mmcfs("simulate", config, "--report", "report.html").said
    for text in (said, Path("report.html").read_text()):
        assert "ran out of time; a longer planning.time_limit may find more" in text


def test_the_daemon_says_so(tmp_path, caplog, no_time, monkeypatch):
    monkeypatch.setattr(benches, "solved", benches.solved.__wrapped__)
    with Bench(tmp_path, NIGHT + "planning: {time_limit: 5}\n", links=MESH) as bench:
        status = bench.start().until("23:05").status()
        assert (status["timed_out"], bench.metrics()["plans_timed_out"]) == (["night"], 1)
    assert status["reason"] == "the search for window night ran out of time; raise planning.time_limit"
    assert any(
        each.levelno == logging.WARNING and "ran out of time" in each.message for each in caplog.records
    )

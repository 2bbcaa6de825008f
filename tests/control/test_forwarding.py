"""Timelines in which the driver sees more than a config: use, forwarding, damage and leftovers."""

from dataclasses import replace

import pytest
from support.bench import NIGHT, TELEMETRY
from support.fake_routers import DRAINED
from support.transitions import TABLE

from mmcfs_daemon.config.daemon_keys import SwitchingSection

WAITS = "switching: {drain_time: 10, drain_timeout: 100, timeout: 30}\n"
BUSY, QUIET = {"used_by": ("a route",)}, {"used_by": ()}


def with_real_defaults(run):
    board = run.daemon.board
    board.use(replace(board.rules, switching=SwitchingSection().switching("netconf")))
    return run


def steps_of(run, link):
    return [str(step) for _, step, links in run.routers.calls if link in links]


def plan_keeping(run, *links):
    (plan,) = (plan for request, plan in run.plans.items() if request.settings.keep_awake == links)
    return sorted(plan.asleep)


def test_a_link_is_shut_only_after_an_unbroken_quiet(bench):
    run = bench(NIGHT + WAITS)
    for use, seconds in ((BUSY, 100), (QUIET, 8), (BUSY, 2), (QUIET, 9)):
        run.routers.seen["ac"] = use
        assert "ac" not in run.wait(seconds).shut()
    assert "ac" in run.wait(3).shut()


def test_a_link_that_is_never_quiet_is_given_up_and_planned_around_until_the_next_night(bench, caplog):
    run = bench(NIGHT + WAITS)
    run.routers.seen["ac"] = BUSY
    assert run.until("23:01:35").status()["draining"] == ["ac"]
    assert run.until("23:05").touched() == run.shut() == plan_keeping(run, "ac")
    assert steps_of(run, "ac") == ["drain", "restore"]
    reason = run.status()["kept_awake"]["ac"]
    assert reason.startswith("it was still in use 100 s after its drain: a route")
    assert (caplog.messages.count(f"ac stays awake: {reason}"), run.daemon.board.journal.trips) == (1, {})
    run.routers.seen.clear()
    assert "ac" not in run.wait(600).shut()
    run.loop.jumper.now += 24 * 3600
    assert "ac" in run.wait(1000).shut()


def test_resume_gives_a_link_that_was_never_quiet_another_try(bench):
    run = bench(NIGHT + WAITS)
    run.routers.seen["ac"] = BUSY
    run.until("23:03").routers.seen.clear()
    run.set_mode("paused")
    run.set_mode("running")
    assert "ac" in run.wait(30).shut()


def test_what_sleeps_stays_asleep_while_the_plan_around_a_kept_link_is_awaited(bench):
    run = bench(NIGHT + WAITS)
    run.routers.seen["ac"] = BUSY
    others, run.solver_works = run.until("23:01").shut(), False
    assert run.until("23:05").touched() == others != []


@pytest.mark.parametrize(("seen", "seconds"), [({}, 60), (QUIET, 10)])
def test_by_default_a_driver_that_cannot_see_use_waits_out_default_timers(bench, seen, seconds):
    run = with_real_defaults(bench())
    run.routers.seen["ac"] = seen
    assert "ac" not in run.until("23:00").wait(seconds - 1).shut()
    assert "ac" in run.wait(3).shut()


def test_counters_stand_in_for_a_driver_that_cannot_see_use(bench):
    run = with_real_defaults(bench(NIGHT + TELEMETRY))
    assert (run.until("23:05").shut(), len(run.touched())) == ([], 4)
    run.load |= {"ac": 0.0005, run.touched()[0]: None}
    assert run.wait(70).shut() == ["ac"]
    assert "telemetry has it at 10.0%" in run.until("23:10:05").status()["kept_awake"]["bd"]


def test_a_shut_that_a_crash_kept_back_is_not_sent_to_a_link_that_is_in_use_again(bench):
    run = bench(NIGHT + WAITS)
    run.routers.certain_faults["shut"] = "ignore"
    run.until("23:00:12").kill()
    run.routers.certain_faults.clear()
    run.routers.seen["ac"] = BUSY
    assert len(run.start().wait(20).shut()) == 3
    assert "ac" not in run.shut()


def test_a_drain_that_restarts_the_adjacency_is_no_failure(bench):
    run = bench(NIGHT + WAITS)
    run.routers.after = lambda: run.routers.failed.update(run.touched())
    run.until("23:00:05").routers.after = run.routers.failed.clear
    run.routers.failed.clear()
    assert (run.wait(9).shut(), len(run.wait(3).shut()), run.daemon.board.journal.trips) == ([], 4, {})


@pytest.mark.parametrize("objection", ["damage", "miswired"])
def test_a_link_that_is_unsafe_to_shut_is_never_touched_and_sleeps_once_mended(bench, objection):
    run = bench(NIGHT + "on_stop: keep\n")
    run.routers.seen["ac"] = {objection: ("why; how",)}
    assert run.until("23:01").shut() == plan_keeping(run, "ac")
    assert (run.status()["kept_awake"], steps_of(run, "ac")) == ({"ac": "why; how"}, [])
    assert sorted(run.daemon.board.state.plan.plan.asleep) == run.shut()
    calls = len(run.routers.calls)
    run.stop()
    assert len(run.start().wait(60).routers.calls) == calls, "an upgrade switches nothing"
    run.routers.seen.clear()
    assert ("ac" in run.wait(15).shut(), run.status()["kept_awake"]) == (True, {})


def test_damage_that_appears_in_mid_drain_stops_the_shut(bench):
    run = bench(NIGHT + WAITS).until("23:00:08")
    run.routers.seen["ac"] = {"damage": ("an address",)}
    assert steps_of(run.wait(60), "ac") == ["drain", "restore"]


def test_damage_to_a_link_that_is_awake_anyway_switches_nothing(bench):
    run = bench(NIGHT + "planning: {keep_awake: [da]}\n").until("23:01")
    run.routers.seen = {link: {"damage": ("an address",)} for link in ("cd", "da")}
    assert (len(run.wait(60).routers.calls), list(run.status()["kept_awake"])) == (2, ["cd"])


def test_a_link_is_awake_only_once_it_forwards(bench):
    run = bench(NIGHT + WAITS).until("23:01")
    run.routers.seen["ac"] = {"not_forwarding": ("the kernel lacks it",)}
    status = run.set_clock("06:00").wait(40).set_clock("23:00").wait(5).status()
    assert (status["waking"], status["not_forwarding"], run.shut()) == (
        ["ac"],
        {"ac": "the kernel lacks it"},
        [],
    )
    assert status["reason"] == "ac will not wake: the kernel lacks it"
    assert steps_of(run, "ac").count("restore") > 3, "each is the driver's chance to repair it"
    run.routers.seen.clear()
    assert len(run.wait(15).shut()) == 4


def test_leftovers_are_reported_and_left_alone_and_sleepers_are_none(bench, caplog):
    run = bench().until("23:01")
    assert run.status()["leftovers"] == {}
    end = run.ends("cd")[0]
    end.shut, end.metric = True, DRAINED
    assert (list(run.wait(30).status()["leftovers"]), steps_of(run, "cd")) == (["cd"], [])
    assert caplog.text.count("cd must be mended: it is drained, and mmcfs has no record") == 1
    end.shut, end.metric = False, end.own_metric
    assert run.wait(11).status()["leftovers"] == {}


def test_a_drivers_warning_is_logged_once_before_any_sleep(bench, caplog):
    run = bench()
    run.routers.seen = {link: {"warnings": ("a: beware",)} for link in ("ac", "da")}
    assert (run.wait(40).touched(), caplog.messages.count("a: beware")) == ([], 1)


def test_every_transition_in_the_table_happens(bench):
    """The bench checks the other half in every timeline: that no other one does."""
    run = bench(NIGHT + WAITS + "guard: {hold_down: 0}\n", start="2026-01-05T12:00Z")

    def briefly_at_night(seconds):
        run.set_clock("23:00").wait(seconds).set_clock("12:00").wait(2)

    run.wait(1).routers.certain_faults["read"] = "refuse"
    briefly_at_night(2)  # Chosen, and never read.
    run.routers.certain_faults.clear()
    run.disk_is_full = True
    briefly_at_night(2)  # The drain is never stored.
    run.disk_is_full = False
    run.wait(10).set_clock("23:00").wait(5).disk_is_full = True
    briefly_at_night(10)  # Nor the shut.
    run.disk_is_full = False
    run.wait(10)
    briefly_at_night(5)
    for end in run.set_clock("23:00").wait(15).ends("ac"):
        end.metric = end.own_metric
    briefly_at_night(0)  # Nothing is left to restore.
    run.routers.certain_faults["shut"] = "refuse"
    briefly_at_night(15)
    run.ends("ac")[0].shut = True  # It takes effect after all.
    # The one that takes a second host is in test_standby.py.
    assert (run.wait(60).touched(), TABLE ^ run.transitions) == ([], {("shut", "awake")})


@pytest.mark.slow
def test_check_warns_of_new_single_points_of_failure_only_with_a_real_driver(ring, write, mmcfs):
    write("token", "t")
    real = "telemetry: none\ndriver: {type: webhook, url: 'http://127.0.0.1:1', token_file: token}\n"
    outcomes = [
        mmcfs("check", write("c.yaml", f"topology: ring.csv\n{NIGHT}{keys}"))
        for keys in (real, real + "planning: {redundant: true}\n", "")
    ]
    assert [(each.status, "single points" in each.out) for each in outcomes] == [
        (0, True),
        (0, False),
        (0, False),
    ]
    assert "at alpha 0.4, sleeping makes single points of failure of" in outcomes[0].out

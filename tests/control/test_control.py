"""Short timelines of the real daemon against routers in memory."""

import hashlib
import json
import shutil
from itertools import pairwise
from pathlib import Path
from unittest.mock import patch

import pytest
from support.bench import LINKS, LINKS_WITH_PORTS, NIGHT, TELEMETRY, Bench
from support.fake_routers import DRAINED
from support.project import STORED

from mmcfs_daemon import InputError, read_topology

SLOW = "switching: {drain_time: 10, wake_time: 60, timeout: 30}\n"
GUARDED = NIGHT + TELEMETRY + "guard: {max_age: 20, hold_down: 100}\n"


def night(started):
    """The bench at 23:01, and the links that then sleep."""
    sleepers = started.until("23:01").shut()
    assert len(sleepers) == 4
    return started, sleepers


def awake_link(started):
    return min(started.known_links.keys() - started.touched())


def trips(started):
    return dict(started.daemon.board.journal.trips)


def steps(started):
    return [str(step) for _, step, _ in started.routers.calls]


def test_a_night_drains_waits_shuts_and_is_awake_again_when_the_window_ends(bench, caplog):
    run = bench(NIGHT + SLOW, wake_delay=60)
    assert run.until("22:59:59").touched() == []
    sleepers = run.until("23:00:05").touched()
    assert (run.shut(), run.status()["draining"], run.status()["asleep"]) == ([], sleepers, [])
    assert {end.metric for link in sleepers for end in run.ends(link)} == {DRAINED}
    assert run.until("23:00:12").shut() == run.status()["asleep"] == sleepers
    assert run.set_clock("05:58:00").until("05:58:49").shut() == sleepers
    assert (run.until("05:59:40").shut(), run.status()["waking"]) == ([], sleepers)
    assert {end.metric for link in sleepers for end in run.ends(link)} == {DRAINED}
    assert (run.until("05:59:59").touched(), run.stored()) == ([], {})
    assert steps(run.wait(600)) == ["drain", "shut", "enable", "restore"]
    names = f"({', '.join(sleepers)})"
    assert [line for line in caplog.messages if line.endswith(names)] == [
        f"draining 4 links: window night is open, at alpha 0.4 {names}",
        f"put 4 links to sleep: window night is open, at alpha 0.4 {names}",
        f"waking 4 links: window night ends at 06:00 {names}",
        f"woke 4 links: window night ends at 06:00 {names}",
    ]


def test_each_link_starts_waking_by_its_own_wake_time(bench):
    links = "id,source,target,capacity,wake_time\nbig,a,b,100G,\nslow,a,b,10G,300\nquick,a,b,10G,20\n"
    run = bench(links=links).until("23:01").set_clock("05:50")
    assert [run.until(clock).shut() for clock in ("05:54:49", "05:54:51", "05:59:29", "05:59:31")] == [
        ["quick", "slow"],
        ["quick"],
        ["quick"],
        [],
    ]


def test_no_link_goes_to_sleep_just_before_it_is_needed(bench):
    assert steps(bench(NIGHT + SLOW, start="2026-01-05T05:58Z").wait(200)) == []


def test_sleeping_is_paced_and_waking_is_not(bench):
    run = bench(NIGHT + "switching: {batch_size: 1, batch_interval: 30}\n")
    assert [len(run.until(f"23:0{clock}").shut()) for clock in ("0:29", "0:31", "1:01", "1:31")] == [
        1,
        2,
        3,
        4,
    ]
    run.set_clock("06:00").wait(2)
    assert [(step, len(links)) for _, step, links in run.routers.calls[8:]] == [("enable", 4), ("restore", 4)]


def test_a_change_of_plan_wakes_before_it_sleeps_and_touches_only_the_difference(bench):
    # At 0.7 only the two small links can sleep. At 0.3 least power keeps one of them and sleeps a big one.
    links = "id,source,target,capacity,watts\nbig,a,b,60G,50\nx,a,b,30G,1\ny,a,b,5G,2\nz,a,b,5G,2\n"
    windows = "schedule: [{from: 23:00, to: 23:05, alpha: 0.6}, {from: 23:05, to: 06:00, alpha: 0.3}]\n"
    run = bench(
        windows + "planning: {objective: power}\nswitching: {wake_time: 20}\n", links=links, wake_delay=45
    )
    assert (run.until("23:04").shut(), run.until("23:05:10").touched()) == (["x", "y", "z"], ["x", "y", "z"])
    assert run.until("23:06").touched() == ["big", "y", "z"]
    assert [(step, links) for _, step, links in run.routers.calls[2:]] == [
        ("enable", ["x"]),
        ("restore", ["x"]),
        ("drain", ["big"]),
        ("shut", ["big"]),
    ]


def test_a_freeze_is_woken_for_in_time_and_a_match_raises_alpha(bench):
    dated = """exceptions:
      - {name: match, from: 2026-01-05 22:00, to: 2026-01-05 23:10, alpha: 0.9}
      - {name: freeze, from: 2026-01-06}\n"""
    run = bench(NIGHT + SLOW + dated, wake_delay=60)
    assert (run.until("23:05").shut(), run.status()["window"]) == (["ac", "bd"], "match")
    assert len(run.until("23:11").shut()) == 4
    assert run.set_clock("23:57").until("00:00").touched() == []
    assert run.wait(2).status()["reason"] == "exception freeze keeps every link awake"


@pytest.mark.parametrize("clock", ["12:00", "22:00"])
def test_a_clock_step_either_way_stalls_nothing(bench, clock):
    run, sleepers = night(bench(NIGHT + SLOW))
    assert run.set_clock(clock).wait(3).touched() == []
    assert run.set_clock("02:00").wait(13).shut() == sleepers


def test_a_failed_solve_leaves_links_awake_and_is_tried_again(tmp_path):
    with Bench(tmp_path, NIGHT) as run:
        run.solver_works = False
        assert (run.start().until("23:01").touched(), run.status()["reason"]) == (
            [],
            "window night has no plan yet",
        )
        run.solver_works = True
        assert len(run.wait(120).shut()) == 4


def test_sleep_starts_only_within_alpha_and_then_goes_on_up_to_the_limit(bench):
    run = bench(GUARDED + "switching: {batch_size: 1, batch_interval: 30}\n")
    run.load["cd"] = 0.41
    assert (run.until("23:02").touched(), run.status()["reason"]) == ([], "cd is at 41%, above alpha 0.4")
    run.load["cd"] = 0.4
    assert len(run.wait(6).shut()) == 1
    run.load = {"*": 0.1, "cd": 0.6, "ac": 0.8}
    assert (len(run.wait(100).shut()), trips(run)) == (4, {})
    run.load["*"] = 0.8
    assert (len(run.wait(100).shut()), trips(run)) == (4, {})
    assert run.status()["traffic_headroom"] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("cause", "seconds", "reason"),
    [
        ("surge", 5, "{} is at 87%, above the 80% limit"),
        ("missing", 5, "telemetry has no data for {}"),
        ("nan", 5, "telemetry has no data for {}"),
        ("stale", 21, "telemetry is more than 20 s old"),
        ("unreadable", 61, "the driver cannot read {}"),
    ],
)
def test_doubt_wakes_every_link_and_holds_down(bench, caplog, cause, seconds, reason):
    run, sleepers = night(bench(GUARDED))
    link = awake_link(run)
    run.load[link] = {"surge": 0.87, "missing": None, "nan": float("nan")}.get(cause, 0.1)
    run.prometheus_is_up = cause != "stale"
    run.routers.unreachable = {link} if cause == "unreadable" else set()
    assert run.wait(seconds + 0.1).touched() == []
    assert f"woke 4 links: {reason.format(link)}" in caplog.text
    assert (run.wait(300).touched(), trips(run)) == ([], {cause.replace("nan", "missing"): 1})
    run.load[link], run.prometheus_is_up, run.routers.unreachable = 0.1, True, set()
    assert run.wait(99).touched() == []
    assert run.status()["reason"].startswith("holding down")
    assert run.wait(15).shut() == sleepers


def test_one_failed_query_wakes_nothing(bench):
    run, sleepers = night(bench(GUARDED))
    run.prometheus_is_up = False
    run.wait(12).prometheus_is_up = True
    assert (run.wait(60).shut(), trips(run)) == (sleepers, {})


def test_a_load_that_sleeping_itself_causes_flaps_ever_more_slowly(bench):
    run = bench(GUARDED)
    run.routers.after = lambda: run.load.update({"*": 0.9 if run.shut() else 0.3})
    starts = [when for when, step, _ in run.wait(1800).routers.calls if step == "drain"]
    assert [round(later - earlier, -2) for earlier, later in pairwise(starts)] == [
        100,
        200,
        400,
        800,
    ]


@pytest.mark.parametrize("how", ["fails", "is shut", "is drained", "is down in telemetry"])
def test_a_lost_link_wakes_the_rest_and_fewer_sleep_again(bench, how):
    run, sleepers = night(bench(GUARDED))
    lost = awake_link(run)
    (run.routers.failed if how == "fails" else run.reported_down if "telemetry" in how else set()).add(lost)
    end = run.ends(lost)[0]
    end.shut, end.metric = how == "is shut", DRAINED if how == "is drained" else end.metric
    found = vars(end).copy()
    assert (set(run.wait(11).touched()) - {lost}, run.status()["down"], trips(run)) == (
        set(),
        [lost],
        {"failure": 1},
    )
    again = set(run.wait(110).shut())
    # A drain like ours may be another daemon's.
    assert again == set() if how == "is drained" else set() < again < set(sleepers)
    assert run.stop()
    assert vars(end) == found
    assert not any(lost in links for *_, links in run.routers.calls)


def test_a_link_that_comes_back_brings_the_whole_networks_plan_back(bench):
    run, sleepers = night(bench(NIGHT + "guard: {hold_down: 10}\n"))
    run.routers.failed.add(awake_link(run))
    assert run.wait(60).shut() != sleepers
    run.routers.failed.clear()
    assert (run.wait(12).shut(), run.status()["down"]) == (sleepers, [])


def test_wishes_about_a_lost_link_do_not_stop_the_next_plan(bench):
    run = bench(NIGHT + "guard: {hold_down: 10}\nplanning: {keep_awake: [ab1], min_members: {ab1: 2}}\n")
    run.routers.failed.add("ab1")
    assert "ab2" not in run.until("23:01").shut() != []


def test_a_link_that_someone_shuts_in_mid_drain_gets_its_metric_back_and_stays_shut(bench):
    run = bench(NIGHT + SLOW).until("23:00:05")
    link = run.touched()[0]
    run.ends(link)[1].shut = True
    assert run.wait(60).touched() == [link]
    assert [(end.shut, end.metric == end.own_metric) for end in run.ends(link)] == [
        (False, True),
        (True, True),
    ]


def test_the_daemon_does_not_fight_someone_who_wakes_a_link(bench):
    run, sleepers = night(bench())
    for end in run.ends(sleepers[0]):
        end.shut = False
    assert (run.wait(800).touched(), trips(run)) == ([], {"interference": 1})


def test_a_metric_changed_a_moment_before_the_window_is_the_one_restored(bench):
    run = bench().until("22:59:59.9")
    for end in run.ends("ac"):
        end.metric = end.own_metric = 77
    assert "ac" in run.wait(5).shut()
    assert (run.stop(), [end.metric for end in run.ends("ac")]) == (True, [77, 77])


def test_a_command_that_reports_success_without_effect_is_retried_and_then_given_up(bench, caplog):
    run = bench(NIGHT + SLOW)
    run.routers.deaf.add("ac")
    assert (run.until("23:00:29").status()["draining"], steps(run).count("drain")) == (["ac"], 5)
    assert (run.wait(5).touched(), trips(run)) == ([], {"driver": 1})
    assert "ac did not drain within 30 s" in caplog.text


@pytest.mark.parametrize("killed", [False, True])
def test_a_shut_that_times_out_and_lands_after_the_wake_is_undone(bench, killed):
    run = bench(NIGHT + SLOW)
    run.routers.certain_faults["shut"] = "hang"
    assert steps(run.until("23:00:12"))[-1] == "shut"
    run.set_clock("12:00")
    if killed:
        run.kill()
        run.start()
    assert run.wait(27).touched() == []
    for end in run.ends("ac"):
        end.shut = True
    assert (run.wait(60).touched(), run.stored()) == ([], {})


def test_a_reading_from_before_the_drain_does_not_pass_for_a_wake(bench):
    run = bench(NIGHT + SLOW)

    def change_of_mind():
        run.routers.certain_faults["read"] = "refuse"
        run.routers.certain_faults["restore"] = "ignore"
        run.set_clock("12:00")

    run.routers.after = change_of_mind
    assert len(run.until("23:00:20").touched()) == 4
    run.routers.after = run.routers.certain_faults.clear
    run.routers.certain_faults.clear()
    assert run.wait(40).touched() == []


def test_a_link_that_will_not_wake_is_tried_for_ever_and_nothing_else_sleeps(bench, caplog):
    run, _ = night(bench(NIGHT + SLOW))
    run.routers.deaf.add("ac")
    assert (run.set_clock("06:00").wait(100).touched(), run.status()["overdue"]) == (["ac"], ["ac"])
    assert (run.set_clock("23:00").wait(300).touched(), run.status()["reason"]) == (
        ["ac"],
        "ac will not wake",
    )
    assert caplog.text.count("1 link did not wake in time") == 1
    run.routers.deaf.clear()
    assert len(run.wait(50).shut()) == 4


def test_a_link_that_died_in_its_sleep_counts_as_down_and_stays_drained_until_it_is_up(bench):
    run, _ = night(bench(NIGHT + SLOW + "guard: {hold_down: 10}\n"))
    run.routers.failed.add("ac")
    assert (run.set_clock("06:00").wait(100).status()["down"], run.ends("ac")[0].metric) == (["ac"], DRAINED)
    assert run.set_clock("23:00").wait(60).shut()
    run.routers.failed.clear()
    assert run.set_clock("06:00").wait(5).touched() == []


def test_each_device_gets_one_visit_for_all_its_links(bench):
    run, _ = night(bench(links=LINKS_WITH_PORTS))
    assert [(device, len(links)) for device, step, links in sorted(run.routers.calls) if step == "drain"] == [
        ("a", 2),
        ("b", 3),
        ("c", 2),
        ("d", 1),
    ]


def test_a_router_that_hangs_delays_no_link_between_the_others(bench):
    run, _ = night(bench(links=LINKS_WITH_PORTS))
    run.routers.hung_devices.add("d")
    run.set_mode("wake-all")
    assert run.wait(2).touched() == ["bd"]
    run.routers.hung_devices.clear()
    assert run.wait(25).touched() == []


def test_a_port_that_its_router_refuses_keeps_no_other_shut(bench):
    run, _ = night(bench(links=LINKS_WITH_PORTS))
    run.routers.refused_ports.add(("b", "bd"))
    run.set_mode("wake-all")
    assert run.wait(5).touched() == ["bd"]


@pytest.mark.parametrize("restart", [False, True])
def test_an_end_that_was_enabled_is_not_enabled_again_while_the_other_cannot_be_reached(bench, restart):
    run, _ = night(bench(links=LINKS_WITH_PORTS))
    run.routers.hung_devices.add("d")
    run.set_mode("wake-all")
    near, far = run.wait(25).ends("bd")
    assert (near.shut, far.shut) == (False, True)
    near.shut = True
    if restart:
        run.kill()
        run.start()
    run.wait(100).routers.hung_devices.clear()
    assert (run.wait(100).stored(), near.shut, far.shut) == ({}, True, False)
    assert (near.metric, far.metric) == (near.own_metric, far.own_metric)


def test_a_metric_that_someone_changes_at_one_end_in_mid_drain_stands(bench):
    run = bench(NIGHT + SLOW).until("23:00:05")
    end = run.ends("ac")[0]
    end.metric = end.own_metric = 500
    assert (run.wait(60).touched(), trips(run)) == ([], {"interference": 1})


@pytest.mark.parametrize("paused", [False, True])
def test_each_batch_is_admitted_by_the_load_that_the_last_one_left(bench, paused):
    run = bench(GUARDED + "switching: {batch_size: 1, batch_interval: 30}\n").until("23:00:05")
    run.set_mode("paused" if paused else "running")
    run.load = {"*": 0.75, "ac": 0.8, "bd": 0.8}
    run.wait(20).set_mode("running")
    assert run.wait(120).shut() == ["ab2", "ac"]
    assert run.status()["reason"] == "sleeping could take bc1 to 150%, above its limit of 100%"


def test_the_last_member_of_a_bundle_still_counts_as_one(bench):
    links = "id,source,target,capacity\nab1,a,b,1G\nab2,a,b,1G\nbc,b,c,100G\nca,c,a,100G\n"
    run = bench(NIGHT + "guard: {hold_down: 10}\nplanning: {min_members: 1}\n", links=links)
    run.routers.failed.add("ab1")
    assert (run.until("23:01").shut(), run.status()["reason"]) == ([], "window night is open, at alpha 0.4")


def test_a_link_that_is_down_is_listed_as_waking_until_it_has_its_metric(bench):
    run = bench(NIGHT + SLOW).until("23:00:05")
    run.routers.failed.add("ac")
    run.routers.deaf.add("ac")
    assert [run.wait(5).status()[key] for key in ("down", "waking")] == [["ac"], ["ac"]]


def test_an_overdue_link_can_be_forgotten_and_no_other(bench):
    run, _ = night(bench())
    assert not run.do(run.daemon.forget("ac", "noc"))
    run.routers.unreachable.add("ac")
    run.write(links=LINKS.replace("ac,a,c,10G\n", ""))
    assert (run.wait(100).status()["overdue"], len(run.shut())) == (["ac"], 4)
    assert run.do(run.daemon.forget("ac", "noc"))
    assert (run.stop(), run.stored()) == (True, {})


@pytest.mark.parametrize("row", ["", "renamed,a,c,10G\n", "ac,b,d,10G\n"])
def test_a_link_that_leaves_the_topology_or_moves_is_woken_first(bench, row):
    run, _ = night(bench(NIGHT + SLOW, wake_delay=60))
    old = run.known_links["ac"]
    run.write(links=LINKS.replace("ac,a,c,10G\n", row))
    assert "ac" in run.wait(10).status()["waking"]
    assert (run.wait(120).routers.is_untouched(old), bool(run.shut()), trips(run)) == (True, True, {})
    assert steps(run)[2:] == ["enable", "restore", *["drain", "shut"] * bool(row)]


def test_a_reload_and_a_restart_end_in_the_same_state(bench):
    run, first = night(bench())
    run.write(NIGHT.replace("0.4", "0.7"))
    reloaded = run.wait(5).shut()
    run.stop()
    assert run.start().wait(5).shut() == reloaded != first
    run.write(NIGHT)
    assert run.wait(5).shut() == first


def test_a_file_that_is_still_being_written_is_not_taken(bench):
    run, sleepers = night(bench())
    for rows in range(2, 10):
        run.write(links="".join(LINKS.splitlines(keepends=True)[:rows]))
        assert run.wait(0.9).status()["links"] == 8
    assert (run.wait(5).shut(), steps(run)) == (sleepers, ["drain", "shut"])


def test_a_config_map_swap_is_seen(bench, tmp_path):
    for name, alpha in (("old", "0.4"), ("new", "0.9")):
        (tmp_path / name).mkdir()
        (tmp_path / name / "c.yaml").write_text("topology: links.csv\n" + NIGHT.replace("0.4", alpha))
    shutil.copystat(tmp_path / "old" / "c.yaml", tmp_path / "new" / "c.yaml")
    (tmp_path / "data").symlink_to("old")
    (tmp_path / "c.yaml").symlink_to("data/c.yaml")
    run, _ = night(bench(None))
    (tmp_path / "next").symlink_to("new")
    (tmp_path / "next").replace(tmp_path / "data")
    assert run.wait(4).status()["alpha"] == 0.9


def test_mending_a_file_that_only_the_refused_config_names_brings_a_reload(bench, tmp_path):
    run, sleepers = night(bench())
    (tmp_path / "c.yaml").write_text("topology: other.csv\n" + NIGHT)
    assert "no such file" in run.wait(4).status()["reload_error"]
    (tmp_path / "other.csv").write_text(LINKS)
    assert (run.wait(4).status()["reload_error"], run.shut(), len(steps(run))) == (None, sleepers, 2)


def test_files_are_not_watched_if_the_config_says_so(bench):
    run, _ = night(bench(NIGHT + "reload_on_change: false\n"))
    run.write(NIGHT.replace("0.4", "0.9"))
    assert run.wait(60).status()["alpha"] == 0.4


def test_a_pause_keeps_what_sleeps_adds_nothing_survives_a_restart_and_never_blocks_waking(bench):
    run = bench(NIGHT + "switching: {batch_size: 2, batch_interval: 20, drain_time: 10}\n").until("23:00:25")
    assert (len(sleepers := run.shut()), len(run.touched()), run.set_mode("paused")) == (2, 4, True)
    assert run.wait(60).touched() == sleepers
    run.kill()
    assert (run.start().wait(60).touched(), run.status()["mode"]) == (sleepers, "paused")
    assert run.set_clock("06:00").wait(2).touched() == []
    assert run.set_clock("23:00").wait(60).touched() == []
    run.set_mode("running")
    assert len(run.wait(60).shut()) == 4


def test_wake_all_lasts_through_a_pause_and_a_restart_until_resume(bench):
    run, sleepers = night(bench())
    assert (run.set_mode("wake-all"), run.set_mode("paused"), run.wait(1).touched()) == (True, True, [])
    run.stop()
    assert (run.start().wait(60).touched(), run.status()["mode"]) == ([], "wake-all")
    run.set_mode("running")
    assert run.wait(1).shut() == sleepers


def test_stopping_waits_for_slow_optics_and_says_if_a_link_is_left(bench):
    run, sleepers = night(bench(NIGHT + SLOW, wake_delay=60))
    assert (run.stop(), run.touched()) == (True, [])
    assert run.start().wait(20).shut() == sleepers
    run.routers.unreachable.add("ac")
    assert (run.stop(), run.touched(), list(run.stored())) == (False, ["ac"], ["ac"])


def test_an_upgrade_switches_nothing(bench):
    run, sleepers = night(bench(GUARDED + "on_stop: keep\n"))
    assert run.stop()
    run.solver_works = False
    assert (run.wait(30).start().wait(60).shut(), steps(run), trips(run)) == (sleepers, ["drain", "shut"], {})


def test_a_hold_down_survives_a_restart(bench):
    run, _ = night(bench(GUARDED))
    run.load["*"] = 0.9
    run.wait(6).kill()
    run.load["*"] = 0.1
    assert (run.start().wait(95).touched(), len(run.wait(10).shut())) == ([], 4)


@pytest.mark.slow
@pytest.mark.parametrize("restart_at", ["02:00", "12:00"])
def test_a_kill_after_any_write_or_command_strands_nothing(tmp_path_factory, restart_at):
    config, effects = NIGHT + "switching: {drain_time: 2, wake_time: 3}\ndriver: {timeout: 1}\n", 0
    while True:
        with Bench(tmp_path_factory.mktemp("kill"), config, "2026-01-05T22:59:58Z", wake_delay=3) as run:
            run.start().effects_left = (effects := effects + 1)
            sleepers = sorted(next(iter(run.plans.values())).asleep)
            if run.wait(8).set_clock("06:00").wait(8).alive:
                break
            run.kill()
            run.set_clock(restart_at).start().wait(15)
            assert run.shut() == run.touched() == (sleepers if restart_at == "02:00" else [])
            assert (run.stop(), run.touched()) == (True, [])
    # Eight interfaces in four steps, and the writes between them.
    assert effects > 40


def test_a_full_disk_puts_no_link_to_sleep_and_does_not_hold_up_waking(bench):
    run = bench(NIGHT + "guard: {hold_down: 10}\n")
    run.disk_is_full = True
    assert (steps(run.until("23:02")), run.set_mode("running")) == ([], False)
    assert "no space left" in run.status()["reason"]
    run.disk_is_full = False
    assert len(run.wait(20).shut()) == 4
    run.disk_is_full = True
    assert run.set_clock("06:00").wait(1.1).touched() == []
    assert not run.stop()


DAMAGE = {
    "empty": lambda text: "",
    "cut short": lambda text: text[: len(text) // 2],
    "a digit": lambda text: text.replace('"settings": [1', '"settings": [2', 1),
    "the format's digit": lambda text: text.replace('"format": 1', '"format": 7'),
    "other JSON": lambda text: "[]",
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("copy", ["state.json", "state.copy.json"])
def test_one_damaged_copy_loses_nothing_and_sleeps_nothing(bench, tmp_path, copy, damage):
    run, _ = night(bench())
    run.kill()
    path = tmp_path / "state" / copy
    path.write_text(broken := DAMAGE[damage](path.read_text()))
    assert (run.start().wait(60).touched(), run.status()["mode"]) == ([], "wake-all")
    assert [kept.read_text() for kept in path.parent.glob("*.damaged-*")] == [broken]


def test_without_any_sound_copy_nothing_is_switched_even_after_another_restart(bench, tmp_path):
    run, sleepers = night(bench())
    run.kill()
    for path in (tmp_path / "state").glob("state*.json"):
        path.write_bytes(b"\0" * 100)
    assert run.start().wait(2000).status()["down"] == sleepers
    run.stop()
    assert (steps(run.start().wait(2000)), run.status()["state_lost"]) == (["drain", "shut"], True)
    run.set_mode("running")
    assert not run.status()["state_lost"]


def test_a_state_that_cannot_be_read_is_not_taken_for_a_damaged_one(bench, tmp_path):
    run, sleepers = night(bench())
    run.kill()
    with (
        patch.object(Path, "read_bytes", side_effect=PermissionError(13, "Permission denied")),
        pytest.raises(InputError, match="cannot read the state"),
    ):
        run.start()
    assert sorted(run.stored()) == sleepers


def test_the_state_of_the_first_format_opens_whole(tmp_path):
    (tmp_path / "state").mkdir()
    shutil.copy(STORED / "state-format-1.json", tmp_path / "state" / "state.json")
    stored = json.loads((tmp_path / "state" / "state.json").read_text())
    with Bench(tmp_path, NIGHT, "2026-01-05T12:00Z") as run:
        links = {link.id: link for link in read_topology(tmp_path / "links.csv").links}
        for record in stored["links"]:
            for end, own in zip(
                run.routers.ends(links[record["link"]["id"]]), record["settings"], strict=True
            ):
                end.own_metric, end.metric, end.shut = own, DRAINED, record["shut"]
        assert {record["step"] for record in stored["links"]} == {"drain", "shut"}
        assert (run.start().wait(30).touched(), run.status()["mode"]) == ([], "paused")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 4}, 'state format "4" is unknown'),
        ({"driver": {"type": "frr", "needs": {"igp": "isis"}}}, 'frr with {"igp": "isis"} still has 4 links'),
    ],
)
def test_a_state_that_is_not_this_daemons_to_use_is_refused_and_kept(bench, tmp_path, change, message):
    run, _ = night(bench())
    run.kill()
    for path in (tmp_path / "state").glob("state*.json"):
        document = json.loads(path.read_text()) | change
        del document["checksum"]
        checksum = hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()
        path.write_text(text := json.dumps(document | {"checksum": checksum}))
    with pytest.raises(InputError, match=message):
        run.start()
    assert path.read_text() == text

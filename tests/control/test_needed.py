"""What wakes on a failure, a surge or a reload, and in which order. The real daemon, on a jumping clock."""

import json
import re
import shutil

import pytest
from support.bench import GROUPS, MESH, TELEMETRY
from support.project import STORED

from mmcfs_daemon.config.loader import load_config
from mmcfs_daemon.control.goal import PATIENCE
from mmcfs_daemon.control.state import Step
from mmcfs_daemon.service.http.page.snapshot import snapshot

NIGHT = "schedule: [{name: night, from: 23:00, to: 06:00, alpha: 0.5}]\nplanning: {routing: ecmp}\n"
NEEDED = "guard: {wake: needed, hold_down: 300, max_age: 20}\n"
WEBHOOK = "driver: {type: webhook, url: 'http://127.0.0.1:1', token_file: token}\n"
# Two triangles that meet at c. One link of each can sleep, and neither has to do with the other.
TRIANGLES = "id,source,target,capacity,weight\n" + "".join(
    f"{ends},{ends[0]},{ends[1]},100G,1\n" for ends in ("ab", "bc", "ac", "cd", "de", "ce")
)


@pytest.fixture
def night(bench):
    def start(config=NIGHT + NEEDED + TELEMETRY, links=GROUPS, **more):
        run = bench(config, links=links, **more)
        run.routers.seen = {link: {"used_by": ()} for link in run.known_links}
        asleep = run.until("23:03").shut()
        run.routers.calls.clear()
        return run, set(asleep)

    return start


def called(run, step=Step.ENABLE):
    return [links for _, each, links in run.routers.calls if each is step]


def woken(run):
    return {link for links in called(run) for link in links}


def awake_member(run, group):
    return min(link for link in run.known_links if link.startswith(group) and link not in run.touched())


def trips(run):
    return dict(run.daemon.board.journal.trips)


@pytest.mark.parametrize("routing", ["ecmp", "best"])
def test_a_members_failure_wakes_one_other_member_and_the_hold_down_is_its_alone(night, routing):
    run, asleep = night((NIGHT + NEEDED + TELEMETRY).replace("ecmp}", f"{routing}, min_members: 2}}"))
    assert len(asleep) == 6
    run.routers.failed.add(failed := awake_member(run, "ab"))
    (helper,) = woken(run.wait(12))
    status, reason = run.status(), f"{failed} went down, and not by mmcfs"
    assert (helper[:2], status["held_awake"], status["hold_down_until"], trips(run)) == (
        "ab",
        {helper: reason},
        None,
        {"failure": 1},
    )
    assert status["reason"].startswith("window night is open")
    assert set(run.wait(900).shut()) == asleep - {helper}
    run.routers.failed.clear()
    assert (run.wait(290).status()["not_counted_on"], helper in run.shut()) == ([failed], False)
    assert (set(run.wait(30).shut()), woken(run), run.status()["held_awake"]) == (asleep, {helper}, {})


@pytest.mark.parametrize("wake", ["all", "needed"])
def test_a_link_that_has_just_flapped_is_not_counted_on(night, wake):
    run, _ = night(NIGHT + NEEDED.replace("needed", wake))
    run.routers.failed.add(failed := awake_member(run, "ab"))
    run.wait(400).routers.failed.clear()
    before = run.shut()
    assert (run.wait(200).shut(), sum(link.startswith("ab") for link in before)) == (before, 1)
    run.kill()
    assert run.start().wait(200).shut() == before
    run.routers.calls.clear()
    run.routers.failed.add(failed)
    assert bool(woken(run.wait(20))) == (wake == "all")


def test_a_failure_that_the_state_can_bear_wakes_nothing(night):
    run, asleep = night(links=GROUPS + "leaf,a,z,100G,1,\n")
    run.routers.failed.add("leaf")
    assert (set(run.wait(60).shut()), called(run), trips(run)) == (asleep, [], {})


def test_a_failure_wakes_only_the_links_of_its_own_region_whatever_their_place_in_the_order(night):
    run, asleep = night(links=TRIANGLES)
    first, second = run.daemon.board.state.order.links
    region = {"ab", "bc", "ac"} if first in ("ab", "bc", "ac") else {"cd", "de", "ce"}
    run.routers.failed.add(min(region - asleep))
    assert (run.wait(30).shut(), called(run)) == ([second], [[first]])
    run.routers.failed.clear()
    assert (set(run.wait(400).shut()), called(run)) == (asleep, [[first]])
    assert run.status()["retention"] == 0.5


@pytest.mark.parametrize(("share", "count"), [(0.85, 1), (1.3, 2)])
def test_a_surge_wakes_the_members_that_its_group_lacks(night, share, count):
    run, asleep = night()
    run.group_load["bc"] = 2 * share
    assert ([link[:2] for link in woken(run.wait(15))], trips(run)) == (["bc"] * count, {"surge": 1})
    # They would only trip the guard again.
    assert len(run.wait(900).shut()) == 6 - count
    assert run.status()["reason"].endswith("above its limit of 80%")
    run.group_load.clear()
    assert set(run.wait(30).shut()) == asleep


def test_a_link_that_is_above_the_guards_limit_does_not_go_to_sleep(night):
    run, asleep = night(NIGHT + NEEDED + TELEMETRY, TRIANGLES)
    first = run.daemon.board.state.order.links[0]
    run.set_clock("12:00").wait(60).load[first] = 0.85
    run.wait(10).set_clock("23:00")
    assert all(first not in run.wait(1).daemon.board.state.sleepers for _ in range(30))
    run.load[first] = 0.1
    assert set(run.wait(30).shut()) == asleep


def test_a_member_that_stays_hot_by_uneven_hashing_gets_one_more_at_a_time(night):
    run, _ = night()
    run.load[awake_member(run, "bc")] = 0.9
    assert [len(woken(run.wait(seconds))) for seconds in (10, 10, 20, 60)] == [1, 1, 2, 2]


@pytest.mark.parametrize(("routing", "count"), [("ecmp", 1), ("best", 2)])
def test_a_surge_on_a_single_link_wakes_what_may_add_to_it(night, routing, count):
    run, asleep = night((NIGHT + NEEDED + TELEMETRY).replace("ecmp", routing), TRIANGLES)
    run.load[min({"ab", "bc", "ac"} - asleep)] = 0.9
    assert (len(woken(run.wait(15))), woken(run) >= asleep & {"ab", "bc", "ac"}) == (count, True)
    run.load = {"*": 0.1}
    assert len(run.wait(250).shut()) == 2 - count
    assert set(run.wait(90).shut()) == asleep
    run.load[min({"ab", "bc", "ac"} - asleep)] = 0.9
    run.wait(15).load = {"*": 0.1}
    assert (len(run.wait(550).shut()), len(run.wait(90).shut())) == (2 - count, 2)


@pytest.mark.parametrize("cause", ["stale", "missing", "unreadable", "storage", "interference"])
def test_being_blind_still_wakes_every_link(night, cause):
    run, asleep = night()
    link = awake_member(run, "ab")
    run.prometheus_is_up, run.disk_is_full = cause != "stale", cause == "storage"
    run.load[link] = None if cause == "missing" else 0.1
    (
        run.routers.unreachable
        if cause == "unreadable"
        else run.routers.failed
        if cause == "storage"
        else set()
    ).add(link)
    run.ends(min(asleep))[0].shut = cause != "interference"
    assert (run.wait(80).shut(), cause in trips(run), run.daemon.board.state.hold_down is not None) == (
        [],
        True,
        True,
    )


def test_all_doubts_count_and_each_names_its_links(night, caplog):
    run, _ = night(NIGHT + TELEMETRY)
    failed, hot, also_hot = (awake_member(run, group) for group in ("ab", "bc", "ac"))
    run.reported_down.add(failed)
    run.load |= {hot: 0.95, also_hot: 0.9}
    assert trips(run.wait(6)) == {"failure": 1, "surge": 1}
    (record,) = (each for each in caplog.records if getattr(each, "fields", {}).get("trip"))
    assert (
        record.fields["reason"]
        == f"{failed} went down, and not by mmcfs; {hot} is at 95%, above the 80% limit"
    )
    assert record.fields["about"] == (failed, hot, also_hot)


@pytest.mark.parametrize("trouble", ["slow", "broken"])
def test_without_a_proof_in_time_every_link_wakes(night, trouble):
    run, asleep = night(NIGHT + NEEDED + "driver: {poll_interval: 1}\n")
    run.proof_delay, run.prover_works = 100 * (trouble == "slow"), trouble == "slow"
    run.routers.failed.add(awake_member(run, "ab"))
    assert (set(run.wait(PATIENCE - 1).shut()), run.status()["worst_utilization"]) == (asleep, {})
    assert "waits for a proof" in run.status()["reason"]
    assert (run.wait(4).shut(), trips(run)) == ([], {"failure": 1})
    run.proof_delay, run.prover_works = 0, True
    assert len(run.wait(400).shut()) == 5


def test_nothing_goes_on_towards_sleep_while_a_proof_is_awaited(bench):
    run = bench(NIGHT + NEEDED + "switching: {drain_time: 10}\ndriver: {poll_interval: 1}\n", links=GROUPS)
    run.until("23:00:03").proof_delay = 100
    run.routers.failed.add(awake_member(run, "ab"))
    assert (run.wait(12).touched(), called(run, Step.SHUT)) == ([], [])


@pytest.mark.parametrize(
    ("links", "alpha"), [(GROUPS, 0.5), (TRIANGLES, 0.5), (MESH, 0.3)], ids=["groups", "triangles", "mesh"]
)
@pytest.mark.parametrize("routing", ["ecmp", "best"])
def test_one_more_link_under_keep_awake_wakes_that_link(night, links, alpha, routing):
    config = NIGHT.replace("ecmp", routing).replace("0.5", str(alpha))
    run, asleep = night(config, links)
    first = run.daemon.board.state.order.links[0]
    run.write(config.replace(f"{routing}}}", f"{routing}, keep_awake: [{first}]}}"))
    run.solver_works = False
    assert (woken(run.wait(50)), set(run.shut()), trips(run)) == ({first}, asleep - {first}, {})
    run.solver_works = True
    # The new plan wakes others only where more can then sleep.
    assert woken(run.wait(60)) == {first} or len(run.shut()) >= len(asleep)
    run.kill()
    run.routers.calls.clear()
    assert run.start().wait(60).routers.calls == []


@pytest.mark.parametrize("change", ["seed", "weaker promise", "new link"])
def test_a_reload_keeps_links_asleep_while_their_proof_holds_even_without_a_new_plan(night, change):
    run, asleep = night(NIGHT + TELEMETRY)
    run.solver_works = False
    config = {
        "seed": NIGHT.replace("ecmp", "ecmp, seed: 7"),
        "weaker promise": NIGHT.replace("0.5", "0.25"),
    }.get(change, NIGHT)
    run.write(config + TELEMETRY, GROUPS + "new,a,z,100G,1,\n" * (change == "new link"))
    assert (set(run.wait(50).shut()), run.routers.calls, trips(run)) == (asleep, [], {})
    run.solver_works = True
    assert (len(run.wait(100).shut()), called(run)) == (9 if change == "weaker promise" else 6, [])


def test_a_reload_to_a_stronger_promise_wakes_what_is_no_longer_proved(night):
    run, _ = night(NIGHT)
    run.solver_works = False
    run.write(NIGHT.replace("0.5", "0.75"))
    assert sorted(link[:2] for link in run.wait(5).shut()) == ["ab", "ac", "bc"]


def test_a_new_link_that_is_never_seen_becomes_doubt(night):
    run, asleep = night(NIGHT)
    run.routers.unreachable.add("new")
    run.write(links=GROUPS + "new,a,z,100G,1,\n")
    assert (set(run.wait(50).shut()), run.wait(20).shut(), trips(run)) == (asleep, [], {"unreadable": 1})


@pytest.fixture
def ordered(night):
    """The mesh asleep, with its last link the slowest to wake."""

    def start(keys=""):
        run, _ = night(NIGHT.replace("0.5", "0.3") + TELEMETRY + "switching: {wake_time: 100}\n" + keys, MESH)
        order = run.wait(600).daemon.board.state.order.links
        run.routers.slow = {order[-1]: 100}
        run.routers.calls.clear()
        return run, list(order)

    return start


@pytest.mark.parametrize("why", ["surge", "wake-all", "stop", "surge and restart", "restart without plans"])
def test_every_port_is_enabled_at_once_and_metrics_come_back_in_the_reverse_of_the_order(
    ordered, why, caplog
):
    run, order = ordered()
    if why == "restart without plans":
        run.kill()
        shutil.rmtree(run.folder / "state" / "plans")
        run.solver_works = run.prover_works = False
        run.start()
    run.load["*"] = 0.9 if "surge" in why else 0.1
    if why == "wake-all":
        run.set_mode("wake-all")
    assert why != "stop" or run.stop()
    if why == "surge and restart":
        run.wait(30).kill()
        run.start()
    assert (run.wait(300).touched(), called(run)) == ([], [sorted(order)])
    assert called(run, Step.RESTORE) == [[link] for link in reversed(order)]
    assert "outside the proved order" not in caplog.text


def test_the_order_is_left_once_a_link_is_overdue(ordered, caplog):
    run, order = ordered()
    run.routers.deaf.add(order[-1])
    run.set_mode("wake-all")
    assert (len(run.wait(150).touched()), run.wait(30).touched()) == (len(order), [order[-1]])
    assert (
        f"waking {len(order) - 1} links outside the proved order, since {order[-1]} is overdue" in caplog.text
    )


def test_the_order_is_left_where_routers_are_cut_apart(ordered, caplog):
    run, order = ordered()
    run.routers.failed |= {link for link in run.known_links if "d" in link and link not in order}
    assert run.wait(15).touched() == [order[-1]]
    assert "outside the proved order, since routers are cut apart" in caplog.text


def test_a_controller_that_cannot_enable_without_restoring_is_told_to_wake_all_and_the_log_says_so(
    ordered, tmp_path, caplog
):
    (tmp_path / "token").write_text("secret")
    run, order = ordered(WEBHOOK)
    run.set_mode("wake-all")
    run.wait(1).kill()
    assert {each["state"] for each in run.start().wait(1).daemon.board.desired()["links"]} == {"awake"}
    assert (called(run)[0], "the driver cannot enable a port and keep traffic off it" in caplog.text) == (
        sorted(order),
        True,
    )


def test_a_state_is_written_in_the_first_format_unless_it_needs_the_second(night):
    run, _ = night()

    def stored():
        return json.loads((run.folder / "state" / "state.json").read_text())

    assert stored()["format"] == 1
    run.routers.failed.add(awake_member(run, "ab"))
    (helper,) = woken(run.wait(20))
    assert (stored()["format"], list(stored()["holds"])) == (2, [helper])


def test_the_state_of_the_second_format_opens_whole(bench):
    run = bench(NIGHT + NEEDED, links=MESH)
    assert run.stop()
    for name in ("state.json", "state.copy.json"):
        shutil.copy(STORED / "state-format-2.json", run.folder / "state" / name)
    stored = json.loads((STORED / "state-format-2.json").read_text())
    store = run.daemon.board.store
    store.save(state := store.load(run.daemon.config.rules, run.now, 0.0))
    again = json.loads((run.folder / "state" / "state.json").read_text())
    # A step that was under way may yet take effect.
    stored["links"] = [each | {"unsure": not each["asleep"]} for each in stored["links"]]
    assert {key for key in stored if stored[key] != again[key]} == {"generation", "checksum"}
    assert (list(state.order.links), bool(state.hold_downs), bool(state.flapped)) == (
        stored["order"]["links"],
        True,
        True,
    )
    assert any(sleeper.out_of_turn for sleeper in state.sleepers.values())


SURVIVE = NIGHT.replace("0.5", "0.25").replace("ecmp", "ecmp, survive: true, min_members: 2")


def page(run):
    async def look():
        return snapshot(run.daemon, run.loop.time())

    return run.do(look())


@pytest.mark.parametrize("wake", ["all", "needed"])
def test_links_wake_once_a_failure_would_overload_and_sleep_again_by_the_same_rule(night, wake):
    run, asleep = night(SURVIVE + NEEDED.replace("needed", wake) + TELEMETRY)
    assert (len(asleep), run.status()["failure_safe"], run.metrics()["failure_safe"]) == (6, True, 1)
    assert "By the loads now, any one failure fits." in page(run)["cards"][1]["text"]
    # Two members at 60%, far below the guard's limit. One alone could not carry that.
    run.group_load["ab"] = 1.2
    assert (len(woken(run.wait(6))), trips(run)) == (6 if wake == "all" else 1, {"unsafe": 1})
    assert sorted(link[:2] for link in run.wait(900).shut()) == ["ab", "ac", "ac", "bc", "bc"]
    assert re.fullmatch(
        r"sleeping could, after the loss of link ab\d, take ab\d to 120%, above its limit of 100%",
        run.status()["reason"],
    )
    assert (run.status()["failure_safe"], trips(run)) == (True, {"unsafe": 1})


def test_a_failure_that_would_overload_with_all_awake_is_reported_too(night):
    run, _ = night(SURVIVE + TELEMETRY + "guard: {limit: 1}\n")
    run.load = {"*": 0.9}
    assert (run.wait(100).shut(), run.status()["failure_safe"], run.metrics()["failure_safe"]) == (
        [],
        False,
        0,
    )
    assert any(
        re.match("By the loads now, the loss of link .* to 120%", each["text"])
        for each in page(run)["alerts"]
    )


@pytest.mark.parametrize("why", ["no window", "stale", "missing", "no survive", "no telemetry"])
def test_failure_safe_is_unknown_where_the_counters_do_not_tell(night, why):
    run, _ = night((NIGHT if why == "no survive" else SURVIVE) + TELEMETRY * (why != "no telemetry"))
    run.prometheus_is_up, run.load["ab4"], run.load["ab1"] = (
        why != "stale",
        *[None if why == "missing" else 0.1] * 2,
    )
    run.set_clock("12:00" if why == "no window" else "23:30")
    assert (run.wait(200).status()["failure_safe"], "failure_safe" in run.metrics()) == (None, False)


def test_a_prover_that_fails_leaves_the_daemon_blind_to_failures(night):
    run, _ = night(SURVIVE + TELEMETRY + "guard: {hold_down: 10}\n")
    run.kill()
    run.prover_works = False
    assert (run.start().wait(3).shut(), trips(run), run.metrics()["plan_failures_total"]) == (
        [],
        {"prover": 1},
        1,
    )
    run.prover_works = True
    assert len(run.wait(200).shut()) == 6


@pytest.mark.parametrize(("off", "falls"), [(["ab1", "ab2"], False), (["ab1", "ab2", "ab3"], True)])
def test_the_controller_takes_a_group_below_its_min_links_for_gone(write, off, falls):
    write("links.csv", GROUPS.replace("lag\n", "lag,min_links\n").replace(",g\n", ",g,2\n"))
    rules = load_config(write("c.yaml", "topology: links.csv\nschedule: []\n")).rules
    assert rules.falls_without("ab1", off) == falls

"""The daemon follows the load on a triangle of groups of four. Loads are in members' capacities."""

import re

import pytest
from support.bench import GROUPS, TELEMETRY

from mmcfs_daemon.control.sizing import MOST_SLEEPS
from mmcfs_daemon.control.state import Absence
from mmcfs_daemon.service.http.page.snapshot import snapshot

FOLLOW = 'schedule: [{name: always, from: "00:00", to: "00:00", follow: 10m}]\n'
SURVIVE = "planning: {routing: ecmp, survive: true}\n"
# A dry run's counters show every link awake.
REAL = """\
driver: {type: webhook, url: 'http://127.0.0.1:1', token_file: token}
switching: {drain_time: 0, wake_time: 0, batch_interval: 0}
"""
QUIET = {"ab": 0.2, "bc": 0.2, "ac": 0.2}


@pytest.fixture
def following(bench, tmp_path):
    """With a history in which the load has always been as it is, unless ``past`` says otherwise."""

    def start(config="", load=(), past=(), links=GROUPS, schedule=FOLLOW, **more):
        now = QUIET | dict(load)
        history = past if past is None or callable(past) else lambda _: now | dict(past)
        return bench(schedule + TELEMETRY + config, links=links, group_load=now, past=history, **more).wait(
            30
        )

    return start


def awake(run):
    """In ab, bc and ac."""
    return tuple(4 - sum(link.startswith(group) for link in run.touched()) for group in ("ab", "bc", "ac"))


def in_ducts(links):
    heading, *rows = links.splitlines()
    return f"{heading},risks\n" + "".join(f"{row},{row[:2]}\n" for row in rows)


def why(run, group):
    return next(each["why"] for each in run.status()["groups"] if each["members"][0].startswith(group))


# A load of x needs (1.2 x + 0.04) / 0.8 members.
@pytest.mark.parametrize(("load", "members"), [(0, 1), (0.63, 1), (0.64, 2), (1.3, 2), (1.31, 3), (1.97, 4)])
def test_a_group_keeps_the_members_for_its_peak_and_the_margin(following, load, members):
    assert awake(following(past={"ab": load})) == (members, 1, 1)


@pytest.mark.parametrize(
    ("config", "members"),
    [("guard: {limit: 1}\n", 1), ("guard: {limit: 1}\nplanning: {max_utilization: 0.4}\n", 3), ("", 2)],
)
def test_the_lower_of_the_two_limits_counts(following, config, members):
    assert awake(following(config, load={"ab": 0.7}))[0] == members


def test_a_rise_wakes_only_what_it_needs_until_the_peak_has_left_the_span(following, caplog):
    run = following()
    run.group_load["ab"] = 0.7
    assert awake(run.wait(10)) == (2, 1, 1)
    reason = "group g needs 2 of its 4 members: its envelope is 88 Gbit/s from a to b"
    assert reason in caplog.text
    run.group_load["ab"] = 0.2
    assert awake(run.wait(590)) == (2, 1, 1)
    assert run.wait(60).shut() == [f"{group}{each}" for group in ("ab", "ac", "bc") for each in (2, 3, 4)]
    assert not any(value for name, value in run.metrics().items() if name.startswith("guard_trips"))


@pytest.mark.parametrize(("wake", "members"), [("", (2, 1, 1)), ("guard: {wake: all}\n", (4, 4, 4))])
def test_a_surge_wakes_only_its_own_group_unless_the_guard_says_all(following, wake, members):
    run = following(wake)
    run.group_load["ab"] = 0.85
    assert awake(run.wait(10)) == members


def test_a_full_member_hides_the_load_so_its_whole_group_wakes(following):
    run = following()
    run.group_load["ab"] = 1.0
    assert awake(run.wait(10)) == (4, 1, 1)


def test_no_other_member_sleeps_in_the_place_of_one_that_uneven_hashing_woke(following):
    run = following()
    del run.group_load["ab"]
    run.load |= {"ab1": 0.81, "*": 0}
    run.wait(10).load["ab1"] = 0.1
    held = run.status()["held_awake"]
    assert awake(run.wait(800))[0] == 1 + len(held) > 1
    assert awake(run.wait(200))[0] == 1


def test_a_glitch_trips_the_guard_and_is_no_peak(following):
    run = following("guard: {hold_down: 60}\n")
    run.group_load["ab"] = 1e6
    assert awake(run.wait(6)) == (4, 1, 1)
    run.group_load["ab"] = 0.2
    assert awake(run.wait(200)) == (1, 1, 1)


def test_a_gap_does_not_age_a_peak(following):
    run = following("guard: {hold_down: 60}\n", past={"ab": 1.5})
    run.prometheus_is_up = False
    assert awake(run.wait(900)) == (4, 4, 4)
    run.prometheus_is_up = True
    assert awake(run.wait(200)) == (3, 1, 1)
    assert awake(run.wait(450)) == (1, 1, 1)


def test_without_history_it_waits_for_the_span_and_says_how_long(following):
    run = following(past=None)
    reason = "window always has no history of the last 10 min, and watches for another 57[0-5] s"
    assert re.fullmatch(reason, run.status()["reason"])
    assert awake(run.wait(560)) == (4, 4, 4)
    assert awake(run.wait(30)) == (1, 1, 1)


def test_a_group_without_history_waits_alone(following):
    run = following(past=lambda ago: {"ab": 0.2, "bc": 0.2} | ({"ac": 0.2} if ago < 300 else {}))
    assert (awake(run), why(run, "ac")[:34]) == ((1, 1, 4), "its loads have yet to be seen for ")
    assert awake(run.wait(300)) == (1, 1, 1)


def test_history_that_fails_at_first_is_read_later(bench):
    run = bench(FOLLOW + TELEMETRY, links=GROUPS, group_load=QUIET, past=lambda _: 1 / 0).wait(25)
    assert awake(run) == (4, 4, 4)
    run.past = lambda _: QUIET
    assert awake(run.wait(30)) == (1, 1, 1)


@pytest.mark.parametrize("planning", ["", SURVIVE])
def test_a_restart_switches_nothing_even_if_history_and_prices_are_slow_and_the_peak_reads_lower(
    following, planning
):
    run = following(planning + "on_stop: keep\n", past={"ab": 0.64})
    before, calls = run.shut(), len(run.routers.calls)
    assert run.stop()
    run.past, run.history_delay, run.proof_delay = lambda _: QUIET | {"ab": 0.5}, 4, 6
    assert (run.start().wait(24).shut(), len(run.routers.calls)) == (before, calls)


def test_a_restart_without_history_wakes_the_members(following):
    run = following("on_stop: keep\n")
    run.stop()
    run.past = None
    assert awake(run.start().wait(10)) == (4, 4, 4)


def test_a_member_sleeps_at_most_a_few_times_a_day_and_always_wakes(following):
    run, slept = following(schedule=FOLLOW.replace("10m", "1m")), []
    for _ in range(3 * MOST_SLEEPS):
        slept += [link for link in run.shut() if link in ("ab1", "ab2")]
        run.group_load["ab"] = 0.7
        assert awake(run.wait(10))[0] >= 2
        run.group_load["ab"] = 0.2
        run.wait(170)
    assert sorted(slept) == ["ab1"] * MOST_SLEEPS + ["ab2"] * MOST_SLEEPS
    assert "the limit on switching" in why(run, "ab")


def test_groups_are_sized_for_each_others_loss_once_the_prices_are_there(following):
    run = following(SURVIVE, load={"ab": 1.6}, links=in_ducts(GROUPS), proof_delay=40)
    assert (awake(run), "waits for the prices" in run.status()["reason"]) == ((4, 4, 4), True)
    # The loss of ab brings its 1.96 to the 0.28 of each of the others.
    assert awake(run.wait(30)) == (3, 3, 3)
    assert why(run, "bc").startswith("the loss of risk ab could bring 224 Gbit/s from ")
    assert run.status()["failure_safe"] is True


def test_a_group_goes_without_a_spare_only_if_its_fall_fits_the_others(following):
    assert awake(following(SURVIVE)) == (1, 1, 1)


def test_a_group_keeps_a_spare_if_its_fall_would_overload_or_cut(following):
    spur = GROUPS + "".join(f"cd{each},c,d,100G,1,g\n" for each in (1, 2, 3))
    run = following(SURVIVE, load={"ab": 0.6, "cd": 0.01}, links=spur)
    assert (awake(run), [link for link in run.shut() if "cd" in link]) == ((2, 2, 2), ["cd3"])
    assert why(run, "ab").startswith("the loss of a member must leave room for 76 Gbit/s")


def test_a_failed_member_is_replaced_and_nothing_else_wakes(following):
    run = following(load={"ab": 0.7})
    run.routers.failed.add("ab1")
    assert [link for link in run.wait(20).shut() if link < "ac"] == ["ab4"]
    assert (awake(run)[1:], why(run, "ab").endswith(", without ab1")) == ((1, 1), True)


def test_a_failing_prover_wakes_every_member(following):
    run = following(SURVIVE)
    run.prover_works = False
    run.write(links=GROUPS.replace("100G", "200G"))
    assert awake(run.wait(30)) == (4, 4, 4)


@pytest.mark.parametrize(
    ("planning", "members"),
    [
        ("redundant: true", (2, 2, 2)),
        ("min_members: {ab1: 3}", (3, 1, 1)),
        ("keep_awake: [ab3, ab4]", (2, 1, 1)),
        ("may_sleep: [a, b]", (1, 4, 4)),
        ("routing: ecmp, loop_free: true, members_only: true", (1, 1, 1)),
    ],
)
def test_it_keeps_every_wish(following, planning, members):
    assert awake(following(f"planning: {{{planning}}}\n")) == members


def test_it_keeps_min_links_and_sleeps_the_members_that_save_most(following):
    rows = GROUPS.replace("lag\n", "lag,min_links,watts\n").splitlines()
    links = "".join(row + f",3,{9 if row[2] == '2' else 1}" * (row[:2] != "id") + "\n" for row in rows)
    assert following("planning: {objective: power}\n", links=links).shut() == ["ab2", "ac2", "bc2"]


def test_an_exception_raises_the_envelope_and_its_members_are_awake_in_time(following):
    exception = 'exceptions: [{from: "2026-01-05 23:10", to: "2026-01-05 23:12", alpha: 0.5}]\n'
    run = following(exception + "switching: {wake_time: 60}\n", wake_delay=60)
    assert awake(run.until("23:08")) == (1, 1, 1)
    assert (awake(run.until("23:10:01")), run.status()["alpha"]) == ((3, 3, 3), 0.5)
    assert awake(run.until("23:14")) == (1, 1, 1)


def test_loads_that_another_windows_sleep_has_moved_are_no_peaks(following, tmp_path):
    (tmp_path / "token").write_text("secret")
    schedule = """schedule:
      - {name: day, from: "23:20", to: "23:05", follow: 10m}
      - {name: night, from: "23:05", to: "23:20", alpha: 0.1}
    """.rstrip(" ")
    run = following(REAL, dict.fromkeys(QUIET, 0.05), {"bc": 0.7}, schedule=schedule).until("23:09")
    assert 0 in awake(run)
    run.group_load["ab"] = run.group_load["ac"] = 0.75
    run.until("23:19").group_load |= dict.fromkeys(QUIET, 0.05)
    # Nor has the peak of bc aged meanwhile.
    assert awake(run.until("23:23")) == (1, 2, 1)


def test_a_reload_keeps_the_peaks_and_reads_those_of_a_new_group(following):
    run = following(past={"ab": 1.5})
    before = run.shut()
    run.group_load["cd"], run.past = 0.2, lambda _: QUIET | {"cd": 0.7}
    run.write(links=GROUPS + "".join(f"cd{each},c,d,100G,1,g\n" for each in (1, 2, 3)))
    assert run.wait(40).shut() == [*before, "cd3"]


def test_the_metrics_the_status_and_the_page_tell_what_the_awake_members_are_sized_for(following):
    run = following(load={"ab": 1.0})
    metrics, group = run.metrics(), run.status()["groups"][0]
    assert (metrics["alpha"], metrics["retention_ratio"]) == pytest.approx((0.28 / 4, 1 / 4))
    assert metrics["headroom_ratio"] == pytest.approx(1 - 1.24 / 2)
    assert (group["awake"], group["needed"], len(group["members"])) == (2, 2, 4)

    async def page():
        return snapshot(run.daemon, run.loop.time())

    shown = run.do(page())
    assert shown["groups"][0]["why"] == "2 of 4 members awake: its envelope is 124 Gbit/s from a to b"
    assert [card["figure"] for card in shown["cards"][:2]] == [
        "Loads within their recent peaks",
        "Fits, at 62.0%",
    ]


def test_prices_are_not_kept_for_a_topology_whose_rows_are_in_another_order(following):
    heading, *rows = (GROUPS + "".join(f"cd{each},c,d,100G,1,g\n" for each in (1, 2, 3))).splitlines()
    run = following(SURVIVE, load={"ab": 1.0, "cd": 0.01}, links="\n".join([heading, *rows, ""]))
    before, calls = run.shut(), len(run.routers.calls)
    run.write(links="\n".join([heading, *reversed(rows), ""]))
    assert (run.wait(60).shut(), len(run.routers.calls), run.status()["failure_safe"]) == (
        before,
        calls,
        True,
    )


def test_a_member_that_fails_among_spares_needs_no_new_prices(following):
    run = following(SURVIVE, load={"ab": 0.7})
    run.proof_delay = 600
    run.routers.failed.add("ab1")
    assert (awake(run.wait(30))[0], run.status()["failure_safe"]) == (3, True)


SPURS = GROUPS + "ad1,a,d,100G,1,s\nbe1,b,e,100G,1,s\n"


def test_the_peaks_since_one_link_failed_outlast_the_failure_and_return_of_another(following):
    run = following(
        "guard: {hold_down: 30, max_age: 10}\n",
        load={"ad": 0.1, "be": 0.1},
        links=SPURS,
    )
    run.routers.failed.add("ad1")
    run.wait(40).group_load["ab"] = 0.7
    run.wait(10).group_load["ab"] = 0.2
    run.routers.failed.add("be1")
    assert awake(run.wait(40)) == (2, 1, 1)
    run.routers.failed.remove("be1")
    assert awake(run.wait(90)) == (2, 1, 1)


def test_with_a_link_down_nothing_is_called_proved_and_no_more_sleeps_until_its_prices_are_there(following):
    run = following(SURVIVE + "guard: {max_age: 10}\n", load={"ad": 0.1, "be": 0.1}, links=SPURS)
    before, run.proof_delay = run.shut(), 30
    run.routers.failed.add("ad1")
    status = run.wait(7).status()
    assert ("to show the new routes" in status["reason"], status["retention"]) == (True, None)
    status = run.wait(23).status()
    assert ("for the prices" in status["reason"], status["retention"], status["failure_safe"]) == (
        True,
        None,
        None,
    )
    status = run.wait(30).status()
    assert (status["retention"], status["failure_safe"], run.shut()) == (0.25, True, before)


def test_too_many_links_down_to_prove_wake_every_member(following):
    spurs = {f"s{name}": 0.01 for name in "tuvwxyz"}
    links = GROUPS + "".join(f"{name}1,a,{name},100G,1,s\n" for name in spurs)
    run = following(SURVIVE + "guard: {max_age: 10}\n", load=spurs, links=links)
    run.routers.failed.update(f"{name}1" for name in spurs)
    assert (awake(run.wait(40)), "too many to prove" in run.status()["reason"]) == ((4, 4, 4), True)


def test_a_jump_that_a_failure_would_not_fit_is_doubt_until_the_members_carry(following):
    run = following(SURVIVE + "switching: {wake_time: 60}\n", wake_delay=60)
    run.group_load |= {"ab": 0.6, "bc": 0.6}
    assert (run.wait(10).status()["failure_safe"], run.metrics()['guard_trips_total{reason="unsafe"}']) == (
        False,
        1,
    )
    assert run.wait(70).status()["failure_safe"] is True


def test_min_members_holds_where_no_other_wish_keeps_a_member(following):
    run = following("planning: {min_members: 3}\n")
    assert (awake(run), why(run, "ab")) == ((3, 3, 3), "planning.min_members asks for them")


def test_a_links_return_is_prepared_by_the_peaks_from_before_and_priced_by_the_routes_after(following):
    load = {"ad": 0.1, "be": 0.1}
    run = following(SURVIVE + "guard: {max_age: 10}\n", load, {"ab": 1.6}, in_ducts(SPURS))
    run.routers.failed.add("ad1")
    assert awake(run.wait(60)) == (3, 3, 3)
    run.routers.failed.clear()
    assert set(run.wait(30).daemon.board.state.followed.prices) == {
        Absence(),
        Absence(unreliable=frozenset({"ad1"})),
    }


def test_nothing_sleeps_while_the_history_is_being_read(following):
    run = following(past={"ab": 1.5}, history_delay=20)
    assert (awake(run), "reads the loads of the last 10 min" in run.status()["reason"]) == ((4, 4, 4), True)
    assert awake(run.wait(20)) == (3, 1, 1)


def test_a_peak_does_not_age_while_one_of_its_members_has_no_data(following):
    run = following(
        "guard: {hold_down: 10, max_age: 10}\n", past={"ab": 1.5}, schedule=FOLLOW.replace("10m", "2m")
    )
    del run.group_load["ab"]
    run.load["ab1"] = None
    run.wait(200).group_load["ab"] = 0.2
    assert awake(run.wait(40)) == (3, 1, 1)

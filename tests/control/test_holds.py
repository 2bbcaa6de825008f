"""Holds, planned work, leftovers and the history, on the real daemon."""

import json
import shutil
from datetime import timedelta

import pytest
from support.bench import GROUPS, MESH, NIGHT, TELEMETRY
from support.fake_routers import DRAINED
from support.project import STORED

from mmcfs_daemon import InputError, read_topology, verify
from mmcfs_daemon.config.loader import load_config
from mmcfs_daemon.service.http.page.snapshot import snapshot

ECMP = "planning: {routing: ecmp}\n"


def hold(run, *targets, until=None, who="noc"):
    return run.do(run.daemon.hold(targets, until, "a splice", who))


@pytest.fixture
def run(bench):
    return bench(start="2026-01-05T23:30Z").wait(5)


def test_a_hold_wakes_its_link_alone_and_release_ends_that_hold_alone(run, caplog):
    link, *others = run.shut()
    first, second = hold(run, link), hold(run, link, who="field")
    assert run.wait(5).shut() == others != []
    assert f"woke 1 link: hold {first} by noc: a splice ({link})" in caplog.messages
    assert run.do(run.daemon.release(first, "noc"))
    assert not run.do(run.daemon.release(first, "noc"))
    assert run.wait(5).shut() == others
    run.do(run.daemon.release(second, "noc"))
    assert link in run.wait(5).shut()


def test_neither_resume_nor_a_restart_ends_it(run):
    name = hold(run, "*")
    run.set_mode("wake-all")
    run.set_mode("running")
    assert run.wait(5).touched() == []
    run.kill()
    (shown,) = run.start().wait(10).status()["holds"]
    assert (run.touched(), shown["id"], shown["who"], len(shown["links"])) == ([], name, "noc", 8)
    (row,) = snapshot(run.daemon, run.loop.time())["holds"]
    assert row["why"] == "*, by noc since 23:30, until it is released: a splice"
    assert (run.metrics()["holds"], run.metrics()["links_kept_awake"]) == (1, 0)


def test_one_that_wakes_nothing_is_stored_too(bench):
    run = bench().wait(5)
    name = hold(run, "*")
    run.kill()
    assert [each["id"] for each in run.start().wait(1).status()["holds"]] == [name]


def test_a_router_is_held_with_the_links_that_it_gets_later(run):
    hold(run, "a")
    run.write(links=(run.folder / "links.csv").read_text() + "ab3,a,b,1G\n")
    assert [link for link in run.wait(20).shut() if "a" in link] == []
    assert run.shut()


@pytest.mark.parametrize("until", ["90s", "23:32", "2026-01-05 23:32"])
def test_it_ends_by_itself(run, until):
    sleepers = run.shut()
    hold(run, "*", until=until)
    assert run.wait(80).touched() == []
    assert (run.wait(45).shut(), run.status()["holds"]) == (sleepers, [])


@pytest.mark.parametrize(
    ("targets", "until", "message"),
    [
        (["ab9"], None, 'unknown link or router "ab9"'),
        ([], None, "name the links"),
        (["a"], "2026-01-04", "is over already"),
        (["a"], "2", "write it like 2h"),
        (["a"], "25:00", "not a time of day"),
    ],
)
def test_a_bad_hold_changes_nothing(run, targets, until, message):
    with pytest.raises(InputError, match=message):
        hold(run, *targets, until=until)
    assert (run.status()["holds"], list(run.daemon.board.history.commands)) == ([], [])


def test_under_ecmp_what_sleeps_on_around_it_is_proved(bench):
    run = bench(NIGHT.replace("0.4", "0.3") + ECMP, start="2026-01-05T23:30Z", links=MESH).wait(15)
    hold(run, first := run.daemon.board.state.order.links[0])
    assert first not in run.wait(30).touched()
    assert verify(
        read_topology(run.folder / "links.csv"), run.daemon.board.state.order.links, alpha=0.3, routing="ecmp"
    )


WORK = 'exceptions: [{name: splice, from: "2026-01-05 23:35", to: "2026-01-05 23:37", out_of_service: %s}]\n'
SLOW = "switching: {wake_time: 60}\n"


@pytest.mark.parametrize("planning", ["", ECMP])
def test_planned_work_finds_the_rest_safe_without_its_link_and_trips_nothing(bench, planning):
    """Of four members, two must carry. With one of those out of service, a sleeper must take its place."""
    config = NIGHT.replace("0.4", "0.5") + SLOW + planning.replace("}", ", members_only: true}")
    run = bench(config, start="2026-01-05T23:32Z", links=GROUPS, wake_delay=60).wait(10)
    usual = run.shut()
    worked_on = min({f"{usual[0][:2]}{number}" for number in "1234"} - set(usual))
    run.write(config + WORK % worked_on)
    assert run.until("23:33:00").shut() == usual
    during = run.until("23:35:00").touched()
    assert set() < set(during) < set(usual)
    topology = read_topology(run.folder / "links.csv")
    routing = "ecmp" if planning else "best"
    assert verify(topology, [*during, worked_on], alpha=0.5, routing=routing)
    run.routers.failed.add(worked_on)
    for end in run.ends(worked_on):
        end.metric = DRAINED
    status = run.wait(30).status()
    assert (run.shut(), status["down"], status["leftovers"]) == (during, [worked_on], {})
    assert status["out_of_service"] == {"splice": [worked_on]}


def test_the_links_of_a_router_are_awake_when_its_work_begins_and_sleep_again_afterwards(bench):
    run = bench(NIGHT + SLOW + WORK % "[a]", start="2026-01-05T23:32Z", wake_delay=60).wait(10)
    usual = run.shut()
    assert [link for link in usual if "a" in link]
    assert [link for link in run.until("23:35:00").touched() if "a" in link] == []
    assert run.until("23:37:30").shut() == usual


def test_work_on_an_unknown_link_is_refused(write, ring):
    with pytest.raises(InputError, match=r'c\.yaml:3: exceptions: unknown link or router "zz"'):
        load_config(write("c.yaml", "topology: ring.csv\n" + NIGHT + WORK % "zz"))


def test_a_daemon_that_finds_leftovers_sleeps_nothing_until_they_are_mended(bench):
    run = bench(NIGHT + "guard: {hold_down: 0}\n")
    end = run.ends("ac")[0]
    end.metric, end.shut = DRAINED, True
    status = run.until("23:00:30").status()
    assert (run.touched(), status["reason"].endswith("without a record, at ac")) == (["ac"], True)
    end.metric, end.shut = end.own_metric, False
    assert run.wait(30).shut()


def test_telemetry_that_is_0_everywhere_is_doubt(bench):
    run = bench(NIGHT + TELEMETRY, start="2026-01-05T23:30Z")
    run.load = {"*": 0, "cd": 1e-9}
    assert run.wait(15).shut()
    run.load = {"*": 0}
    assert (run.wait(15).touched(), run.metrics()["telemetry_usable"]) == ([], 0)
    assert run.status()["reason"].startswith("telemetry is 0 on every link")


def test_a_load_of_any_size_is_a_surge_in_a_few_words(bench):
    run = bench(NIGHT + TELEMETRY, start="2026-01-05T23:30Z").wait(5)
    run.load["cd"] = run.load["da"] = 1e297
    assert run.wait(10).status()["reason"].endswith(" is at over 10,000%, above the 80% limit")


def texts(run):
    return [entry.text for entry in run.daemon.board.history.entries]


def test_the_history_survives_a_kill_and_actions_push_out_no_command(run):
    name = hold(run, "*")
    before = texts(run.wait(6))
    run.kill()
    assert texts(run.start()) == before
    assert before[2] == f"noc ran hold {name} on *: a splice"
    history = run.daemon.board.history
    for number in range(500):
        action = history.entries[0]
        history._actions.append(action._replace(time=run.now + timedelta(seconds=number)))
    assert (len(history.entries), history.entries[0].text) == (201, before[2])


@pytest.mark.parametrize("content", ["{", '{"format": 9}', '{"format": 1, "entries": [{"time": 1}]}'])
def test_a_history_that_cannot_be_read_is_kept_and_stops_nothing(run, content):
    run.kill()
    (run.folder / "state" / "history.json").write_text(content)
    assert run.start().wait(5).status()["asleep"]
    assert (run.folder / "state" / "history.unread").read_text() == content


def test_the_stored_history_of_format_1_is_read_whole(run):
    run.kill()
    shutil.copy(STORED / "history-format-1.json", run.folder / "state" / "history.json")
    entries = [entry.as_json() for entry in run.start().daemon.board.history.entries]
    assert (
        json.loads(json.dumps(entries))
        == json.loads((STORED / "history-format-1.json").read_text())["entries"]
    )

"""Windows with an envelope: the schedule, the guard, the start of sleep, reloads and metrics."""

import json
import re
from datetime import UTC, datetime

import pytest
from support.bench import MESH, TELEMETRY

from mmcfs_daemon.config.loader import load_config
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.network.envelope import Direction
from mmcfs_daemon.service.storage.plan_store import PlanStore

NIGHT = "schedule: [{name: night, from: 23:00, to: 06:00, envelope: night.csv}]\n"
ECMP = "planning: {routing: ecmp}\n"
LINKS = [row.split(",")[0] for row in MESH.splitlines()[1:]]
LEARNED = "# Learned from loads until 2026-01-01T00:00:00Z\n"


def envelope(usual=15, **percents):
    """A keyword is a direction: ``ba`` is link ab from b."""
    ways = ((link, way) for link in LINKS for way in (link, link[::-1]))
    return "link,source,rate\n" + "".join(
        f"{link},{way[0]},{percents.get(way, usual)}G\n" for link, way in ways
    )


@pytest.fixture
def start(bench, tmp_path):
    def with_files(config, **files):
        for name, text in ({"night": envelope(ab=90, ba=90)} | files).items():
            (tmp_path / f"{name}.csv").write_text(text)
        return bench(config, links=MESH)

    return with_files


@pytest.mark.slow
def test_overlaps_and_exceptions_raise_an_envelope_link_by_link_and_each_has_a_plan(start):
    backup = ", {name: backup, from: 01:00, to: 02:00, envelope: backup.csv}]"
    game = "exceptions: [{name: game, from: 2026-01-06 01:30, to: 2026-01-06 03:00, alpha: 0.3}]\n"
    run = start(NIGHT.replace("]", backup) + game + ECMP, backup=envelope(5, dc=60))
    run.set_clock("23:59:59").wait(2)
    found = {}
    for clock in ("00:30", "01:15", "01:45", "02:30"):
        status = run.set_clock(clock).wait(5).status()
        promise = run.daemon.config.schedule.promise_at(run.now)
        shares = [
            promise.envelope.share(Direction(*way), 100e9) for way in (("ab", "a"), ("cd", "d"), ("cd", "c"))
        ]
        found[status["window"]] = [*shares, status["alpha"]]
        assert status["asleep"] == sorted(run.daemon.plan_for(promise).plan.asleep) != []
    assert found == {
        "night": [0.9, 0.15, 0.15, 0.15],
        "night+backup": [0.9, 0.6, 0.15, 0.15],
        "night+backup+game": [0.9, 0.6, 0.3, 0.3],
        "night+game": [0.9, 0.3, 0.3, 0.3],
    }
    gaps = [name for name in run.metrics() if name.startswith("plan_optimality_gap")]
    assert len(gaps) == len(run.daemon.config.schedule.promises) == 6


def test_a_link_within_its_own_envelope_does_not_trip_the_guard(start):
    run = start(NIGHT + ECMP + TELEMETRY)
    run.load["ab"] = 0.88
    assert run.until("23:01").shut()
    run.load["ab"] = 0.92
    assert (run.wait(10).shut(), run.status()["reason"]) == ([], "ab is at 92%, above its envelope of 90%")


def test_the_guard_holds_each_direction_to_its_own(start):
    run = start(NIGHT + ECMP + TELEMETRY, night=envelope(ab=90))
    run.load["ab"] = 0.88
    assert (run.until("23:01").shut(), run.status()["reason"]) == ([], "ab is at 88%, above the 80% limit")


def test_as_many_links_sleep_as_the_measured_loads_allow_inside_the_envelope_or_not(start):
    run = start(NIGHT + ECMP + TELEMETRY)
    run.load = {"*": 0.7}
    # No shortest path takes be, so nothing moves when it sleeps.
    assert run.until("23:01").shut() == ["be"]
    assert re.fullmatch(r"sleeping could take \w+ to \d+%, above its limit of 100%", run.status()["reason"])
    run.load = {"*": 0.02, "cd": 0.3}
    assert run.wait(10).shut() == sorted(run.daemon.board.state.plan.plan.asleep) != ["be"]


def test_under_the_papers_promise_the_first_links_sleep_only_within_alpha(start):
    run = start(NIGHT.replace("envelope: night.csv", "alpha: 0.15") + TELEMETRY)
    run.load = {"*": 0.02, "cd": 0.3}
    assert (run.until("23:01").shut(), run.status()["reason"]) == ([], "cd is at 30%, above alpha 0.15")
    run.load = {"*": 0.02}
    assert run.wait(10).shut()


@pytest.mark.parametrize("planning", ["routing: best", "routing: ecmp", "routing: ecmp, survive: true"])
def test_a_direction_that_has_outgrown_its_envelope_is_named_and_stops_no_sleep(start, planning):
    run = start(f"{NIGHT}{TELEMETRY}planning: {{{planning}, keep_awake: [cd]}}\n", night=envelope(dc=40))
    run.load = {"*": 0.02, "cd": 0.3}
    assert run.until("23:03").shut()
    assert run.status()["outgrown"] == [{"link": "cd", "source": "c", "factor": 2}]
    seen = run.metrics()
    assert (seen["directions_outgrown"], seen['outgrown_ratio{link="cd",source="c"}']) == (1, 2)
    run.load = {"*": 0.02}
    assert (run.wait(10).status()["outgrown"], run.metrics()["directions_outgrown"]) == ([], 0)


def test_after_routes_have_moved_the_next_step_waits_for_the_counters_and_goes_by_them(start, tmp_path):
    (tmp_path / "token").write_text("secret")
    real = "driver: {type: webhook, url: 'http://127.0.0.1:1', token_file: token}\n"
    paced = "switching: {batch_size: 2, batch_interval: 1, drain_time: 0, wake_time: 0}\n"
    run = start(NIGHT + ECMP + TELEMETRY + real + paced, night=envelope())
    run.routers.seen = {link: {"used_by": ()} for link in LINKS}
    assert len(run.until("23:01:20").shut()) == 2
    run.load = {"*": 0.75}
    assert len(run.wait(200).shut()) == 2
    assert re.fullmatch(r"sleeping could take \w+ to \d+%, above its limit of 100%", run.status()["reason"])
    run.load = {"*": 0.1}
    assert len(run.wait(10).shut()) == 4


def test_a_changed_envelope_reloads_and_a_bad_one_changes_nothing(start):
    run = start(NIGHT + ECMP, night=LEARNED + envelope())
    before, file = run.until("23:01").shut(), run.folder / "night.csv"
    seen = run.metrics()
    assert (
        seen['envelope_learned_timestamp_seconds{window="night"}']
        == datetime(2026, 1, 1, tzinfo=UTC).timestamp()
    )
    plan = run.daemon.board.state.plan.plan
    assert seen['worst_utilization_ratio{case="ecmp"}'] == pytest.approx(plan.ecmp_utilization)
    assert seen["headroom_ratio"] == pytest.approx(1 - plan.detour_utilization)
    assert seen["alpha"] == 0.15 <= seen["retention_ratio"]
    for text, cause in (
        (envelope().replace("ab,a,15G\n", ""), "no rate for ab from a"),
        (envelope() + "zz,a,1G\n", '"zz"'),
    ):
        file.write_text(text)
        assert (run.wait(5).shut(), cause in run.status()["reload_error"]) == (before, True)
    file.write_text(envelope(45))
    assert 0 < len(run.wait(10).shut()) < len(before)
    assert (run.status()["reload_error"], run.status()["envelopes_learned"]) == (None, {})


def test_a_config_loads_for_learning_before_its_envelope_exists(start):
    run = start(NIGHT)
    run.kill()
    (run.folder / "night.csv").unlink()
    with pytest.raises(InputError, match=r"c\.yaml:2: schedule\.envelope: no such file: .*mmcfs learn"):
        load_config(run.folder / "c.yaml")
    assert load_config(run.folder / "c.yaml", with_envelopes=False).envelope_files == {
        "night": run.folder / "night.csv"
    }


@pytest.mark.parametrize("change", ["none", "proof", "order", "envelope"])
def test_a_stored_plan_is_used_only_if_arithmetic_shows_the_promise(start, change):
    run = start(NIGHT + ECMP)
    ((request, plan),) = run.plans.items()
    (path,) = (run.folder / "state" / "plans").iterdir()
    stored = json.loads(path.read_text())
    stored |= {
        "none": {},
        "proof": {"ecmp_proof": None},
        "order": {"order": stored["order"][::-1]},
        "envelope": {"envelope": [each | {"rate": 1e6} for each in stored["envelope"]]},
    }[change]
    path.write_text(json.dumps(stored))
    loaded = PlanStore(run.folder / "state").load(request)
    assert (loaded and loaded.order) == (plan.order if change == "none" else None)

"""The real daemon and the real standby on one jumping clock, with calls between them that can be lost."""

import asyncio
import json
import shutil
from contextlib import contextmanager
from unittest.mock import patch

import pytest
from support.bench import MESH, Bench
from support.fake_routers import FlakyDriver, LineCard

from mmcfs_daemon.control.state import Step
from mmcfs_daemon.http_calls import HttpError
from mmcfs_daemon.service import standby, wake_all

# Every wait is as short as a lease of 12 s allows, since each second is a cycle.
CONFIG = """\
schedule: [{name: night, from: "23:00", to: "06:00", alpha: 0.3}]
standby: {daemon: 'http://127.0.0.1:1', lease: 12}
token_file: token
driver: {timeout: 1, poll_interval: 2}
guard: {hold_down: 5}
switching: {timeout: 10}
"""
ECMP = "planning: {routing: ecmp}\n"


class Pair(Bench):
    """``lost`` may hold "calls" and "replies". ``second_sees_routers`` is about the standby's driver."""

    def __init__(self, folder, config=CONFIG, **more):
        super().__init__(folder, config, "2026-01-05T23:30:00Z", **more)
        (self.folder / "token").write_text("secret")
        self.lost, self.second, self.second_sees_routers, self.second_lives = set(), None, True, True

    def __enter__(self):
        for owner in (standby, wake_all):
            self._patches.enter_context(patch.object(owner, "make_driver", self._second_driver))
        self._patches.enter_context(patch.object(standby, "post", self._call))
        return super().__enter__()

    def __exit__(self, *_):
        self.kill_standby()
        super().__exit__()

    def _second_driver(self, config):
        driver = FlakyDriver(
            config.driver, self.routers, lambda: self.second_lives and self.second_sees_routers
        )
        driver.fault = lambda call: None if self.second_sees_routers else "refuse"
        return driver

    async def _call(self, url, tls, timeout, params, headers):
        assert headers == {"Authorization": "Bearer secret"}
        if not (self._life and self.alive) or "calls" in self.lost:
            raise HttpError("cannot connect")
        reply = self.daemon.answer_standby(standby.StandbyNews(**params))
        if "replies" in self.lost:
            await asyncio.sleep(timeout)
            raise HttpError("no answer")
        return 200 if reply else 503, json.loads(json.dumps(reply))

    def start_standby(self):
        async def begin():
            keys = standby.standby_keys(self.folder / "c.yaml")
            keys.state_dir.mkdir(parents=True, exist_ok=True)
            self.second = asyncio.create_task(standby.Standby(keys).run())

        self.second_lives = True
        self.do(begin())
        return self

    def kill_standby(self):
        if self.second:
            self.second_lives = False
            assert self.second.cancel(), self.second.result()
            self.do(asyncio.wait([self.second]))
            self.second = None
        return self

    def copied(self):
        path = self.folder / "state" / "standby" / "state.json"
        return {each["link"]["id"]: each["step"] for each in json.loads(path.read_text())["links"]}

    def sleep_steps(self):
        return sum(step in (Step.DRAIN, Step.SHUT) for _, step, _ in self.routers.calls)


@contextmanager
def asleep(folder, *config, **more):
    with Pair(folder, *config, **more) as run:
        assert run.start_standby().start().wait(20).shut()
        yield run


@pytest.fixture
def run(tmp_path, caplog):
    caplog.set_level("INFO")
    with asleep(tmp_path) as started:
        yield started


def test_no_step_towards_sleep_is_sent_before_the_standby_has_it_on_its_disk(tmp_path):
    seen = []
    with Pair(tmp_path) as run:
        run.routers.before = lambda step, link, _: seen.append((step, run.copied().get(link.id)))
        assert run.start_standby().start().wait(20).shut()
        assert set(seen) == {("drain", "drain"), ("shut", "shut")}
        assert (run.status()["standby_up"], run.metrics()["standby_up"]) == (True, 1)


def test_nothing_sleeps_without_the_standby(tmp_path):
    with Pair(tmp_path) as run:
        status = run.start().wait(40).status()
        assert (run.routers.calls, status["reason"]) == ([], "the standby has been silent for over 6 s")
        assert run.metrics()["standby_up"] == 0
        assert run.start_standby().wait(10).shut()


def test_the_standby_wakes_every_link_after_the_lease_and_not_before(run, caplog):
    sleepers = run.shut()
    run.kill()
    assert run.wait(11).shut() == sleepers
    assert (run.wait(4).touched(), run.copied()) == ([], {})
    assert "no link or card is left asleep" in caplog.messages


def test_it_wakes_in_the_stored_order(tmp_path):
    with asleep(tmp_path, CONFIG + ECMP, links=MESH) as run:
        order = run.daemon.board.state.order
        assert len(order.links) > 1
        assert not order.free
        run.kill()
        run.wait(25)
        restored = [link for _, step, links in run.routers.calls if step is Step.RESTORE for link in links]
        assert (restored, run.touched()) == (list(reversed(order.links)), [])


def test_it_powers_cards_on_first(tmp_path):
    (tmp_path / "cards.csv").write_text("device,card,watts,wake_time\na,lc,100,5s\n")
    links = "id,source,target,capacity,source_card\nab1,a,b,100G,lc\nab2,a,b,100G,other\n"
    config = (
        CONFIG.replace("timeout: 10", "cards_off: true") + "planning: {cards: cards.csv, may_sleep: [ab1]}\n"
    )
    with Pair(tmp_path, config, links=links) as run:
        run.routers.cards = {"lc on a": (card := LineCard(frozenset({"ab1"}), 5))}
        run.start_standby().start().wait(40)
        assert (card.off, run.status()["standby_up"]) == (True, True)
        run.kill()
        assert (run.wait(25).touched(), card.off, run.routers.harm) == ([], False, [])


def test_a_daemon_that_returns_finds_its_links_woken_and_carries_on(run, caplog):
    sleepers = run.shut()
    run.kill()
    run.wait(20).routers.calls.clear()
    assert run.start().wait(15).shut() == sleepers
    assert {step for _, step, _ in run.routers.calls} == {Step.DRAIN, Step.SHUT}
    assert not any(count for name, count in run.metrics().items() if name.startswith("guard_trips"))
    assert ("shut", "awake") in run.transitions
    assert any("the other host had done so" in line for line in caplog.messages)


@pytest.mark.parametrize("clock", ["23:40", "12:00"])
def test_a_daemon_that_returns_does_not_enable_a_port_that_someone_has_shut_since(run, clock):
    link = run.shut()[0]
    run.kill()
    run.wait(20).ends(link)[0].shut = True
    run.set_clock(clock).start().wait(10).set_clock("12:00").wait(10)
    assert (run.touched(), run.status()["down"]) == ([link], [link])


def test_nor_does_it_enable_one_that_it_cannot_read(run):
    run.kill()
    run.wait(20).routers.calls.clear()
    run.routers.certain_faults["read"] = "refuse"
    assert run.set_clock("12:00").start().wait(15).routers.calls == []


def test_nor_does_a_standby_that_was_cut_off_from_everything(run):
    link = run.shut()[0]
    run.lost, run.second_sees_routers = {"calls"}, False
    assert run.wait(40).touched() == []
    run.ends(link)[0].shut, run.second_sees_routers = True, True
    assert run.wait(40).touched() == [link]


@pytest.mark.parametrize("lost", ["calls", "replies"])
def test_cut_apart_both_fall_to_awake_the_daemon_first_and_neither_fights(run, lost):
    run.lost, steps = {lost}, run.sleep_steps()
    assert run.wait(9).touched() == []
    assert (run.wait(30).touched(), run.sleep_steps()) == ([], steps)
    assert run.metrics()['guard_trips_total{reason="standby"}'] == 1
    run.lost = set()
    assert run.wait(20).shut()


def test_a_call_that_was_held_up_does_not_pass_for_news(run):
    said = standby.StandbyNews(process=run.daemon.board.standby.process, stamp=run.loop.time())
    run.kill_standby().wait(5)
    run.daemon.answer_standby(said)
    assert run.wait(4).touched() == []


def test_a_daemon_whose_loop_has_stalled_does_not_renew_the_lease(run):
    run.daemon._cycled_at -= 60
    assert run.daemon.answer_standby(standby.StandbyNews()) is None


def test_a_restart_of_either_within_its_time_switches_nothing(run):
    calls = list(run.routers.calls)
    run.kill_standby().wait(3).start_standby().wait(15).kill()
    assert run.wait(8).start().wait(20).routers.calls == calls


def test_a_standby_that_restarts_alone_wakes_from_its_disk(run):
    run.kill_standby().kill()
    assert run.start_standby().wait(16).touched() == []


def test_a_daemon_that_is_replaced_without_its_state_strands_nothing(run):
    sleepers = run.shut()
    run.kill()
    for path in (run.folder / "state").glob("state*.json"):
        path.unlink()
    run.set_clock("12:00").start()
    assert (sleepers != [], run.wait(8).touched()) == (True, [])


def test_a_standby_that_cannot_reach_the_routers_is_no_cover(tmp_path):
    with Pair(tmp_path) as run:
        run.second_sees_routers = False
        run.start_standby().start().wait(20)
        assert (run.sleep_steps(), run.touched()) == (0, [])
        assert "the standby could not wake links: connection refused" in run.status()["reason"]
        assert run.metrics()["standby_up"] == 0
        run.second_sees_routers = True
        assert run.wait(15).shut()


def test_nor_is_one_that_loses_them_while_links_sleep(run):
    run.second_sees_routers = False
    assert run.wait(18).touched() == []


def test_nor_is_one_with_another_driver(run, monkeypatch):
    run.kill_standby()
    monkeypatch.setattr(FlakyDriver, "waking_needs", lambda _: {"drain_metric": 7})
    shutil.rmtree(run.folder / "state" / "standby")
    assert "give both hosts the same config" in run.start_standby().wait(4).status()["reason"]
    assert run.touched() == []


def test_after_a_clean_stop_it_has_nothing_to_do(run, caplog):
    run.daemon.stop()
    run.do(run._life)
    assert run.copied() == {}
    run.kill()
    run.wait(20)
    assert not any("taking over" in line for line in caplog.messages)


def test_the_daemon_gets_ahead_of_the_generations_that_the_standby_has_used(run):
    ahead = run.daemon.board.state.generation + 10**6
    run.daemon.answer_standby(standby.StandbyNews(generation=ahead))
    assert run.daemon.board.desired()["generation"] > ahead


@pytest.mark.slow
def test_a_kill_after_any_write_or_command_strands_nothing_even_without_the_daemons_disk(tmp_path):
    for effects in range(1, 200):
        (folder := tmp_path / str(effects)).mkdir()
        with Pair(folder, CONFIG.replace("lease: 12", "lease: 4")) as run:
            run.start_standby().start().effects_left = effects
            survived = run.wait(5).alive
            assert not survived or run.shut()
            run.kill()
            assert run.wait(6).touched() == []
        if survived:
            break
    assert survived

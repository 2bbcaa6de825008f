"""What the page is told, through a night and through trouble. tests/real/test_pages.py has the browser."""

import json

import pytest
from support.bench import MESH, NIGHT, TELEMETRY, Bench
from support.daemons import eventually
from support.project import RING

from mmcfs_daemon.service.http.page import serving
from mmcfs_daemon.service.http.page.snapshot import snapshot

BROWSER = "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8"


def told(bench, later=0):
    async def ask():
        return snapshot(bench.daemon, bench.loop.time() + later)

    said = json.loads(json.dumps(bench.do(ask()), allow_nan=False))
    return said | {card["title"]: f"{card['figure']}. {card['text']}" for card in said["cards"]}


def on_the_map(bench, kind):
    links, groups = bench.daemon.config.topology.links, told(bench)["scene"]["groups"]
    return {
        links[place].id: each["why"] for each in groups if each["kind"] == kind for place in each["links"]
    }


def test_only_a_client_that_asks_for_html_gets_the_page(daemon):
    accepts = [BROWSER, "TEXT/HTML; q=0.5", "*/*", "", "text/plain", "text/html;q=0", "text/html; q=0.0, */*"]
    starts = [daemon.fetch("/", "GET", {"Accept": accept})[1][:6] for accept in accepts]
    assert starts == ["<!doct"] * 2 + ["GET /\n"] * 5
    version = eventually(lambda: json.loads(daemon.fetch("/page/snapshot")[1])["map"])
    network = json.loads(daemon.fetch("/page/map")[1])
    assert (network["version"], [link["id"] for link in network["links"]]) == (
        version,
        ["ab", "bc", "cd", "da"],
    )


def test_an_idle_network_is_calm_and_a_night_is_explained(tmp_path):
    with Bench(tmp_path, NIGHT + TELEMETRY, start="2026-01-05T21:30:00Z", links=RING) as bench:
        day = told(bench.start().wait(1))
        assert (day["tone"], day["headline"], day["alerts"]) == ("ok", "All 4 links are awake.", [])
        assert day["reason"] == "No window is open. The busiest link is at 10%."
        assert day["Worst case"].startswith("No added risk")
        assert day["Next change"] == "23:00, in 1 h 30 min. Window night opens, and 1 link can sleep."

        bench.load = {"*": 0.6}
        busy = told(bench.set_clock("22:59").until("23:01"))
        assert (busy["tone"], busy["scene"]["loads"]) == ("ok", [600] * 4)
        ((link, why),) = on_the_map(bench, "waiting").items()
        assert "is at 60%, above alpha 0.4" in why

        bench.load = {"*": 0.2}
        night = told(bench.until("23:30"))
        assert (night["headline"], bench.shut()) == ("1 of 4 links is asleep.", [link])
        assert on_the_map(bench, "asleep") == {link: "window night is open, at alpha 0.4"}
        assert sorted(on_the_map(bench, "fragile")) == bench.status()["single_points_of_failure"]
        assert night["Promise"].startswith("Loads up to 40%")
        assert night["Worst case"].startswith("Fits, at 80.0%")
        assert night["Next change"].startswith("Tue 06:00, in 6 h 30 min. Window night ends")
        assert night["Energy"] == (
            "Would save 0.4\xa0W. That is an estimate for the links asleep; by the ports that were measured, "
            "0.06 to 0.38 W. 0.2 Wh since the daemon started."
        )
        assert [action["text"].split(":")[0] for action in night["actions"]] == [
            "Put 1 link to sleep",
            "Draining 1 link",
        ]
        assert (night["stale"], "last ran at 23:" in told(bench, later=15)["stale"]) == (None, True)


@pytest.mark.parametrize(
    ("trouble", "tone", "words"),
    [
        (lambda bench: bench.load.update({"*": 0.95}), "caution", "is at 95%, above the 80% limit"),
        (
            lambda bench: setattr(bench, "prometheus_is_up", False),
            "caution",
            "Telemetry has not answered since",
        ),
        (lambda bench: bench.routers.failed.add("cd"), "caution", "Down, and not by mmcfs: cd."),
        (lambda bench: bench.set_mode("paused"), "caution", "until you run mmcfs resume"),
        (
            lambda bench: (bench.routers.deaf.update(bench.shut()), bench.set_mode("wake-all")),
            "failed",
            "did not wake in time",
        ),
    ],
)
def test_trouble_comes_first(tmp_path, trouble, tone, words):
    with Bench(tmp_path, NIGHT + TELEMETRY) as bench:
        assert told(bench.start().until("23:02"))["tone"] == "ok"
        trouble(bench)
        said = told(bench.wait(300))
        assert (said["tone"], words in said["alerts"][0]["text"]) == (tone, True), said["alerts"]
        assert ("loads" in said["scene"]) == bench.prometheus_is_up


@pytest.mark.parametrize(
    ("load", "tone", "words"),
    [
        (1.2, "failed", "the worst at 120%"),
        (1e297, "failed", "the worst at over 10,000%."),
        (None, "caution", "Telemetry has no data for"),
        (0, "caution", "is 0 on every"),
    ],
)
def test_it_is_not_green_over_trouble_just_because_nothing_slept(tmp_path, load, tone, words):
    with Bench(tmp_path, NIGHT + TELEMETRY, start="2026-01-05T12:00Z", load={"*": load}) as bench:
        said = told(bench.start().wait(10))
        assert (said["tone"], words in said["alerts"][0]["text"]) == (tone, True), said["alerts"]


def test_a_hold_down_tells_the_trouble_of_now_from_one_that_is_over(tmp_path):
    def alerts():
        return " ".join(alert["text"] for alert in told(bench.wait(10))["alerts"])

    with Bench(tmp_path, NIGHT + TELEMETRY, start="2026-01-05T23:30Z") as bench:
        bench.start().wait(5).load = {"*": 0.1, "cd": 0.9, "da": 0.9}
        assert "is at 90%" in alerts()
        bench.load = {"*": None}
        assert ("90%" in (text := alerts()), "Telemetry has no data" in text) == (False, True)
        bench.load = {"*": 0.1}
        assert "after trouble that is over" in alerts()


FREEZE = 'exceptions: [{name: final, from: "2026-01-05 %s", to: "2026-01-06 01:00"%s}]\n'


@pytest.mark.parametrize(
    ("config", "mode", "clock", "words"),
    [
        ("", "wake-all", "22:00", "None until resume."),
        (
            "",
            "paused",
            "22:00",
            "23:00, in 1 h 0 min. Window night opens, but no more links sleep until resume.",
        ),
        (
            FREEZE % ("23:40", ""),
            "running",
            "23:30",
            "23:40, in 10 min. Exception final begins, and every link",
        ),
        (
            FREEZE % ("21:00", ""),
            "running",
            "22:00",
            "Tue 01:00, in 3 h 0 min. Window night opens after exception",
        ),
        (
            FREEZE % ("22:30", ", out_of_service: ac"),
            "running",
            "22:00",
            "22:30, in 30 min. The work of exception",
        ),
    ],
)
def test_the_next_change_is_what_will_happen(tmp_path, config, mode, clock, words):
    with Bench(tmp_path, NIGHT + config, start=f"2026-01-05T{clock}Z") as bench:
        bench.start().set_mode(mode)
        assert told(bench)["Next change"].startswith(words)


def test_links_that_sleep_one_by_one_make_one_action_and_a_night_its_own(tmp_path):
    with Bench(tmp_path, NIGHT + "planning: {routing: ecmp}\n", links=MESH) as bench:
        said, asleep = told(bench.start().until("23:30")), len(bench.shut())
        assert (asleep > 1, [action["count"] for action in said["actions"]]) == (True, [asleep] * 2)
        assert "on the routers' own shortest paths" in said["Promise"]
        assert said["Worst case"].startswith(f"Fits, at {bench.status()['worst_utilization']['ecmp']:.1%}")
        for _ in range(3):
            bench.set_clock("12:00").wait(60).set_clock("23:00").wait(60)
        assert [action["count"] for action in told(bench)["actions"]] == [asleep] * 10


def test_many_pages_cost_one_snapshot_a_second(tmp_path, monkeypatch):
    taken = []
    monkeypatch.setattr(serving, "snapshot", lambda _, ticks: taken.append(ticks) or {})
    monkeypatch.setattr(serving.Page, "_follow_topology", lambda _: None)
    with Bench(tmp_path, NIGHT) as bench:
        page = serving.Page(bench.start().daemon)
        for _ in range(40):
            bench.wait(0.125).do(page.snapshot(None))
    assert len(taken) == 5

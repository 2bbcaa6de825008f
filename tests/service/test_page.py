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
        assert night["Energy"].startswith("Would save 0.4\xa0W. 0.2 Wh")
        assert [action["text"].split(":")[0] for action in night["actions"]] == [
            "Put 1 link to sleep",
            "Draining 1 link",
        ]
        assert (night["stale"], "last ran at 23:" in told(bench, later=15)["stale"]) == (None, True)


@pytest.mark.parametrize(
    ("trouble", "tone", "words"),
    [
        (lambda bench: bench.load.update({"*": 0.95}), "caution", "Links stay awake until"),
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

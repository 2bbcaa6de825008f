"""The daemon's page and the report, in Chromium."""

import math
import re
import signal
from pathlib import Path

import pytest
from playwright.sync_api import expect
from support.browser import DESK, ODD_NAMES, PHONE, Tab, chromium, counters, network
from support.daemons import ALL_DAY, authorized, running
from support.project import NIGHT, RING

pytestmark = [pytest.mark.real, pytest.mark.xdist_group("chromium")]
QUICK = "planning: {method: rounding}\n"


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


def check_looks(tab, nodes, size):
    seen = tab.looks()
    assert [seen[key] for key in ("overlaps", "too_wide", "foreign")] == [0, False, 0]
    assert len(seen["labels"]) >= (20 if size == DESK else 8)
    assert tab(".node").count() == nodes
    for name in ODD_NAMES:
        tab(".map-find").fill(name)
        tab(".map-find").press("Enter")
        assert name in tab.details()["Joins"]
    assert (tab.looks()["foreign"], tab.looks()["too_wide"], tab.complaints) == (0, False, [])


def test_the_page_follows_the_daemon_and_says_when_it_cannot(browser, ring, write, monkeypatch):
    monkeypatch.delenv("MMCFS_TOKEN", raising=False)
    rates = dict.fromkeys(("ab", "bc", "cd", "da"), 1e9)
    with (
        counters(lambda: dict(rates)) as telemetry,
        running(write("c.yaml", ALL_DAY + telemetry)) as daemon,
    ):
        tab = Tab(browser, daemon.url)
        expect(tab("h1")).to_have_text("1 of 4 links is asleep.")
        (sleeper,) = daemon.status()["asleep"]
        other = min(rates.keys() - {sleeper})
        expect(tab.line(sleeper)).to_have_class("link asleep")
        expect(tab.line(sleeper)).to_have_css("stroke-dasharray", "5px, 3px")
        tab(f".map-list [data-key={sleeper}]").press("Enter")
        assert tab.details()["Why"] == "window always is open, at alpha 0.4"

        rates[other] = 9.5e9
        expect(tab.line(sleeper)).to_have_class("link load-0")
        expect(tab.line(other)).to_have_class("link load-3")
        assert (tab.details()["State"], "95%" in tab.details()["Why"]) == ("awake, held back", True)
        expect(tab("#actions li").first).to_contain_text("Woke 1 link")
        expect(tab(f".map-list [data-key={sleeper}]")).to_be_focused()

        write("ring.csv", RING + "ac,a,c,10G\n")
        assert daemon.fetch("/-/reload", "POST", authorized())[0] == 200
        expect(tab("[data-link]")).to_have_count(5)
        assert (tab("#stale").is_hidden(), tab.complaints) == (True, [])

        daemon.process.send_signal(signal.SIGSTOP)
        expect(tab("#stale")).to_contain_text("Out of date: the daemon has not answered since")
        assert tab.page.title().startswith("Out of date")
        daemon.process.send_signal(signal.SIGCONT)
        expect(tab("#stale")).to_be_hidden()
        assert set(tab.requests) == {
            f"GET {daemon.url}/{route}" for route in ("", "page/snapshot", "page/map")
        }

        tab.page.evaluate("document.body.append(Object.assign(new Image(), {src: '/-/healthy'}))")
        tab.page.evaluate("setTimeout(() => document.body.innerHTML = '<b>markup</b>')")
        while not all(word in str(tab.complaints) for word in ("img-src", "TrustedHTML")):
            tab.page.wait_for_event("requestfinished")
            assert len(tab.requests) < 100, tab.complaints
        tab.page.close()


@pytest.mark.parametrize(("nodes", "sizes"), [(25, [DESK, PHONE]), (180, [DESK])])
def test_both_pages_at_each_size(browser, mmcfs, write, tmp_path, nodes, sizes):
    links = network(write, nodes)
    write("traffic.csv", "time,n5>n9,n6>n7\n2026-01-05T22:00Z,10G,1G\n2026-01-05T23:00Z,700G,1G\n")
    config = write("c.yaml", f"topology: {links}\n{NIGHT}{QUICK}simulation: {{traffic: traffic.csv}}")
    assert mmcfs("simulate", config, "--report", "r.html").status == 1
    for size in sizes:
        tab = Tab(browser, (tmp_path / "r.html").as_uri(), size)
        assert tab("body > :first-child").text_content().startswith("FAILED: links were overloaded")
        sections = ["Map", "Load over time", "Headroom", "Trouble", "Worst moments", "Links that sleep"]
        assert tab("h2").all_text_contents() == sections
        heights = [each.bounding_box()["height"] for each in tab(".map-canvas, figure svg").all()]
        assert (len(heights), min(heights) > 80, len(tab.requests)) == (3, True, 1)
        check_looks(tab, nodes, size)
        tab.page.close()
    with running(write("d.yaml", ALL_DAY.replace("ring.csv", str(links)) + QUICK)) as daemon:
        for size in sizes:
            tab = Tab(browser, daemon.url, size)
            expect(tab("h1")).to_have_text(re.compile(r"\d+ of \d+ links are asleep\."))
            check_looks(tab, nodes, size)
            tab.page.close()


@pytest.fixture
def report(browser, mmcfs, scenario, write):
    config = scenario("05T22:00Z,6G", "05T23:00Z,4G", "06T00:00Z,11G")
    mmcfs("simulate", config, "--plan", write("p.txt", "ab\n"), "--report", "r.html")
    tab = Tab(browser, Path("r.html").resolve().as_uri())
    yield tab
    assert tab.complaints == []
    tab.page.close()


def test_picking_a_moment_colours_the_map(report):
    def looks():
        return [report.line(link).get_attribute("class").removeprefix("link ") for link in ("ab", "cd")]

    assert looks() == ["asleep", "load-4"]
    report("#moment").press("ArrowLeft")
    assert (looks(), "at 40.0% under plain ECMP" in report("#caption").text_content()) == (
        ["asleep", "load-1"],
        True,
    )
    report("#strip").click(position={"x": 5, "y": 5})
    assert looks() == ["load-2", "load-0"]
    report("[data-plan]").click()
    assert looks() == ["asleep", "awake"]
    report("[data-at]").first.click()
    assert looks() == ["asleep", "load-4"]


def test_the_map_by_mouse_and_by_keys(report):
    canvas, mouse = report(".map-canvas"), report.page.mouse

    def span():
        return math.dist(report.middle_of("ab"), report.middle_of("cd"))

    canvas.scroll_into_view_if_needed()
    (x, y), whole = report.middle_of("cd"), span()
    mouse.click(x, y)
    assert (report(".map-details h3").text_content(), report.details()["Load"]) == ("cd", "110.0%")
    mouse.wheel(0, -100)
    expect(canvas).to_have_class(re.compile("zoomed"))
    assert (span() > 1.2 * whole, report.middle_of("cd")) == (True, pytest.approx([x, y], abs=1))
    mouse.down()
    mouse.move(x + 30, y + 20)
    mouse.up()
    assert report.middle_of("cd") == pytest.approx([x + 30, y + 20], abs=1)
    canvas.press("0")
    canvas.press("ArrowLeft")
    assert report.middle_of("cd") == pytest.approx([x + 60, y], abs=1)
    canvas.press("+")
    assert span() == pytest.approx(1.5 * whole, abs=1)
    canvas.press("Escape")
    assert report(".map-details").is_hidden()
    report(".map-legend [data-key=asleep]").press("Enter")
    assert (report(".map-list bdi").all_text_contents(), report(".map-canvas .faded").count()) == (["ab"], 3)
    report(".map-find").fill("nowhere")
    assert report(".map-found").text_content() == "No link matches."

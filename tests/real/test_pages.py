"""The daemon's page and the report, in Chromium."""

import json
import math
import re
import signal
from contextlib import ExitStack
from pathlib import Path

import pytest
from playwright.sync_api import expect
from support.browser import DESK, ODD_NAMES, PHONE, Tab, chromium, counters, network, serving
from support.daemons import ALL_DAY, authorized, running, wait_until_stored_asleep
from support.project import NIGHT, RING, ROOT
from support.servers import free_port, prometheus

from mmcfs_daemon import read_topology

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
        assert (
            tab("body > :first-child")
            .text_content()
            .startswith("FAILED: under plain ECMP a link was overloaded")
        )
        sections = [
            "Overloads and cuts",
            "Map",
            "Load over time",
            "Headroom",
            "Worst moments",
            "Links that sleep",
        ]
        assert tab("h2").all_text_contents() == sections
        heights = [each.bounding_box()["height"] for each in tab(".map-canvas, figure:visible svg").all()]
        assert (len(heights), min(heights) > 80, len(tab.requests)) == (3, True, 1)
        assert (
            min(
                each.bounding_box()["height"]
                for each in tab("figure:visible text:not([transform*='-90'])").all()
            )
            >= 11
        )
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
    report("#worst [data-at]").first.click()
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


A4_WIDTH = 718


def test_the_report_tells_what_happened_and_prints_whole(browser, mmcfs, write, tmp_path):
    keys = (ROOT / "configs" / "what-if.yaml").read_text().replace("data/", f"{ROOT}/configs/data/")
    surge = "{from: 2026-01-05 03:05, to: 2026-01-05 05:00, factor: 7}"
    config = write("c.yaml", re.sub(r"\{from: .*factor: 3}", surge, keys).replace("days: 3", "days: 7"))
    assert mmcfs("simulate", config, "--report", "r.html").status == 0
    tab = Tab(browser, (tmp_path / "r.html").as_uri())
    expect(tab("h1.caution")).to_contain_text("overloaded for 115 min")
    captions = []
    for button in tab("#events button").all()[:3]:
        button.click()
        captions.append(tab("#caption").text_content().partition(" The busiest")[0])
    assert tab("#events td:nth-child(2)").all_text_contents()[:3] == ["Failure", "Trip", "Surge"]
    assert captions == [
        *["Mon 2026-01-05 03:00: 4 links asleep, 1 down."] * 2,
        "Mon 2026-01-05 03:05: no link asleep, 1 down.",
    ]
    assert tab("#worst tr:nth-child(2) td").all_text_contents()[1:3] == ["0", "1"]
    assert tab("h3").last.text_content().startswith("With core-1 down")
    assert {"Tue", "6 Jan"} <= set(tab("figure:visible text").all_text_contents())
    assert tab("figure:visible #full").count() == 1

    # A printer runs no script after it has laid the page out anew.
    tab.page.evaluate("Viewport.prototype.measure = () => {}")
    tab.page.emulate_media(media="print")
    tab.page.set_viewport_size({"width": A4_WIDTH, "height": 1000})
    boxes = [each.bounding_box() for each in tab("td, th, .node, .sleepers, figure:visible svg").all()]
    frame = tab(".map-canvas").bounding_box()
    assert max(box["x"] + box["width"] for box in boxes) <= A4_WIDTH
    assert all(0 < each.bounding_box()["y"] - frame["y"] < frame["height"] for each in tab(".node").all())
    tab.page.close()


def test_every_port_of_a_backbone_is_found_by_its_router_and_its_name(browser, mmcfs, write, data, tmp_path):
    taken, rows = {}, []
    for link in read_topology(data / "ovh" / "groups.csv").links:
        ports = [
            f"Ethernet{taken.setdefault(end, []).append(0) or len(taken[end])}"
            for end in (link.source, link.target)
        ]
        rows.append([link.id, link.source, link.target, *ports])
    write(
        "links.csv", "id,source,target,source_interface,target_interface\n" + "\n".join(map(",".join, rows))
    )
    write("t.csv", f"time,{rows[0][1]}>{rows[0][2]}\n2026-01-05T22:00Z,1G\n")
    config = write(
        "c.yaml", "{topology: links.csv, default_capacity: 100G, schedule: [], simulation: {traffic: t.csv}}"
    )
    mmcfs("simulate", config, "--report", "r.html")
    tab = Tab(browser, (tmp_path / "r.html").as_uri())
    queries = [(f"{row[end]} {row[end + 2]}", row[0]) for row in rows for end in (1, 2)]
    first = "queries => queries.map(query => { map.find.value = query; return map.matches()[0].id; })"
    assert tab.page.evaluate(first, [query for query, _ in queries]) == [link for _, link in queries]
    tab(".map-find").fill("ethernet")
    assert (len(queries), tab(".map-list button").count()) == (2188, 1094)
    tab(".map-find").fill(queries[1][0])
    assert queries[1][0] in tab(".map-list small").first.text_content()
    tab.page.close()


def test_a_router_is_not_taken_for_one_with_a_longer_name_and_escape_loses_nothing(
    browser, mmcfs, write, tmp_path
):
    write("links.csv", "id,source,target,capacity\none,r1,r2,1G\nten,r10,r2,1G\n")
    mmcfs("simulate", write("c.yaml", "{topology: links.csv, schedule: []}"), "--report", "r.html")
    tab = Tab(browser, (tmp_path / "r.html").as_uri())
    tab(".node").first.click()
    assert (tab(".map-find").input_value(), tab(".map-list bdi").all_text_contents()) == ("r1", ["one"])
    tab(".map-find").fill("R1")
    assert tab(".map-list bdi").all_text_contents() == ["one", "ten"]
    for place, lands_on in ((".map-find", ".map-find"), (".map-close", ".map-list [data-key=one]")):
        tab(".map-find").press("Enter")
        tab(place).press("Escape")
        expect(tab(lands_on)).to_be_focused()
        assert (tab(".map-details").is_hidden(), tab(".map-find").input_value()) == (True, "R1")
    tab.page.close()


def test_the_page_on_a_real_prometheus_with_a_wake_that_is_stuck(browser, ring, write, tmp_path, monkeypatch):
    monkeypatch.delenv("MMCFS_TOKEN", raising=False)
    rates, states = {}, {}

    def exporter(_):
        return 200, "".join(f'load{{link="{link}"}} {rate}\n' for link, rate in dict(rates).items())

    def controller(body):
        """It does as it is told, but never wakes a link."""
        desired = json.loads(body)
        states.update(
            {each["id"]: each["state"] for each in desired["links"] if states.get(each["id"]) != "asleep"}
        )
        return 200, json.dumps({"generation": desired["generation"], "links": states})

    with ExitStack() as stack:
        job = {"job_name": "ports", "static_configs": [{"targets": [stack.enter_context(serving(exporter))]}]}
        store = stack.enter_context(
            prometheus(tmp_path, {"global": {"scrape_interval": "1s"}, "scrape_configs": [job]})
        )
        write("token", "s3cret")
        address = stack.enter_context(serving(controller))
        keys = f"""\
            telemetry: {{url: '{store.url}', link_label: link, interval: 1,
              load_query: max by (link) (load)}}
            driver: {{type: webhook, url: 'http://{address}/', token_file: token}}
            switching: {{drain_time: 0, wake_time: 0, timeout: 5}}
            guard: {{hold_down: 0}}
            """
        config = write(
            "c.yaml", ALL_DAY.replace(":0\n", f":{free_port()}\n") + write("more.yaml", keys).read_text()
        )
        with running(config) as daemon:
            tab = Tab(browser, daemon.url)
            expect(tab("#answer.caution ~ #alerts")).to_contain_text("Telemetry has no data for")
            rates.update(dict.fromkeys(("ab", "bc", "cd", "da"), 1.2e10))
            expect(tab("#answer.failed ~ #alerts")).to_contain_text(
                "Overloaded: ab, bc, cd, da, the worst at 120%"
            )
            rates.update(dict.fromkeys(rates, 1e6))
            expect(tab("#answer.ok h1")).to_have_text("1 of 4 links is asleep.")
            (sleeper,) = daemon.status()["asleep"]
            wait_until_stored_asleep()
        # From the restart on, the sleeper is never drawn as anything else.
        tab.page.evaluate(
            """link => { window.looks = new Set(); setInterval(() => {
              const line = document.querySelector(`[data-link=${link}]`);
              looks.add(line.checkVisibility() ? line.getAttribute("class") : "no map"); }, 20); }""",
            sleeper,
        )
        with running(config) as daemon:
            tab.page.wait_for_function("() => looks.has('no map') && !document.querySelector('.map').hidden")
            assert tab.page.evaluate("[...looks].sort()") == ["link asleep", "no map"]
            assert daemon.fetch("/api/v1/wake-all", "POST", authorized())[0] == 200
            expect(tab("#answer.failed h1")).to_have_text("1 of 4 links is asleep, 1 of them told to wake.")
            assert daemon.status()["asleep"] == [sleeper]
            expect(tab("#cards")).to_contain_text("None until resume")

            tab.page.evaluate("Object.defineProperty(document, 'hidden', {value: true})")
            expect(tab.page).to_have_title(re.compile("^As of "))
            assert tab("#stale").is_hidden()
        tab.page.close()

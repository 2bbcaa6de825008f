"""The page in a real browser, and the map as a file."""

import html
import json
import os
import re
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx
import pytest
from support.project import NIGHT
from support.servers import program

ODD_NAMES = ["</text></svg><script>window.ran=1</script>", "$x^{$ --> ]]>", "東京", "<img src=x>"]
# Runs after the page, and leaves what the browser made of it in the title.
PROBE = """<script>addEventListener("load", () => {
  const boxes = [...document.querySelectorAll(".map text")].map(text => text.getBoundingClientRect());
  const apart = (a, b) => a.right <= b.left || b.right <= a.left || a.bottom <= b.top || b.bottom <= a.top;
  document.title = JSON.stringify({
    first: document.body.firstElementChild.textContent,
    sections: [...document.querySelectorAll("h2")].map(each => each.textContent),
    labels: [...document.querySelectorAll(".map text")].map(each => each.textContent),
    overlaps: boxes.flatMap((a, i) => boxes.slice(i + 1).filter(b => !apart(a, b))).length,
    heights: [...document.querySelectorAll("svg")].map(each => each.getBoundingClientRect().height),
    too_wide: document.documentElement.scrollWidth > document.documentElement.clientWidth,
    foreign: document.querySelectorAll("script, img, iframe").length - 1,
    fetched: performance.getEntriesByType("resource").length,
  });
})</script>"""


def network(write, nodes):
    graph = nx.connected_watts_strogatz_graph(nodes, 4, 0.1, seed=1)
    names = dict(enumerate(ODD_NAMES))
    links = [
        {"source": names.get(one, f"n{one}"), "target": names.get(other, f"n{other}"), "capacity": "100G"}
        for one, other in graph.edges
    ]
    return write("links.yaml", json.dumps({"links": links + links[:5]}, ensure_ascii=False))


def in_chromium(page, width):
    page.write_text(page.read_text("utf-8") + PROBE, "utf-8")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-sync",
        "--dump-dom",
    ]
    flags += [
        "--disable-background-networking",
        "--disable-component-update",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    flags += [f"--user-data-dir={page.parent / 'profile'}", f"--window-size={width},900"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    dom = subprocess.run(
        [program("chromium"), *flags, page.as_uri()], capture_output=True, check=True, timeout=120
    ).stdout
    return json.loads(html.unescape(re.search("<title>(.*?)</title>", dom.decode())[1]))


@pytest.mark.real
@pytest.mark.parametrize(("nodes", "width"), [(12, 500), (180, 1200)])
def test_the_page_in_chromium(mmcfs, write, tmp_path, nodes, width):
    network(write, nodes)
    write("traffic.csv", "time,n5>n9,n6>n7\n2026-01-05T22:00Z,10G,1G\n2026-01-05T23:00Z,700G,1G\n")
    config = write(
        "c.yaml",
        f"topology: links.yaml\n{NIGHT}planning: {{method: rounding}}\nsimulation: {{traffic: traffic.csv}}",
    )
    assert mmcfs("simulate", config, "--report", "r.html").status == 1
    seen = in_chromium(tmp_path / "r.html", width)
    assert seen["first"].startswith("FAILED: links were overloaded")
    assert seen["sections"] == [
        "Map: night",
        "Load over time",
        "Headroom",
        "Trouble",
        "Worst moments",
        "Links that sleep",
    ]
    assert [seen[key] for key in ("overlaps", "too_wide", "foreign", "fetched")] == [0, False, 0, 0]
    assert (len(seen["heights"]), min(seen["heights"]) > 100) == (3, True)
    assert set(ODD_NAMES[1:]) <= set(seen["labels"]) if nodes == 12 else len(seen["labels"]) > 30


def test_the_map_has_a_dashed_line_for_each_sleeper_and_names_as_text(mmcfs, write):
    outcome = mmcfs(
        "plan", network(write, 12), "--alpha", 0.5, "--time-limit", 0.5, "--plot", "map.svg", "--json"
    )
    drawing = ElementTree.parse("map.svg")
    groups = [group for group in drawing.iter() if group.get("id", "").startswith("LineCollection")]
    dashed = [line for group in groups for line in group if "dasharray" in line.get("style", "")]
    assert (len(dashed), sum(map(len, groups))) == (len(outcome.json["asleep"]), outcome.json["links"])
    assert set(ODD_NAMES[1:]) <= {element.text for element in drawing.iter()}


@pytest.mark.parametrize(
    "positions", [{}, {"a": (179, 0), "b": (-179, 1), "c": (178, 5)}, dict.fromkeys("abcxy", (0, 0))]
)
@pytest.mark.parametrize(("name", "start"), [("m.png", b"\x89PNG"), ("m.pdf", b"%PDF")])
def test_separate_parts_and_partial_positions_are_drawn(mmcfs, write, positions, name, start):
    graph = nx.Graph(["ab", "bc", "ca", "xy"])
    graph.add_node("alone")
    for node, (longitude, latitude) in positions.items():
        graph.nodes[node].update(longitude=longitude, latitude=latitude)
    file = write("n.json", json.dumps(nx.node_link_data(graph, edges="edges")))
    assert mmcfs("plan", file, "--alpha", 0.5, "--default-capacity", 1, "--plot", name).status == 0
    assert Path(name).read_bytes().startswith(start)


def test_an_unknown_picture_format_is_refused_before_anything_is_written(mmcfs, ring):
    assert "name a picture" in mmcfs("plan", ring, "--alpha", 0.5, "--plot", "m.bmp", "-o", "p.json").refusal
    assert not Path("p.json").exists()

"""The map as a file. tests/real/test_pages.py has the report in a browser."""

import json
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx
import pytest
from support.browser import ODD_NAMES, network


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

"""Cards and optics as a user meets them: the file, the flags, the plan's claims, and what is said of them."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import pytest
from support.project import STORED

from mmcfs_daemon import InputError, Link, Topology, plan, read_plan, read_topology, verify
from mmcfs_daemon.config.pinned_plans import serves_as_it_is
from mmcfs_daemon.formats.cards import read_cards
from mmcfs_daemon.network.cards import Card
from mmcfs_daemon.plans.plan import promise_of
from mmcfs_daemon.plans.request import Request
from mmcfs_daemon.plans.settings import Settings

# At alpha 0.5 two members sleep. That empties either x or y on a, and leaves one link on each of b's.
LINKS = """\
id,source,target,capacity,lag,source_card,target_card
ab1,a,b,100G,g,x,p
ab2,a,b,100G,g,y,p
ab3,a,b,100G,g,x,q
ab4,a,b,100G,g,y,q
"""
CARDS = "device,card,watts\na,x,120\na,y,100\nb,p,20\n"
FOR_POWER = ("plan", "links.csv", "--alpha", 0.5, "--objective", "power", "--cards", "cards.csv")


@pytest.fixture
def topology(write):
    write("cards.csv", CARDS)
    return read_topology(write("links.csv", LINKS))


@pytest.mark.parametrize(
    "text",
    [
        "device,card,watts,wake_time,parent\na,y,1200.5,2min,x\na,x,800,,\n",
        "Router;Line card;Power (W);Wake time (s);Parent\r\na;x;800;-;\r\n;;;;\r\na;y;1.200,5;120;x\r\n",
        'Core cards\n\nwatts,card,host,parent,wake\n0.8 kW,x,a\n"1,200.5",y,a,x,120s\n2001,Total,,,\n',
    ],
)
def test_the_file_is_read_as_people_save_it(topology, write, text):
    assert read_cards(write("c.csv", text), topology) == (
        Card("a", "x", 800),
        Card("a", "y", 1200.5, 120, "x"),
    )


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("", "lists no card"),
        ("a,x,", "c.csv:2: watts is missing"),
        ("a,x,-5", "c.csv:2: watts"),
        ("a,,5", "c.csv:2: card is missing"),
        ("a,x,5\na,x,6", 'c.csv:3: "x on a" is already on line 2'),
        ("a,xx,5", "c.csv:2: none of its cards holds a link"),
        ("a,x,5,y\na,y,5,x", "is its own parent"),
    ],
)
def test_a_file_that_would_count_wrongly_is_refused(topology, write, rows, cause):
    with pytest.raises(InputError, match=cause):
        read_cards(write("c.csv", f"device,card,watts,parent\n{rows}\n"), topology)


def test_what_the_file_lists_in_vain_gets_a_notice(topology, write, caplog):
    read_cards(write("c.csv", "device,card,watts,parent,serial\na,x,5,slot,1\na,w,5,,2\n"), topology)
    for notice in (
        'left out "serial"',
        "so they stay on: w on a",
        "without a row of its own stays on: slot on a",
    ):
        assert notice in caplog.text


def test_cards_need_a_topology_that_names_them_and_a_file(topology):
    with pytest.raises(InputError, match="give its links a source_card"):
        plan(Topology([Link("a", "b", 1)]), 0.5, cards="cards.csv")
    with pytest.raises(InputError, match="must be the path of a file"):
        plan(topology, 0.5, cards={"x": 120})


def test_the_summary_has_the_cards_and_the_range_of_what_rests_on_defaults(mmcfs, topology, write):
    said = mmcfs(*FOR_POWER).said
    assert "Cards 1 of 3 are empty: x on a Nearly empty" in said
    assert "y on a is kept on by ab2 and ab4 p on b is kept on by ab2" in said
    assert "Saves 127.6 W (121.2 to 127.6 W, by the range of measured ports): 120 W by cards" in said
    assert "costing 127.6 W (121.2 to 127.6 W" in said
    write("links.csv", LINKS.replace("lag,", "lag,watts,").replace(",g,", ",g,2,"))
    assert "Saves 124 W: 120 W by cards" in mmcfs(*FOR_POWER).said


def test_counting_links_it_reports_the_cards_and_says_how_to_empty_more(mmcfs, topology):
    said = mmcfs("plan", "links.csv", "--alpha", 0.5, "--cards", "cards.csv").said
    assert "0 of 3 are empty; --objective power chooses" in said


def test_explain_says_what_keeps_a_card_on(mmcfs, topology):
    assert mmcfs(*FOR_POWER, "-o", "p.json").status == 0
    assert "its watts add up" in mmcfs("verify", "links.csv", "p.json").said
    ranking = mmcfs("explain", "links.csv", "p.json", "--json").json
    assert ranking["empty_cards"] == ["x on a"]
    held = {each["card"]: [link["link"] for link in each["links"]] for each in ranking["nearly_empty_cards"]}
    assert held == {"y on a": ["ab2", "ab4"], "p on b": ["ab2"]}
    assert (
        "Empty cards x on a Nearly empty y on a without ab2:" in mmcfs("explain", "links.csv", "p.json").said
    )
    said = mmcfs("explain", "links.csv", "p.json", "p on b").said
    assert said.startswith(
        "p on b stays on for 1 awake link: without ab2: even the best routing would load ab4"
    )
    assert said.endswith("its equals that sleep are all on empty cards: x on a")
    assert mmcfs("explain", "links.csv", "p.json", "x on a").said == "x on a is empty."
    assert "unknown link or listed card" in mmcfs("explain", "links.csv", "p.json", "q on b").refusal


def test_optics_count_where_they_go_off():
    links = [
        Link("a", "b", 1, id="short", watts=3, optic_watts=2),
        Link("a", "b", 1, id="long", watts=2, optic_watts=41),
    ]
    found = (plan(Topology(links), 0.5, objective="power", optics_off=each) for each in (False, True))
    assert [(each.asleep, each.watts_saved) for each in found] == [(("short",), 3), (("long",), 43)]


@pytest.mark.parametrize(
    ("wish", "version"),
    [
        ({}, 2),
        ({"members_only": True}, 3),
        ({"optics_off": True}, 4),
        ({"max_paths": 4}, 4),
        ({"cards": "cards.csv"}, 4),
    ],
    ids=str,
)
def test_only_a_plan_that_needs_format_4_has_it(topology, wish, version):
    (found := plan(topology, 0.2, routing="ecmp", survive=True, objective="power", **wish)).save("p.json")
    assert (json.loads(found.to_json())["format"], read_plan("p.json")) == (version, found)


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"empty_cards": ("y on a",)}, "y on a"),
        ({"empty_cards": ("x on a", "x on b")}, "x on b"),
        ({"watts_saved": 128}, "save only 127.6"),
    ],
    ids=str,
)
def test_verify_adds_up_the_cards_and_the_watts(topology, change, problem):
    found = plan(topology, 0.5, objective="power", cards="cards.csv")
    assert verify(topology, found)
    verdict = verify(topology, replace(found, **change))
    assert not verdict
    assert verdict.problems[0].endswith(problem)


def test_a_card_in_a_plan_file_is_checked_like_one_in_its_own(write):
    text = (STORED / "plan-format-4.json").read_text().replace('"watts": 650.0', '"watts": -1')
    with pytest.raises(InputError, match=r"p.json.*cards.*watts must be from 0"):
        read_plan(write("p.json", text))


def test_any_card_that_the_topology_names_can_fail_and_so_can_a_parent(topology, write):
    def problems(asleep, **more):
        return verify(topology, asleep, alpha=0.1, survive=True, **more).problems

    assert problems(["ab2", "ab3"]) == ()
    assert problems(["ab1", "ab2"]) == ("after the loss of card q on b, nothing leads from b to a",)
    topology = read_topology(write("links.csv", LINKS.replace("x,q", "z,q").replace("y,p", "w,p")))
    write("cards.csv", "device,card,watts,parent\na,x,1,slot\na,y,1,slot\n")
    assert problems(["ab2", "ab3"]) == ()
    assert "card slot on a, nothing leads" in problems(["ab2", "ab3"], cards="cards.csv")[0]


def test_a_pinned_plan_and_its_config_must_know_the_same_parents(topology):
    parents = (Card("a", "x", 1, parent="slot"), Card("a", "y", 1, parent="slot"))
    blind, aware = (plan(topology, 0.1, routing="ecmp", survive=True, cards=each) for each in ((), parents))
    without, with_them = (
        Request(topology, promise_of(blind), Settings(cards=each)) for each in ((), parents)
    )
    assert serves_as_it_is(blind, without)
    assert serves_as_it_is(aware, with_them)
    assert not serves_as_it_is(blind, with_them)
    with pytest.raises(InputError, match="cards: the file with the parents"):
        serves_as_it_is(aware, without)


def test_the_exported_model_has_the_cards(mmcfs, topology):
    assert mmcfs(*FOR_POWER, "--export", "m.lp").status == 0
    text = Path("m.lp").read_text()
    assert "y_1 'x on a'" in text
    assert "120 y_1" in text


def test_a_study_reads_an_options_cards_and_runs_again_when_they_change(mmcfs, topology, write):
    write(
        "s.yaml",
        "topologies: [links.csv]\nalphas: [0.5]\noptions: {few: {objective: power, cards: cards.csv}}",
    )
    for watts in (120, 130):
        write("cards.csv", CARDS.replace("120", str(watts)))
        assert mmcfs("study", "s.yaml", "-o", "out", "--workers", 1).status == 0
        (row,) = csv.DictReader(Path("out/table.csv").read_text().splitlines())
        assert (row["empty_cards"], float(row["watts_saved_cards"])) == ("1", watts)

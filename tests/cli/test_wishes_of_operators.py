"""Routers, regions, delay and loops, as an operator asks for them and reads the answer."""

import json
from pathlib import Path

import pytest

from mmcfs_daemon import plan, read_topology, verify

# The site of p and q has two links to each of two hubs. No one link cuts it off, even when those to b sleep.
TWO_HUBS = """\
id,source,target,capacity
ab1,a,b,400G
ab2,a,b,400G
pq,p,q,400G
ap,a,p,100G
aq,a,q,100G
bq,b,q,10G
"""
# Without ab, traffic between a and b goes round by c.
TRIANGLE = """\
id,source,target,capacity,weight,delay (ms)
ab,a,b,10G,1,2
bc,b,c,100G,1,3
ca,c,a,100G,1,4
"""
# The way from d to b is by a. Without ab, a sends it to d.
SQUARE = """\
id,source,target,capacity,weight
ab,a,b,10G,1
bc,b,c,100G,2
cd,c,d,100G,1
da,d,a,100G,1
"""
CITIES = "id,source,target,capacity,weight,lag\n" + "".join(
    f"{name}{member},{source},{target},100G,1,g\n"
    for name, source, target in (
        ("home", "ams1", "ams2"),
        ("west", "ams1", "lon1"),
        ("east", "ams2", "fra1"),
        ("far", "lon1", "fra1"),
    )
    for member in "ab"
)
ECMP = ("--alpha", 0.1, "--routing", "ecmp")


def bundles_with_a_sleeper(found):
    return sorted({link[:-1] for link in found.asleep})


@pytest.mark.parametrize("flags", [["--redundant"], ["--routing", "ecmp", "--survive"]], ids=" ".join)
def test_a_router_that_sleep_makes_a_single_point_of_failure_is_named_or_ruled_out(mmcfs, write, flags):
    hubs = write("hubs.csv", TWO_HUBS)
    wishes = ("--alpha", 0.05, *flags, "--may-sleep", "bq")
    risky = mmcfs("plan", hubs, *wishes, "-o", "plan.json").said
    assert "Risk 1 new single point of failure: router a; --router-failures rules that out" in risky
    assert "Risk 1 new single point of failure: router a" in mmcfs("verify", hubs, "plan.json").said
    refused = mmcfs("verify", hubs, "plan.json", "--router-failures")
    assert (refused.status, "the loss of a would cut other routers apart" in refused.said) == (1, True)
    assert mmcfs("plan", hubs, *wishes, "--router-failures", "--json").json["asleep"] == []


def test_the_pair_whose_delay_suffers_most_is_named_and_can_be_spared(mmcfs, write):
    triangle = write("triangle.csv", TRIANGLE)
    said = mmcfs("plan", triangle, *ECMP, "--max-added-delay", "5ms", "-o", "plan.json").said
    assert "Delay a to b suffers most: 5 ms more than its 2 ms" in said
    stricter = mmcfs("verify", triangle, "plan.json", "--max-added-delay", "4.9ms")
    assert stricter.status == 1
    assert "once ab sleeps, the way from a to b takes 5 ms longer, above the 4.9 ms allowed" in stricter.said
    found = plan(triangle, 0.1, routing="ecmp", max_added_delay="4.9ms", may_sleep=["ab"])
    assert (found.asleep, found.max_added_delay) == ((), pytest.approx(0.0049))


def test_a_plan_is_held_to_its_own_limit_when_a_fibre_gets_longer(write):
    found = plan(
        write("triangle.csv", TRIANGLE), 0.1, routing="ecmp", max_added_delay="5ms", may_sleep=["ab"]
    )
    assert verify("triangle.csv", found)
    assert not verify(write("longer.csv", TRIANGLE.replace(",1,4", ",1,4.1")), found)


def test_delays_are_estimated_from_positions_with_a_notice(mmcfs, write):
    """A degree of the equator is 111.2 km. Fibre is taken to be 1.5 times that, at 200 km a millisecond."""
    nodes = "".join(
        f'node [ id {number} label "{name}" Latitude 0 Longitude {east} ]'
        for number, (name, east) in enumerate((("a", 1), ("b", 2), ("c", 12)))
    )
    edges = "".join(
        f"edge [ source {source} target {target} capacity {capacity} ]"
        for source, target, capacity in ((0, 1, 10**10), (1, 2, 10**11), (2, 0, 10**11))
    )
    line = write("line.gml", f"graph [ {nodes} {edges} ]")
    outcome = mmcfs("plan", line, *ECMP, "--max-added-delay", "20ms", "--keep-awake", "c", "--json")
    assert "estimated" in outcome.err
    assert outcome.json["added_delay"] == {
        "source": "a",
        "target": "b",
        "before": pytest.approx(111.2 * 1.5 / 200e3, rel=1e-3),
        "added": pytest.approx(20 * 111.2 * 1.5 / 200e3, rel=1e-3),
        "estimated": True,
    }


def test_a_step_that_can_loop_is_left_out_and_refused(mmcfs, write):
    square = write("square.csv", SQUARE)
    assert mmcfs("plan", square, *ECMP, "--may-sleep", "ab", "-o", "plan.json").said.startswith("1 of 4")
    refused = mmcfs("verify", square, "plan.json", "--loop-free")
    assert (refused.status, "while ab is switched, traffic for" in refused.said) == (1, True)
    assert mmcfs("plan", square, *ECMP, "--may-sleep", "ab", "--loop-free", "--json").json["asleep"] == []


@pytest.mark.parametrize(
    ("wishes", "sleeping"),
    [
        ({}, ["east", "far", "home", "west"]),
        ({"may_sleep": ["ams*"]}, ["home"]),
        ({"may_sleep": ["ams1", "lon?"]}, ["west"]),
        ({"may_sleep": ["ams*", "fara"]}, ["far", "home"]),
        ({"may_sleep": ["*st?"]}, ["east", "west"]),
        ({"may_sleep": []}, []),
        ({"keep_awake": ["ams*"]}, ["far"]),
        ({"keep_awake": ["fra1"]}, ["home", "west"]),
        ({"keep_awake": ["home?", "far[ab]"]}, ["east", "west"]),
        ({"may_sleep": ["ams*", "lon1"], "keep_awake": ["ams2"]}, ["west"]),
    ],
    ids=str,
)
@pytest.mark.parametrize("routing", ["best", "ecmp"])
def test_a_link_is_kept_by_either_router_and_freed_only_by_both(write, routing, wishes, sleeping):
    cities = write("cities.csv", CITIES)
    found = plan(cities, 0.4, routing=routing, members_only=True, **wishes)
    assert bundles_with_a_sleeper(found) == sleeping
    everywhere = ["homea", "westa", "easta", "fara"]
    assert verify(cities, everywhere, alpha=0.4, **wishes).ok == (not wishes)


def test_a_link_that_joins_a_kept_router_later_is_kept_too(write):
    found = plan(write("cities.csv", CITIES), 0.4, members_only=True, keep_awake=["fra*"])
    renamed = read_topology(write("later.csv", CITIES.replace("lon1", "fra2")))
    assert "keep_awake names west" in verify(renamed, found.asleep, keep_awake=found.keep_awake).problems[0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--router-failures", "router failures add to survive or redundant"),
        ("--loop-free", "micro-loops are about the routers' shortest paths; add routing ecmp"),
        ("--max-added-delay 3ms", "added delay is about the routers' shortest paths; add routing ecmp"),
        ("--routing ecmp --max-added-delay 3ms", "no delay is known for homea, homeb, westa and 5 more"),
        ("--routing ecmp --max-added-delay 3", "unit"),
        ("--routing ecmp --max-added-delay -3ms", "must be from 0 to under 1 s"),
        ("--may-sleep ams3", '"ams3"'),
        ("--keep-awake par*", '"par*"'),
    ],
)
@pytest.mark.parametrize("command", ["plan cities.csv", "verify cities.csv asleep.txt"])
def test_a_wish_that_would_mean_nothing_is_refused(mmcfs, write, command, flags, message):
    write("cities.csv", CITIES)
    write("asleep.txt", "homea\n")
    assert message in mmcfs(*command.split(), "--alpha", 0.4, *flags.split()).refusal


def test_one_name_in_place_of_a_list_is_not_taken_for_its_letters(write):
    assert plan(write("square.csv", SQUARE), 0.1, may_sleep="ab").may_sleep == ("ab",)


def test_only_a_wish_that_older_releases_cannot_check_takes_the_third_format(write):
    def format_of(**wishes):
        return json.loads(plan(write("t.csv", TRIANGLE), 0.1, **wishes).to_json())["format"]

    assert [format_of(keep_awake=["a"]), format_of(routing="ecmp", keep_awake=["a"])] == [1, 2]
    newer = (
        {"members_only": True},
        {"may_sleep": []},
        {"redundant": True, "router_failures": True},
        {"routing": "ecmp", "loop_free": True},
        {"routing": "ecmp", "max_added_delay": 0},
    )
    assert {format_of(**wishes) for wishes in newer} == {3}


def test_a_new_plan_is_shown_beside_the_previous_one_with_each_ones_worst_failure(mmcfs, write):
    """Four links carry up to 0.2 of 40G. With two awake, one failure leaves all 8G on one."""
    rows = "".join(f"ab{number},a,b,10G,1\n" for number in (1, 2, 3, 4))
    bundle = write("bundle.csv", f"id,source,target,capacity,weight\n{rows}")
    common = ("plan", bundle, "--routing", "ecmp")
    mmcfs(*common, "--alpha", 0.4, "--may-sleep", "ab[12]", "-o", "old.json")
    wishes = ("--alpha", 0.2, "--survive", "--may-sleep", "ab3", "--previous", "old.json")
    said = mmcfs(*common, *wishes, "-o", "old.json").said
    assert "Switches 3 links from the previous plan Now asleep ab3 Now awake ab1, ab2" in said
    assert "Changed survive, from false to true" in said
    assert "Changed may_sleep, from ab[12] to ab3 Changed the traffic, from alpha 0.4 to alpha 0.2" in said
    figures = [
        said.partition(f"{name}: losing link ")[2].split(" to ")[1].split()[0]
        for name in ("this plan", "the previous", "all awake")
    ]
    assert figures == ["40.0%", "80.0%", "26.7%"]
    assert json.loads(Path("old.json").read_text())["asleep"] == ["ab3"]


def test_a_redundant_plan_does_not_pass_for_one_that_survives(mmcfs, write):
    said = mmcfs("plan", write("hubs.csv", TWO_HUBS), *ECMP, "--redundant").said
    assert "One failure may still overload a link; --routing ecmp --survive rules that out" in said

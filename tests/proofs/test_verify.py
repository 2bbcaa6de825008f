import json
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from support.project import STORED

from mmcfs_daemon import InputError, Link, Topology, plan, read_plan, verify
from mmcfs_daemon.network.envelope import Direction, Envelope
from mmcfs_daemon.plans.plan import Detour, DetourPath
from mmcfs_daemon.plans.plan_file import Proposal
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.proofs.detour_loads import DetourLoads
from mmcfs_daemon.proofs.detours import check_detours
from mmcfs_daemon.proofs.verdicts import FoundDetours, judge


@pytest.fixture
def ring_plan():
    return {
        "format": 1,
        "alpha": 0.5,
        "asleep": ["ab"],
        "detours": [
            {
                "link": "ab",
                "source": "a",
                "target": "b",
                "paths": [{"links": ["da", "cd", "bc"], "share": 1}],
            },
            {
                "link": "ab",
                "source": "b",
                "target": "a",
                "paths": [{"links": ["bc", "cd", "da"], "share": 1}],
            },
        ],
    }


def test_detours_are_checked_without_loading_a_solver(ring, write, ring_plan):
    write("plan.json", json.dumps(ring_plan))
    program = """if True:
        import sys
        sys.modules.update(highspy=None, pulp=None, scipy=None, numba=None)
        from mmcfs_daemon.cli import main
        main()"""
    done = subprocess.run(
        [sys.executable, "-c", program, "verify", ring, "plan.json", "--json"], capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"")
    verdict = json.loads(done.stdout)
    assert (verdict["checked_by"], verdict["retention"], verdict["headroom"]) == ("detours", 0.5, 0)


def first_path(content):
    return content["detours"][0]["paths"][0]


@pytest.mark.parametrize(
    ("tamper", "problem"),
    [
        (lambda p: p.update(alpha=0.51), "would load bc, cd, da to 102.0%"),
        (lambda p: p.update(alpha=0.5000001), "to 100.0000200%"),
        (lambda p: p["asleep"].append("cd"), "crosses cd, which is asleep"),
        (lambda p: p["detours"].pop(), "ab has no detour from b to a"),
        (lambda p: p["detours"].append(p["detours"][0]), "is repeated"),
        (lambda p: p["detours"][0].update(link="bc"), "not for a direction of a sleeping link"),
        (lambda p: p["detours"][0].update(target="d"), "not for a direction of a sleeping link"),
        (lambda p: p["detours"][0].update(paths=[]), "sum to 0, not 1"),
        (lambda p: first_path(p).update(share=0.5), "sum to 0.5, not 1"),
        (lambda p: p["detours"][0]["paths"].append({"links": ["da"], "share": -0.1}), "not between 0 and 1"),
        (lambda p: first_path(p).update(links=[]), "ends at a"),
        (lambda p: first_path(p)["links"].pop(), "ends at c"),
        (lambda p: first_path(p)["links"].reverse(), "no link bc leaves a"),
        (lambda p: first_path(p).update(links=["tunnel"]), "no link tunnel leaves a"),
        (lambda p: first_path(p).update(links=["da", "da", "da", "cd", "bc"]), "would load da to 150.0%"),
        (lambda p: p.update(redundant=True), "single points of failure of bc, cd, da"),
    ],
)
def test_a_tampered_plan_fails(mmcfs, ring, write, ring_plan, tamper, problem):
    tamper(ring_plan)
    outcome = mmcfs("verify", ring, write("plan.json", json.dumps(ring_plan)))
    assert outcome.status == 1
    assert problem in outcome.out


def test_a_plan_fails_on_a_topology_whose_link_has_shrunk(mmcfs, ring, write, ring_plan):
    write(ring, ring.read_text().replace("cd,c,d,10G", "cd,c,d,5G"))
    verdict = mmcfs("verify", ring, write("plan.json", json.dumps(ring_plan)), "--json").json
    assert (verdict["ok"], verdict["bottleneck"]) == (False, ["cd"])
    assert verdict["retention"] == pytest.approx(1 / 3)


def test_an_arc_cannot_be_crossed_backwards(write):
    network = Topology([Link("a", "b", 1, id="there"), Link("b", "a", 9, id="back")], directed=True)
    detour = {"link": "there", "source": "a", "target": "b", "paths": [{"links": ["back"], "share": 1}]}
    assert not verify(network, write("plan.json", json.dumps({"asleep": ["there"], "detours": [detour]})))


@pytest.mark.parametrize("typed", ["# tonight\n\n ab  # the old one\nab\n", '["ab"]', '{"asleep": ["ab"]}'])
def test_a_typed_list_gets_its_retention_and_bottleneck(mmcfs, ring, write, typed):
    write(ring, ring.read_text().replace("cd,c,d,10G", "cd,c,d,2.5G"))
    outcome = mmcfs("verify", ring, write("list.txt", typed), "--json")
    assert outcome.status == 0
    assert outcome.json["retention"] == pytest.approx(0.2)
    assert (outcome.json["bottleneck"], outcome.json["checked_by"]) == (["cd"], "solver")
    assert mmcfs("verify", ring, "list.txt", "--alpha", 0.2).status == 0
    assert mmcfs("verify", ring, "list.txt", "--alpha", 0.21).status == 1


def test_a_list_that_cuts_the_network_fails_at_any_alpha(mmcfs, ring, write):
    outcome = mmcfs("verify", ring, write("list.txt", "ab\ncd\n"))
    assert outcome.status == 1
    assert "with ab asleep, nothing leads from a to b" in outcome.out


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("ab\nAB\n", 'plan.json:2: unknown link "AB"; did you mean "ab"?'),
        ('{"asleep": ["xyz"]}', 'plan.json: asleep[0]: unknown link "xyz"'),
        ('{"asleep": [],\n "alpha": ', "plan.json:2: not valid JSON: expecting value"),
        ('{"asleep": [], "alpha": 1.5}', "plan.json: alpha: alpha must be above 0 and below 1, not 1.5"),
        ('{"asleep": [], "alpha": NaN}', 'plan.json: alpha: expected a finite number, not "nan"'),
        ('{"alpha": 0.5}', 'plan.json: key "asleep" is missing'),
        ('{"asleep": "ab"}', 'plan.json: asleep: expected a list, not "ab"'),
        ('{"asleep": ["ab"], "asleep": []}', 'plan.json: key "asleep" is repeated; keep one'),
        ('{"format": 5, "asleep": []}', 'plan.json: format "5" is unknown to this release; upgrade mmcfs'),
        ("[" * 100_000, "plan.json: not a plan: it is nested too deep, or a number is too long"),
        ("", "plan.json: the file is empty"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_plan_file(mmcfs, ring, write, content, message):
    assert mmcfs("verify", ring, write("plan.json", content)).refusal == message


def test_a_directed_plan_is_verified_as_directed_without_being_told(mmcfs, ring, write):
    write(ring, ring.read_text() + "ac,a,c,1G\n")
    mmcfs("plan", ring, "--alpha", 0.5, "--directed", "-o", "directed.json")
    assert mmcfs("verify", ring, "directed.json", "--json").json["asleep"] == ["ac"]
    mmcfs("plan", ring, "--alpha", 0.5, "-o", "duplex.json")
    assert "is for a duplex topology" in mmcfs("verify", ring, "duplex.json", "--directed").refusal


def test_a_saved_plan_reads_back_equal(ring):
    found = plan(ring, 0.5)
    found.save("plan.json")
    assert read_plan("plan.json") == found


def test_read_plan_refuses_a_partial_plan(write):
    with pytest.raises(InputError, match=r'^plan.json: key "method" is missing$'):
        read_plan(write("plan.json", '{"alpha": 0.5, "asleep": []}'))


@pytest.mark.parametrize("path", sorted(STORED.glob("plan-format-*.json")), ids=lambda path: path.name)
def test_plans_of_every_released_format_open_whole(path):
    stored = json.loads(path.read_text())
    links = {3: "links-with-delays.csv", 4: "links-with-cards.csv"}.get(stored["format"], "links.csv")
    assert verify(STORED / links, path)
    reopened = json.loads(read_plan(path).to_json())
    assert {key: reopened[key] for key in stored if key != "format"} | {"format": stored["format"]} == stored


def test_a_plan_with_only_the_documented_core_keys_opens(write, ring_plan):
    core = ring_plan | {"method": "auto", "links": 4, "lower_bound": 3, "optimal": True}
    opened = read_plan(write("plan.json", json.dumps(core)))
    assert (opened.asleep, opened.awake, opened.retention) == (("ab",), 3, 0.5)


# The link direct sleeps. Its detour has two paths, of which the second is the thinner.
PARALLEL = Topology(
    [Link("a", "b", size, id=name) for name, size in (("direct", 10), ("wide", 20), ("thin", 10))],
    directed=True,
)


def split(*shares):
    paths = (DetourPath((link,), share) for link, share in zip(("wide", "thin"), shares, strict=True))
    return [Detour("direct", "a", "b", tuple(paths))]


def test_every_path_of_a_detour_adds_its_share_of_the_whole():
    """The shares were rounded down, and so they are scaled up."""
    proof = check_detours(PARALLEL, ["direct"], split(0.499997, 0.499997))
    assert proof.utilization(Envelope(0.5)) == pytest.approx(0.75, abs=1e-12)
    assert (proof.keeps(Envelope(0.66)), proof.keeps(Envelope(0.67))) == (True, False)


def test_faulty_detours_keep_nothing():
    proof = check_detours(PARALLEL, ["direct"], [])
    assert (proof.keeps(Envelope(0.01)), proof.retention) == (False, 0)


def test_the_busiest_link_is_the_one_furthest_above_its_own_limit():
    """Wide is fuller, but only by its own envelope, which is its limit."""
    rates = {Direction("direct", "a"): 2, Direction("wide", "a"): 18, Direction("thin", "a"): 4}
    busiest = check_detours(PARALLEL, ["direct"], split(0.01, 0.99)).busiest(Envelope.of(rates), 0.5)
    assert (busiest, busiest.fits) == ((("thin",), pytest.approx(0.598), 0.5), False)


def test_detours_move_only_what_the_sleeping_links_still_carry():
    detours, loads = DetourLoads(PARALLEL, ["direct"], split(0.25, 0.75)), np.array([4.0, 10.0, 2.0])
    assert detours.after(loads, ["direct"]).tolist() == [0, 11, 5]
    assert detours.after(loads, []).tolist() == [4, 10, 2]


def test_a_solvers_detours_are_checked_like_any_others():
    solver = SimpleNamespace(detours=lambda *_: FoundDetours((), (), (), ()))
    verdict = judge(PARALLEL, Proposal.of({"asleep": ("direct",)}), Promise(Envelope(0.1)), solver, False)
    assert verdict.problems == ("direct has no detour from a to b",)

"""Each way to break a wish, one at a time, and what ``verify`` then says."""

from dataclasses import replace

import pytest

from mmcfs_daemon import Link, Topology, plan, verify
from mmcfs_daemon.network.edges import awake_mask
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.planning.verification import verify_proposal
from mmcfs_daemon.plans.plan_file import Proposal
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.plans.settings import Settings
from mmcfs_daemon.proofs.wishes import Wishes


def network(*rows, **more):
    """Each row is an id, which starts with the link's ends, a capacity in Gbit/s and a weight."""
    links = (
        Link(name[0], name[1], size * 1e9, id=name, weight=weight, **more) for name, size, weight in rows
    )
    return Topology(links, has_weights=True)


ROUND_ABOUT = ("ac", 400, 5), ("cb", 400, 5)
TWO_GROUPS = [(f"{ends}{number}", 10, 1) for ends in ("ab", "bc") for number in (1, 2, 3)]


@pytest.mark.parametrize(
    ("rows", "routing", "problem"),
    [
        ([("ab1", 10, 1)], "best", "no parallel link stays awake beside ab1"),
        ([("ab1", 10, 1), ("ab2", 4, 1)], "best", "the other members cannot carry what ab1 did"),
        ([("ab1", 10, 1), ("ab2", 10, 2)], "ecmp", "without ab1 traffic moves to other routers"),
        ([("ab1", 10, 10), ("ab2", 10, 10)], "ecmp", "without ab1 traffic moves to other routers"),
        ([("ab1", 10, 10), ("ab2", 10, 10)], "best", None),
        ([("ab1", 10, 1), ("ab2", 5, 1)], "ecmp", None),
        ([("ab1", 10, 2), ("ab2", 10, 1)], "ecmp", None),
    ],
)
def test_only_members(rows, routing, problem):
    verdict = verify(network(*rows, *ROUND_ABOUT), ["ab1"], alpha=0.3, routing=routing, members_only=True)
    assert verdict.problems == ((f"only members may sleep, and {problem}",) if problem else ())


def test_a_members_detour_must_stay_in_its_bundle():
    topology = network(("ab1", 10, 1), ("ab2", 10, 1), *ROUND_ABOUT)
    roomiest = plan(topology, 0.3, may_sleep=["ab1"])
    assert (
        "the detour of ab1 leads over other routers"
        in verify(topology, roomiest, members_only=True).problems[0]
    )
    assert verify(topology, plan(topology, 0.3, may_sleep=["ab1"], members_only=True))


def test_every_group_and_bundle_is_held_to_its_least():
    asleep = ["ab1", "bc1", "bc2"]
    (problem,) = verify(network(*TWO_GROUPS, lag="g", min_links=2), asleep, alpha=0.1).problems
    assert problem == "the group of bc1 goes down whole with fewer than 2 members"
    found = plan(topology := network(*TWO_GROUPS), 0.1, may_sleep=asleep)
    (problem,) = verify(topology, replace(found, min_members=(("*", 2),))).problems
    assert problem == "the bundle of bc1 is to keep 2 members awake"


def test_steps_are_judged_in_the_plans_order():
    """Once ab1 sleeps, ab2 is in use, and without that a sends b's traffic back to d."""
    topology = network(("ab1", 10, 1), ("ab2", 10, 1), ("bc", 99, 2), ("cd", 99, 1), ("da", 99, 1))
    keys = {"asleep": ("ab1", "ab2"), "order": ("ab2", "ab1"), "routing": "ecmp", "alpha": 0.1}
    (as_a_list,) = verify(topology, ["ab1", "ab2"], alpha=0.1, routing="ecmp", loop_free=True).problems
    assert as_a_list.startswith("while ab2 is switched")
    (problem,) = verify_proposal(topology, Proposal.of(keys), {"loop_free": True}).problems
    assert problem in (
        "while ab1 is switched, traffic for b can loop among a, d",
        "while ab1 is switched, traffic for a can loop among b, c",
    )


def test_a_step_is_judged_on_the_links_that_are_up():
    """While ab2 is up, ab1 may sleep. Without it, the way from a to b would be by c."""
    topology = network(("ab1", 10, 1), ("ab2", 10, 1), *ROUND_ABOUT, delay=0.001)
    wishes = Wishes(topology, Promise(Envelope(0.1), "ecmp"), Settings(max_added_delay=0.0))
    for down, broken in (([], []), (["ab2"], ["max_added_delay"])):
        assert [each.key for each in wishes.broken_by_step(awake_mask(topology, down), [], "ab1")] == broken


def test_of_two_numbers_for_one_bundle_the_higher_counts():
    assert len(plan(network(*TWO_GROUPS[:3]), 0.1, min_members={"ab1": 1, "ab2": 2}).asleep) == 1


def test_one_estimated_delay_makes_the_figure_an_estimate():
    links = network(("ab", 10, 1), *ROUND_ABOUT, delay=0.001).links
    positions = {"a": (0, 0), "b": (1, 0), "c": (2, 0)}
    for first, estimated in ((links[0], False), (replace(links[0], delay=None), True)):
        topology = Topology([first, *links[1:]], positions=positions, has_weights=True)
        assert verify(topology, ["ab"], alpha=0.1, routing="ecmp").added_delay.estimated == estimated

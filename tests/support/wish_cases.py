"""A small network with a random mix of wishes, and the oracle's word on any plan for it."""

import random
from itertools import pairwise

import pytest

from mmcfs_daemon import plan, verify
from support.ecmp_oracle import network_with_bundles, random_network, with_delays_and_min_links
from support.networks import promised, weighted_topology


def seeds(quick, slow):
    return [
        *range(quick),
        *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, quick + slow)),
    ]


def off(links):
    return frozenset(map(int, links))


class Case:
    def __init__(self, seed, routing="ecmp", **fixed):
        self.chance = chance = random.Random(seed)
        self.under_ecmp = routing == "ecmp"
        alpha, most = chance.choice([0.1, 0.2, 0.3, None]), chance.choice([1, 0.8])
        wishes = {
            "survive": self.under_ecmp and chance.random() < 0.35,
            "redundant": chance.random() < 0.35,
            "members_only": chance.random() < 0.3,
            "loop_free": self.under_ecmp and chance.random() < 0.4,
            "max_added_delay": chance.choice([None, 0, 0.002, 0.004]) if self.under_ecmp else None,
        } | fixed
        routers = (wishes["survive"] or wishes["redundant"]) and chance.random() < 0.5
        make = network_with_bundles if wishes["members_only"] or chance.random() < 0.3 else random_network
        self.oracle = with_delays_and_min_links(make(seed, alpha, max_utilization=most), seed, routers)
        self.topology, self.survive = weighted_topology(self.oracle), wishes["survive"]
        self.wishes = wishes | {
            "routing": routing,
            "router_failures": routers,
            **promised(self.oracle, alpha),
        }

    def plan(self, **more):
        return plan(self.topology, **self.wishes, max_utilization=self.oracle.max_utilization, **more)

    def allows(self, before, after):
        oracle, wishes = self.oracle, self.wishes
        moves_traffic = self.under_ecmp and oracle.between_routers(after) != oracle.between_routers(
            frozenset()
        )
        return not (
            (wishes["members_only"] and (moves_traffic or not oracle.bundles_hold_their_own(after)))
            or (wishes["redundant"] and not oracle.is_redundant(after))
            or (wishes["router_failures"] and oracle.critical_routers(after))
            or (wishes.get("max_paths") and oracle.paths_needed(after, self.survive) > wishes["max_paths"])
            or (wishes["loop_free"] and oracle.can_loop(before, after))
            or (
                wishes["max_added_delay"] is not None
                and oracle.added_delay(after) > 1000 * wishes["max_added_delay"]
            )
        )

    def states(self):
        return self.oracle.states_in_reach(self.under_ecmp, self.survive, self.allows)

    def most_asleep(self):
        return max(map(len, self.states()))

    def is_good(self, order):
        oracle, states = self.oracle, [off(order[:step]) for step in range(len(order) + 1)]
        return all(
            oracle.keeps_min_links(after)
            and oracle.has_detours(after)
            and (not self.under_ecmp or oracle.is_safe(after, self.survive))
            and self.allows(before, after)
            for before, after in pairwise(states)
        )

    def check(self, found):
        assert self.is_good(found.order)
        assert list(found.new_critical_routers) == self.oracle.critical_routers(off(found.asleep))
        assert bool(found.new_single_points_of_failure) != self.oracle.is_redundant(off(found.asleep))
        verdict = verify(self.topology, found)
        assert (verdict.problems, verdict.ecmp_checked_by) == ((), "proof" if self.under_ecmp else None)
        if self.under_ecmp:
            assert 1000 * found.added_delay.added == pytest.approx(self.oracle.added_delay(off(found.asleep)))

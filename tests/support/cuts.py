"""Judges the sleep of members of equal groups, each in its own duct, by the real matrices."""

from datetime import UTC
from typing import NamedTuple

import numpy as np

from mmcfs_daemon import read_topology
from mmcfs_daemon.formats.traffic.files import read_traffic
from support.ecmp_oracle import Cable, Network


class Totals(NamedTuple):
    share_asleep: float
    hours_overloaded: float
    hours_at_risk: float
    switchings_a_day: float


class Judge:
    """Routes the real matrices by the tests' own ECMP, as they are and after the cut of each group's duct."""

    def __init__(self, links, traffic, skipped):
        self.links, self.file, topology = links, traffic, read_topology(links)
        self.traffic = read_traffic(traffic, topology.nodes, UTC)
        self.start = self.traffic.times[0] + skipped
        first = {link.lag: link for link in topology.links}
        self.members = [[link.id for link in topology.links if link.lag == lag] for lag in first]
        self.group_of = {link: group for group, links in enumerate(self.members) for link in links}
        self.size = np.array([len(links) for links in self.members])
        self.capacity = np.array([link.capacity for link in first.values()])
        network = Network(
            [Cable((link.source, link.target), (1, 1), (link.weight,) * 2, (1, 1)) for link in first.values()]
        )
        rates = np.array(list(self.traffic.rates))

        def busier_way(off):
            shares = network.shares(off)
            table = [
                [shares.get(pair, {}).get(arc, 0) for arc in network.arcs] for pair in self.traffic.pairs
            ]
            return (rates @ np.array(table, float)).reshape(len(rates), -1, 2).max(axis=2) / self.capacity

        # In members, by time and group.
        self.load = busier_way(frozenset())
        self.after_cut = np.array([busier_way(frozenset({group})) for group in range(len(first))])

    def totals(self, spans):
        """Trouble counts where the same link would have fitted with every member awake.

        Each span has its time, the links asleep, and its seconds.
        """
        hours, switchings, before = np.zeros(4), 0, None
        for moment, asleep, seconds in (span for span in spans if span[0] >= self.start):
            sample = np.searchsorted(self.traffic.times, moment, "right") - 1
            awake = self.size - np.bincount(
                [self.group_of[link] for link in asleep], minlength=len(self.size)
            )
            load, cut = self.load[sample], self.after_cut[:, sample]
            is_over = ((load > awake) & (load <= self.size)).any()
            by_a_cut = ((cut > awake) & (cut <= self.size)).any()
            by_a_member = ((load > awake - 1) & (load <= self.size - 1) & (awake > 1)).any()
            by_the_last = ((cut[(awake == 1) & (self.size > 1)] > awake) & (load <= self.size)).any()
            at_risk = by_a_cut or by_a_member or by_the_last
            hours += seconds / 3600 * np.array([1, len(asleep) / self.size.sum(), is_over, at_risk])
            switchings += len(set(asleep).symmetric_difference(asleep if before is None else before))
            before = asleep
        whole, slept, overloaded, at_risk = hours
        return Totals(slept / whole, overloaded, at_risk, 24 * switchings / whole)

"""Writes two weeks of invented link counters for links.csv, into the working folder.

They are what generated traffic puts on each link under ECMP. The first week also gets a glitch and a gap.
"""

import csv
from pathlib import Path
from zoneinfo import ZoneInfo

from mmcfs_daemon import read_topology
from mmcfs_daemon.config.simulation_keys import GeneratedKeys
from mmcfs_daemon.formats.traffic.options import TrafficOptions
from mmcfs_daemon.network.edges import directions_of
from mmcfs_daemon.routing.loads import all_awake_loads
from simulation.traffic.gravity import generate_traffic

SAMPLES_IN_A_WEEK = 7 * 24 * 2

topology = read_topology("links.csv")
directions = directions_of(topology)
two_weeks = GeneratedKeys(days=14, interval_minutes=30, peak_utilization=0.4)
traffic = generate_traffic(topology, ZoneInfo("Europe/Berlin"), two_weeks, None, TrafficOptions())
loads = all_awake_loads(topology, traffic)
samples = [
    [[time.isoformat(), *way, round(rate / 1e6)] for way, rate in zip(directions, rates, strict=True)]
    for time, rates in zip(loads.times, loads.rates, strict=True)
]
samples[100][0][-1] = 9_000_000  # A counter that wrapped.
del samples[200][:4]  # A router that did not answer.

for name, week in (("week1.csv", samples[:SAMPLES_IN_A_WEEK]), ("week2.csv", samples[SAMPLES_IN_A_WEEK:])):
    with Path(name).open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["time", "link", "source", "rate (Mbit/s)"])
        for rows in week:
            table.writerows(rows)

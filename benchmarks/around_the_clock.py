"""Link-hours asleep and overloads, for learned envelopes and for a plain rule, on days that neither has seen.

The figures are counts. They do not depend on the machine.
"""

import json
import logging
import tempfile
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import networkx as nx
import numpy as np
from cases import parser_for, warm_up

from mmcfs_daemon.config.loader import Config, load_config
from mmcfs_daemon.network.traffic import TrafficSeries
from simulation.demo import EXAMPLE
from simulation.plan_source import quiet
from simulation.results import lasting
from simulation.study.learned_windows import KINDS, PLAIN, suggest_envelopes
from simulation.study.trial import Trial
from simulation.traffic.history import history_of, part_of
from simulation.traffic.routings import Network

WISHES = {"schedule": [], "planning": {"routing": "ecmp", "max_utilization": 0.8}, "guard": {"limit": 0.8}}
MARGIN, WINDOWS, JUDGED_DAYS = 0.2, 3, 2
# The links asleep, the number of the matrix, and the hours for which both held.
Spans = list[tuple[frozenset[str], int, float]]


def split(week: TrafficSeries, first_judged_day: int) -> tuple[TrafficSeries, TrafficSeries]:
    """The other five days, and the two that are judged."""
    start = week.times[0] + timedelta(days=first_judged_day)
    is_judged = np.array([start <= time < start + timedelta(days=JUDGED_DAYS) for time in week.times])
    judged, others = np.flatnonzero(is_judged), np.flatnonzero(~is_judged)
    fitted = TrafficSeries(tuple(week.times[each] for each in others), week.pairs, week.rates[others])
    return fitted, part_of(week, slice(judged[0], judged[-1] + 1))


def lightest_links(network: Network, fitted: TrafficSeries) -> frozenset[str]:
    """Each in turn, by its busier direction's peak load, unless the network would fall apart."""
    routing, links = network.without(frozenset()).ecmp, network.topology.links
    peak = network.busier_direction(np.max([routing.loads(rates) for rates in fitted.rates], axis=0))
    graph = nx.MultiGraph([(link.source, link.target, link.id, {}) for link in links])
    asleep = set()
    for link in (links[index] for index in np.argsort(peak, kind="stable")):
        graph.remove_edge(link.source, link.target, link.id)
        if nx.has_path(graph, link.source, link.target):
            asleep.add(link.id)
        else:
            graph.add_edge(link.source, link.target, link.id)
    return frozenset(asleep)


def counted(network: Network, judged: TrafficSeries, spans: Spans) -> str:
    """An overload is of a direction that is above its capacity, and above its load with all links awake."""
    awake, asleep_hours, overloaded = network.without(frozenset()).ecmp, 0.0, 0.0
    for asleep, matrix, hours in spans:
        rates = judged.rates[matrix]
        allowed = np.maximum(network.arcs.capacity, awake.loads(rates)) * (1 + 1e-7)
        asleep_hours += len(asleep) * hours
        overloaded += hours * (network.without(asleep).ecmp.loads(rates) > allowed).any()
    link_hours = len(network.topology.links) * sum(hours for *_, hours in spans)
    return f"{asleep_hours / link_hours:.1%}, {overloaded:.3g} h"


def cells(config: Config, week: TrafficSeries, first_judged_day: int, kinds: Sequence[str]) -> Iterator[str]:
    fitted, judged = split(week, first_judged_day)
    network = Network(config.topology, *week.ends_in(config.topology))
    found = suggest_envelopes(Trial(config, fitted, judged, quiet), MARGIN, WINDOWS, kinds)
    for replay in (found.by_kind[kind].replay for kind in kinds):
        spans = [
            (frozenset(step.asleep), bisect_right(judged.times, step.time) - 1, seconds / 3600)
            for step, seconds in lasting(replay)
        ]
        saved = f"{replay.kwh_saved:.2f} kWh or {replay.kwh_saved_optics_off:.2f} with optics off"
        yield f"{counted(network, judged, spans)}, {saved}, {replay.switchings} switchings"
    yield from [""] * (len(KINDS) - len(kinds))
    hours, lightest = (week.times[1] - week.times[0]) / timedelta(hours=1), lightest_links(network, fitted)
    yield counted(network, judged, [(lightest, matrix, hours) for matrix in range(len(judged.times))])
    awake = network.without(frozenset())
    yield f"{hours * sum(awake.busiest(awake.ecmp.loads(rates)) > 1 for rates in judged.rates):.3g} h"


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--networks", nargs="+", default=["geant", "abilene", "generated"])
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    warm_up()
    print(
        f"| Network | Judged days | Load | {' | '.join(KINDS)} | Lightest links | Overloaded with all awake |"
    )
    print("| --- " * (5 + len(KINDS)) + "|")
    for name in arguments.networks:
        folder = EXAMPLE if name == "generated" else arguments.data.resolve() / name
        generated = {"days": 7, "interval_minutes": 30, "peak_utilization": 0.2}
        simulation = generated if name == "generated" else {"traffic": str(folder / "traffic.csv")}
        with tempfile.TemporaryDirectory() as own:
            keys = WISHES | {"topology": str(folder / "links.csv"), "simulation": simulation}
            (path := Path(own, "c.yaml")).write_text(json.dumps(keys))
            config = load_config(path)
        week = history_of(config)
        rates = np.array(list(week.rates))
        for first_judged_day, factor in ((5, 1), (5, 2), (5, 5), (0, 1), (3, 1)):
            kinds = KINDS if (first_judged_day, factor) == (5, 1) else [PLAIN]
            row = cells(config, replace(week, rates=rates * factor), first_judged_day, kinds)
            days = f"{first_judged_day + 1} and {first_judged_day + 2}"
            print(f"| {name} | {days} | {factor} | {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()

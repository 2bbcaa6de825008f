"""Random groups follow random loads through failures, and an oracle judges each state that is at rest."""

import json
import random
from collections import Counter
from datetime import UTC, datetime, timedelta
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from support.ecmp_oracle import random_groups
from support.networks import weighted_topology

from mmcfs_daemon.config.loader import load_config
from mmcfs_daemon.formats.topology.files import write_topology
from mmcfs_daemon.network.traffic import TrafficSeries
from simulation.plan_source import PlanSource
from simulation.replay import replay_history
from simulation.results import timeline

START, STEP, MATRICES, MARGIN = datetime(2026, 1, 5, tzinfo=UTC), timedelta(hours=2), 12, 0.1


def replayed(seed):
    chance = random.Random(seed)
    survive, limit = seed % 4 > 0, chance.choice([0.6, 0.8, 1])
    network = random_groups(chance, limit, survive and chance.random() < 0.4)
    write_topology("links.yaml", weighted_topology(network))
    failures = []
    for _ in range(chance.choice([0, 1, 3])):
        start = START + chance.randrange(4, MATRICES) * STEP + timedelta(minutes=10)
        end, first = (
            start + chance.choice([STEP - timedelta(minutes=15), 2 * STEP]),
            chance.choice(network.cables),
        )
        group = [place for place, cable in enumerate(network.cables) if cable.lag == first.lag]
        times = {"from": f"{start:%F %T}", "to": f"{end:%F %T}"}
        failures += [times | {"link": str(link)} for link in group[: chance.choice([1, 9])]]
    keys = {
        "topology": "links.yaml",
        "schedule": [{"from": "00:00", "to": "00:00", "follow": "4h", "margin": MARGIN}],
        "planning": {"max_utilization": limit}
        | (
            {"routing": "ecmp", "survive": True, "router_failures": network.router_failures}
            if survive
            else {}
        ),
        "switching": {"wake_time": chance.choice([0, 300])},
        "guard": {"limit": 1},
        "simulation": {"failures": failures},
    }
    Path("c.yaml").write_text(json.dumps(keys))
    pairs = tuple(network.shares(frozenset()))
    rates = [
        [level * chance.random() ** 3 for _ in pairs] for level in chance.choices([3e8, 1e9, 3e9], k=MATRICES)
    ]
    traffic = TrafficSeries(tuple(START + each * STEP for each in range(MATRICES)), pairs, np.array(rates))
    return network, survive, traffic, replay_history(load_config("c.yaml"), traffic, PlanSource())


def run(seed):
    (network, survive, traffic, replay), seen = replayed(seed), Counter()
    assert all(replay.plans.values())
    assert not replay.guarantee_violations
    steps = timeline(replay)
    for start, rates in zip(traffic.times, traffic.rates, strict=True):
        step = [step for step in steps if step.time < start + STEP * 0.9][-1]
        off, down = (frozenset(map(int, links)) for links in (step.asleep, step.down))
        usual = dict(zip(traffic.pairs, rates.tolist(), strict=True))
        grown = {pair: rate * (1 + MARGIN) for pair, rate in usual.items()}
        # An envelope ends at the capacity.
        if not off or any(
            network.load(down, arc, grown) > network.of(arc, "capacity") for arc in network.arcs
        ):
            continue
        assert network.fallen(off | down) - off == network.fallen(down) - off, "a route has moved"
        assert network.fits_as_well(off, down, grown, network.max_utilization)
        seen["asleep with links down" if down else "asleep"] += 1
        returns = (frozenset(each) for count in range(len(down) + 1) for each in combinations(down, count))
        for left in returns if survive and len(down) <= 5 else ():
            for name, lost in network.failures(off | left).items():
                assert network.fits_as_well(off, left | lost, grown, 1), (step, name, left)
                seen["no spare"] += (
                    len(lost) == 1
                    and network.shares(off | lost) != network.shares(off)
                    and (
                        network.shares(off | lost) == network.shares(off | lost | whole_group(network, lost))
                        and bool(off & whole_group(network, lost))
                    )
                )
        if survive:
            assert step.failure_safe is True
    return +seen


def whole_group(network, links):
    lags = {network.cables[link].lag for link in links}
    return frozenset(place for place, cable in enumerate(network.cables) if cable.lag in lags)


@pytest.mark.parametrize("first", range(0, 16, 4))
def test_the_load_and_its_margin_fit_as_they_are_and_after_any_failure(write, first):
    assert sum(map(run, range(first, first + 4)), Counter())["asleep"]


@pytest.mark.slow
def test_so_they_do_with_links_down_and_in_groups_without_a_spare(write):
    seen = sum(map(run, [*range(16, 36), 63]), Counter())
    assert seen.keys() >= {"asleep", "asleep with links down", "no spare"}

"""The published topologies that the benchmarks run on."""

import argparse
import csv
import io
import logging
import os
import random
import subprocess
import tarfile
from dataclasses import dataclass, replace
from pathlib import Path

import networkx as nx
import numpy as np

from mmcfs_daemon import Topology, plan, read_topology
from mmcfs_daemon.network.edges import arcs_of
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.planning.auto.compiled import compiled_kernel
from mmcfs_daemon.planning.best_detours import Budget
from mmcfs_daemon.planning.ilp.models import Model, paper_model
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.routing.deadline import NEVER

# The three on which speed is compared with the paper's models.
COMPARED = ("Deltacom", "rf3967", "rf1755")
HALF = Promise(Envelope(0.5))


@dataclass(frozen=True)
class Case:
    """``best_known`` and ``at_most`` count links asleep at alpha 0.5."""

    name: str
    topology: Topology
    is_zoo: bool
    best_known: int
    at_most: int | None


def parser_for(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "data", type=Path, help="the folder with best_known.csv and the topologies that it lists"
    )
    return parser


def read_cases(data: Path) -> dict[str, Case]:
    logging.disable(logging.WARNING)
    with (data / "best_known.csv").open() as file:
        rows = list(csv.DictReader(file))
    cases = {}
    for row in rows:
        path = data / row["topology"]
        name = path.parent.name if path.stem == "links" else path.stem
        ceiling = int(row["at_most"]) if row["at_most"] else None
        cases[name] = Case(
            name, read_topology(path), path.parent.name == "zoo", int(row["best_known"]), ceiling
        )
    return cases


def shuffled(topology: Topology, seed: int) -> Topology:
    """The same network with other names, another order of rows, and ends swapped at random."""
    chance = random.Random(seed)
    name = dict(zip(topology.nodes, chance.sample(topology.nodes, len(topology.nodes)), strict=True))
    links = []
    for link in chance.sample(topology.links, len(topology.links)):
        source, target = chance.sample([name[link.source], name[link.target]], 2)
        links.append(replace(link, id="", source=source, target=target))
    return Topology(links)


def printed_model(topology: Topology, integer: bool) -> Model:
    """ILP (1) at alpha 0.5, as printed: each direction is a commodity, and a link's two share an x."""
    problem = Problem(topology, HALF)
    problem.budget = Budget(arcs := arcs_of(topology), np.full(len(arcs), 0.5))
    return paper_model(problem, integer=integer)[0]


def undirected_model(topology: Topology, integer: bool) -> Model:
    """The same, undirected. This has half the variables, and so a harder baseline."""
    return paper_model(Problem(topology, HALF), integer=integer)[0]


BASELINES = {"as printed": printed_model, "undirected": undirected_model}


def warm_up(ecmp: bool = False) -> None:
    """Load the libraries and the compiled kernel, compiling it if need be."""
    compiled_kernel(NEVER, print)
    plan(nx.petersen_graph(), 0.4, default_capacity=1)
    if ecmp:
        plan(nx.petersen_graph(), 0.4, routing="ecmp", default_capacity=1)


def earlier_release(commit: str, folder: Path) -> dict[str, str]:
    """Unpacks a commit of this checkout. In the environment that it gives, ``python -P`` runs that."""
    archive = subprocess.check_output(
        ["git", "archive", commit, "mmcfs_daemon", "simulation"], cwd=Path(__file__).parent.parent
    )
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "earlier", filter="data")
    return os.environ | {"PYTHONPATH": str(folder / "earlier")}

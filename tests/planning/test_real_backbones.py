"""Published topologies and measured traffic, against values computed independently of this project."""

import csv

import pytest
from support import oracle

from mmcfs_daemon import plan, read_topology, verify
from simulation import simulate


@pytest.fixture
def week(data, write):
    def config(name, schedule='[{name: night, from: "23:00", to: "06:00", alpha: 0.5}]'):
        return write(
            "config.yaml",
            f"""
            topology: {data / name / "links.csv"}
            schedule: {schedule}
            simulation: {{traffic: {data / name / "traffic.csv"}}}
            """,
        )

    return config


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize(
    ("name", "alpha", "asleep"),
    [
        ("abilene", 0.3, 4),
        ("abilene", 0.5, 2),
        ("abilene", 0.7, 1),
        ("geant", 0.3, 14),
        ("geant", 0.5, 11),
        ("geant", 0.7, 2),
    ],
)
def test_proved_optima(data, name, alpha, asleep, method):
    found = plan(data / name / "links.csv", alpha, method=method)
    assert (len(found.asleep), found.optimal) == (asleep, True)
    links = read_topology(data / name / "links.csv").links
    awake = {index for index, link in enumerate(links) if link.id not in found.asleep}
    plain = [(link.source, link.target, link.capacity) for link in links]
    assert oracle.retention(plain, False, awake) >= alpha - 1e-9


def test_the_geant_week_is_confirmed(week, mmcfs):
    outcome = mmcfs("simulate", week("geant"), "--json")
    result = outcome.json
    assert outcome.status == 0
    assert (result["intervals"], result["guarantee_violations"], result["overloaded_intervals"]) == (
        672,
        0,
        0,
    )
    steps = {step["time"][:16]: step for step in result["steps"]}
    assert steps["2005-05-05T00:00"]["utilization_full"] == pytest.approx(0.232280, abs=1e-6)
    assert steps["2005-05-05T12:30"]["utilization_full"] == pytest.approx(0.418797, abs=1e-6)
    for time, step in steps.items():
        at_night = not "06:00" <= time[11:] < "23:00"
        assert (step["alpha"], len(step["asleep"])) == ((0.5, 11) if at_night else (1, 0))


def test_a_geant_night_equals_the_plain_lp_as_measured_and_as_scaled(week, data):
    step = simulate(week("geant")).steps[8]
    with (data / "geant" / "traffic.csv").open() as file:
        row = list(csv.DictReader(file))[8]
    matrix = {tuple(pair.split(">")): float(rate) for pair, rate in row.items() if pair != "time"}
    links = read_topology(data / "geant" / "links.csv").links
    awake = oracle.arcs(
        [(link.source, link.target, link.capacity) for link in links if link.id not in step.asleep], False
    )
    scaled = {pair: rate * 0.5 / step.utilization_full for pair, rate in matrix.items()}
    assert step.utilization == pytest.approx(oracle.congestion(awake, matrix))
    assert step.scaled_utilization == pytest.approx(oracle.congestion(awake, scaled))


def test_a_geant_plan_that_sleeps_too_much_fails(week, data, mmcfs):
    plan(data / "geant" / "links.csv", 0.3).save(week("geant").with_name("low.json"))
    outcome = mmcfs("simulate", "config.yaml", "--plan", "low.json", "--json")
    assert outcome.status == 1
    assert 0.3 <= outcome.json["plans"]["night"]["retention"] < 0.5


@pytest.mark.parametrize(
    ("name", "matrices", "first", "worst_ecmp"),
    [("abilene", 2016, 0.041506, 0.320886), ("geant", 672, 0.232280, 0.897184)],
)
def test_the_full_network(week, name, matrices, first, worst_ecmp):
    replay = simulate(week(name, schedule="[]"))
    assert replay.intervals == matrices
    assert replay.steps[0].utilization_full == pytest.approx(first, abs=1e-6)
    assert max(step.ecmp_utilization for step in replay.steps) == pytest.approx(worst_ecmp, abs=1e-6)


@pytest.mark.slow
def test_the_default_method_proves_the_optima_that_are_known_for_small_graphs(data):
    with (data / "best_known.csv").open() as file:
        rows = [
            row
            for row in csv.DictReader(file)
            if row["best_known"] == row["at_most"] and int(row["links"]) < 50
        ]
    assert len(rows) > 150
    for row in rows:
        found = plan(data / row["topology"], 0.5)
        assert (len(found.asleep), found.optimal) == (int(row["best_known"]), True), row


@pytest.mark.slow
def test_rounding_on_every_published_graph_stays_within_the_known_bounds(data):
    with (data / "best_known.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 267
    for row in rows:
        network = read_topology(data / row["topology"])
        found = plan(network, 0.5, method="rounding")
        assert found.links == int(row["links"]), row
        assert int(row["rounding"] or 0) <= len(found.asleep) <= int(row["at_most"] or found.links), row
        assert found.awake / 2 <= found.lower_bound <= found.links - int(row["best_known"]), row
        assert verify(network, found), row


@pytest.mark.parametrize(
    "name", ["clean.csv", "typed.csv", "excel-german.csv", "excel-unicode.txt", "unquoted.yaml"]
)
def test_one_network_saved_in_many_ways(data, name):
    assert read_topology(data / "inputs" / name) == read_topology(data / "inputs" / "clean.csv")
    assert read_topology(data / "inputs" / name).nodes == ("010", "Genève", "NO", "Zürich")


@pytest.mark.slow
def test_ovh_sleeps_more_members_than_sizing_each_group_by_itself_does(data, write):
    groups = data / "ovh" / "groups.csv"
    wishes = {"survive": True, "router_failures": True, "members_only": True, "max_utilization": 0.8}
    plan(groups, 0.3, routing="ecmp", **wishes).save(saved := write("plan.json", ""))
    verdict = verify(groups, saved)
    assert (verdict.ok, verdict.ecmp_checked_by, verdict.new_critical_routers) == (True, "proof", ())
    assert (len(verdict.asleep) >= 254, saved.stat().st_size < 3e6) == (True, True)

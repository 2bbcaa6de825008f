"""What the operator is told when a plan's proof may not describe the routers."""

from dataclasses import replace

import pytest
from support.bench import MESH, NIGHT
from support.ecmp_oracle import Cable, Network
from support.fake_routers import FlakyDriver

from mmcfs_daemon.service.checks.live import probe
from mmcfs_daemon.service.setup import load_setup

REAL = "telemetry: none\ndriver: {type: webhook, url: 'http://127.0.0.1:1', token_file: token}\n"
ECMP = "planning: {routing: ecmp}\n"


@pytest.fixture
def real(bench, tmp_path):
    (tmp_path / "token").write_text("secret")
    return lambda keys: bench(NIGHT + REAL + keys, links=MESH)


@pytest.mark.slow
def test_run_and_check_give_the_true_worst_case_of_a_plan_that_needs_detours(real, mmcfs, caplog):
    run = real("")
    status, links = run.until("23:03").status(), run.daemon.config.topology.links
    network = Network(
        [Cable((each.source, each.target), (1, 1), (each.weight,) * 2, (0.4, 0.4)) for each in links]
    )
    worst = network.utilization({place for place, link in enumerate(links) if link.id in status["asleep"]})
    assert status["worst_utilization"]["ecmp"] == pytest.approx(worst)
    assert status["worst_utilization"]["detours"] <= 1 < worst
    (warning,) = (message for message in caplog.messages if "not proved under ECMP" in message)
    assert f"to {worst:.0%}; set planning.routing: ecmp" in warning
    assert f"Warning: {warning}." in mmcfs("check", run.folder / "c.yaml").out


def test_check_live_lists_every_difference_and_says_what_the_driver_cannot_see(real, caplog):
    run = real(ECMP)
    assert sum("cannot see the metrics of any link" in message for message in caplog.messages) == 1
    assert not any("not proved under ECMP" in message for message in caplog.messages)

    def look():
        setup = load_setup(run.folder / "c.yaml")
        return run.do(
            probe(replace(setup, driver=FlakyDriver(setup.config.driver, run.routers, lambda: True)))
        )

    assert (look().problems, len(look().warnings)) == ([], 2)
    for name, link in run.known_links.items():
        run.routers.seen[name] = {"metrics": (link.weight,) * 2, "extra_adjacencies": ()}
    assert (look().problems, look().warnings) == ([], [])
    run.routers.seen["ac"] = {"metrics": (5, None), "extra_adjacencies": ("a has one on eth7",)}
    run.routers.seen["ab"]["extra_adjacencies"] = ("a has one on eth7",)
    found = look()
    assert [text.split(";")[0] for text in (*found.problems, *found.warnings)] == [
        "a has one on eth7",
        "ac has metric 5 at a, and the proof is for 2",
        "the driver cannot see the metrics of ac, and the ECMP proof rests on them",
    ]

"""A window's own plan: the daemon follows what was signed, or says why it cannot."""

import json

import pytest
from support.bench import GROUPS, MESH, TELEMETRY

from mmcfs_daemon import InputError, plan
from mmcfs_daemon.config.loader import load_config

SURVIVE = {"routing": "ecmp", "survive": True}


def window(name="night", start="23:00", end="23:20", **keys):
    return {"name": name, "from": start, "to": end, **keys}


def config(*windows, **planning):
    return (
        f"schedule: {json.dumps(windows or [window(plan='signed.json')])}\nplanning: {json.dumps(planning)}\n"
    )


@pytest.fixture
def sign(write):
    def saved(links=GROUPS, alpha=0.2, name="signed.json", **wishes):
        found = plan(write("links.csv", links), alpha, **wishes)
        found.save(name)
        return sorted(found.asleep)

    return saved


@pytest.mark.parametrize("terms", [{}, SURVIVE], ids=str)
def test_the_daemon_sleeps_the_signed_links_and_searches_for_no_others(sign, bench, terms):
    signed = sign(may_sleep=["ab2", "bc3"], **terms)
    daemon = bench(config(**terms), links=GROUPS).until("23:02")
    assert (daemon.shut(), daemon.plans, daemon.status()["alpha"]) == (signed, {}, 0.2)
    assert signed == ["ab2", "bc3"]
    assert daemon.set_clock("23:19").until("23:21").touched() == []


def test_for_more_traffic_than_was_signed_only_some_of_its_links_sleep(sign, bench, caplog):
    signed = sign(may_sleep=["ab?"], members_only=True, routing="ecmp")
    keys = config(window(plan="signed.json", alpha=0.7), routing="ecmp", members_only=True)
    daemon = bench(keys, links=GROUPS).until("23:02")
    ((asleep,), (searched,)) = daemon.shut(), daemon.plans.values()
    assert (asleep in signed, len(signed), searched.asleep) == (True, 3, (asleep,))
    assert "window night asks for what its plan does not prove" in caplog.text


@pytest.mark.parametrize("terms", [{}, {"routing": "ecmp"}], ids=str)
def test_no_other_link_takes_the_place_of_one_that_must_stay_awake(sign, bench, terms):
    sign(may_sleep=["ab2", "bc3"], **terms)
    assert bench(config(keep_awake=["ab2"], **terms), links=GROUPS).until("23:02").shut() == ["bc3"]


@pytest.mark.parametrize("down", ["ab", "ae", "bc", "cd"])
def test_nor_after_a_failure(sign, bench, down):
    signed = sign(MESH, 0.1, routing="ecmp", may_sleep=["ac", "de", "bd"])
    daemon = bench(config(routing="ecmp") + TELEMETRY + "guard: {wake: needed}\n", links=MESH)
    daemon.load = {"*": 0.01}
    assert daemon.until("23:02").shut() == signed
    daemon.reported_down = {down}
    seen = {link for _ in range(100) for link in daemon.wait(9).touched()}
    assert (seen <= set(signed), bool(daemon.shut())) == (True, True)


@pytest.mark.parametrize("terms", [{}, {"routing": "ecmp"}], ids=str)
def test_in_an_overlap_only_links_that_every_plan_has_sleep(sign, bench, terms):
    sign(may_sleep=["ab2", "bc3"], **terms)
    sign(name="other.json", may_sleep=["bc3", "ac4"], **terms)
    windows = (
        window(plan="signed.json"),
        window("late", "23:05", "23:25", plan="other.json"),
        window("free", "23:10", "23:30", alpha=0.1),
    )
    daemon = bench(config(*windows, **terms), links=GROUPS)
    seen = [daemon.until(time).shut() for time in ("23:02", "23:07", "23:12", "23:22")]
    assert seen == [["ab2", "bc3"], ["bc3"], ["bc3"], ["ac4", "bc3"]]
    assert len(daemon.until("23:27").shut()) > 2


def test_a_newly_signed_plan_is_taken_up_and_a_forged_one_is_not(sign, bench, tmp_path, caplog):
    sign(may_sleep=["ab2"])
    daemon = bench(config(), links=GROUPS).until("23:02")
    sign(may_sleep=["bc3"])
    assert daemon.until("23:04").shut() == ["bc3"]
    signed = tmp_path / "signed.json"
    signed.write_text(json.dumps(json.loads(signed.read_text()) | {"alpha": 0.9}))
    assert (daemon.until("23:06").shut(), daemon.status()["alpha"]) == (["bc3"], 0.2)
    assert "a window cannot follow this plan" in caplog.text


@pytest.mark.parametrize(
    ("wishes", "lacking"),
    [
        (SURVIVE | {"router_failures": True}, "routing: ecmp, survive: true, router_failures: true"),
        ({"redundant": True, "members_only": True}, "redundant: true, members_only: true"),
        ({"max_utilization": 0.8}, "max_utilization: 0.8"),
        ({"routing": "ecmp", "loop_free": True}, "routing: ecmp, loop_free: true"),
        ({"routing": "ecmp", "max_added_delay": "3ms"}, "routing: ecmp, max_added_delay: 3ms"),
    ],
)
def test_a_config_that_asks_for_less_than_was_signed_is_told_what_to_add(sign, write, wishes, lacking):
    sign(GROUPS.replace("lag\n", "lag,delay\n").replace("g\n", "g,1ms\n"), **wishes)
    with pytest.raises(InputError, match=f"set under planning: {lacking}$"):
        load_config(write("c.yaml", "topology: links.csv\n" + config()))
    keys = config().replace("planning: {}", f"planning: {{{lacking}}}")
    assert load_config(write("c.yaml", "topology: links.csv\n" + keys)).rules.pinned


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace("ab1,a,b", "ab1,a,c"), "a window cannot follow this plan"),
        (lambda text: text.replace("ab2,", "ab9,"), 'unknown link "ab2"'),
    ],
)
def test_a_plan_that_does_not_hold_on_this_topology_is_refused(mmcfs, sign, write, change, message):
    sign(may_sleep=["ab2", "ab3"], routing="ecmp")
    write("links.csv", change(GROUPS))
    assert (
        message in mmcfs("check", write("c.yaml", "topology: links.csv\n" + config(routing="ecmp"))).refusal
    )


def test_a_list_of_links_is_no_plan_and_neither_is_one_without_its_proof(mmcfs, sign, write, tmp_path):
    sign(routing="ecmp")
    keys = write("c.yaml", "topology: links.csv\n" + config(routing="ecmp"))
    assert "only the 9 links of its plan" in mmcfs("check", keys).said
    signed = json.loads((tmp_path / "signed.json").read_text())
    write("signed.json", json.dumps(signed | {"ecmp_proof": None}))
    assert "it has no proof" in mmcfs("check", keys).refusal
    write("signed.json", "ab2\n")
    assert "a window cannot follow this plan" in mmcfs("check", keys).refusal


def test_a_replay_follows_it_too(mmcfs, sign, write):
    signed = sign(may_sleep=["ab2", "bc3"], **SURVIVE)
    write("traffic.csv", "time,a>b\n2026-01-05T22:00Z,1G\n2026-01-06T07:00Z,1G\n")
    keys = f"topology: links.csv\n{config(**SURVIVE)}simulation: {{traffic: traffic.csv}}\n"
    replay = mmcfs("simulate", write("c.yaml", keys), "--json").json
    assert (replay["ok"], replay["plans"]["night"]["asleep"]) == (True, signed)


@pytest.mark.parametrize("terms", [{}, {"routing": "ecmp"}], ids=str)
def test_links_outside_the_plan_wake_for_its_window_though_the_search_among_its_links_fails(
    sign, bench, terms
):
    sign(may_sleep=["ab4"], **terms)
    free = window("free", "23:00", "23:05", alpha=0.2)
    daemon = bench(config(free, **terms), links=GROUPS).until("23:02")
    daemon.solver_works, daemon.proof_delay = False, 10
    daemon.write(config(free, window("signed", "23:05", alpha=0.1, plan="signed.json"), **terms))
    assert len(daemon.until("23:04").shut()) > 1
    assert set(daemon.until("23:05:05").touched()) <= {"ab4"}

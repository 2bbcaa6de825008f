"""The daemon powers off the cards that its sleepers empty. The routers note any harm that it does."""

import json
import random
import shutil

import pytest
from support.bench import NIGHT, TELEMETRY, Bench
from support.fake_routers import LineCard
from support.project import STORED

from mmcfs_daemon.service.http.page.snapshot import snapshot

# Of the four members from a to b, two may sleep. Only 1 and 2 can empty a card: two ASICs of one line card.
LINKS = """\
id,source,target,capacity,weight,lag,source_card,target_card
ab1,a,b,100G,1,g,asic0,x
ab2,a,b,100G,1,g,asic1,y
ab3,a,b,100G,1,g,lc1,x
ab4,a,b,100G,1,g,lc1,y
ac,a,c,100G,1,,lc1,x
bc,b,c,100G,1,,x,x
"""
CARDS = "device,card,watts,wake_time,parent\na,asic0,120,100s,lc0\na,asic1,120,100s,lc0\na,lc0,500,5m,\n"
ASIC0, ASIC1, LC0 = "asic0 on a", "asic1 on a", "lc0 on a"
SWITCHING = "switching: {cards_off: true, wake_time: 20, timeout: 30}\n"
PLANNING = "planning: {cards: cards.csv, may_sleep: [ab1, ab2]}\n"
ONE_BY_ONE = SWITCHING.replace("}", ", batch_size: 1, batch_interval: 30}")


def on_routers(run):
    run.routers.cards = {
        ASIC0: LineCard(frozenset({"ab1"}), 100),
        ASIC1: LineCard(frozenset({"ab2"}), 100),
        LC0: LineCard(frozenset({"ab1", "ab2", ASIC0, ASIC1}), 300),
    }
    return run


@pytest.fixture
def night(tmp_path, caplog):
    """At 23:02, with what goes off gone off. No test may do any harm."""
    caplog.set_level("INFO")
    (tmp_path / "cards.csv").write_text(CARDS)
    with Bench(tmp_path, NIGHT, links=LINKS, wake_delay=20) as run:

        def start(config=SWITCHING, schedule=NIGHT, before=lambda routers: None):
            run.write(schedule + PLANNING + TELEMETRY + config)
            before(on_routers(run).routers)
            return run.start().until("23:02")

        yield start
        assert run.routers.harm == []


def off(run):
    return sorted(name for name, card in run.routers.cards.items() if card.off)


def steps(run):
    return [(str(step), *names) for _, step, names in run.routers.calls]


def test_a_card_goes_off_after_its_last_link_and_its_links_carry_when_the_window_ends(night, caplog):
    run = night()
    assert (run.shut(), off(run)) == (["ab1", "ab2"], [LC0])
    assert steps(run) == [("drain", "ab1", "ab2"), ("shut", "ab1", "ab2"), ("card shut", LC0)]
    run.set_clock("05:50")
    # Its own 5 minutes and the link's 20 seconds, each with 10 to spare.
    assert off(run.until("05:54:15")) == [LC0]
    assert off(run.until("05:54:25")) == []
    assert run.status()["cards_waking"] == [LC0]
    assert run.until("06:00").touched() == []
    assert steps(run)[3:] == [("card enable", LC0), ("enable", "ab1", "ab2"), ("restore", "ab1", "ab2")]
    assert "powering on 1 card: window night ends at 06:00 (lc0 on a)" in caplog.messages
    assert [record.message for record in caplog.records if record.levelname != "INFO"] == []


def test_children_that_went_off_first_come_on_after_their_parent_and_still_in_time(night):
    run = night(ONE_BY_ONE)
    (child,) = set(off(run)) - {LC0}
    assert LC0 in off(run)
    run.set_clock("05:45").until("06:00")
    assert (run.touched(), off(run)) == ([], [])
    assert [step for step in steps(run) if step[0] == "card enable"] == [
        ("card enable", LC0),
        ("card enable", child),
    ]


def test_without_the_key_no_card_is_touched(night):
    run = night("")
    assert (run.shut(), off(run)) == (["ab1", "ab2"], [])
    assert "cards" not in run.daemon.board.desired()


def test_ports_that_vanish_with_their_card_are_no_doubt(night):
    run = night()
    run.load |= {"ab1": None, "ab2": None}
    status = run.wait(600).status()
    assert (status["asleep"], status["cards_off"], status["unknown"]) == (["ab1", "ab2"], [LC0], [])
    assert run.metrics()['driver_errors_total{call="read"}'] == 0


def test_it_is_counted_with_its_children(night):
    run = night()
    metrics, status = run.metrics(), run.status()
    assert (status["watts_saved"], status["watts_saved_least"]) == pytest.approx((740 + 7.6, 740 + 1.2))
    assert (metrics["cards"], metrics["cards_off"], metrics["power_saved_by_cards_watts"]) == (3, 1, 740)
    assert metrics['card_off{card="lc0",device="a"}'] == 1
    page = snapshot(run.daemon, run.loop.time())
    assert page["headline"] == "2 of 6 links are asleep, 1 card off."
    assert "estimate for the links asleep and 1 card off; by the ports" in page["cards"][-1]["text"]


@pytest.mark.parametrize("cause", ["surge", "wake-all", "stop", "unreadable", "interference", "config"])
def test_whatever_wakes_links_powers_their_card_on_first(night, cause):
    run = night()
    if cause == "surge":
        run.load["ac"] = 0.9
    elif cause == "wake-all":
        run.set_mode("wake-all")
    elif cause == "stop":
        assert run.stop()
    elif cause == "unreadable":
        run.routers.unreachable.add(LC0)
        assert "the driver cannot read lc0 on a" in run.wait(70).status()["reason"]
        run.routers.unreachable.clear()
    elif cause == "interference":
        run.routers.power("enable", LC0)
        assert "lc0 on a was woken, and not by mmcfs" in run.wait(15).status()["reason"]
    else:
        run.write("schedule: []\n" + TELEMETRY + "switching: {wake_time: 20}\n")
    assert (run.wait(420).touched(), off(run)) == ([], [])


def test_without_the_key_after_a_reload_it_comes_on_and_its_links_sleep_on(night):
    run = night()
    run.write(NIGHT + PLANNING + TELEMETRY)
    assert (run.wait(600).shut(), off(run)) == (["ab1", "ab2"], [])
    assert not any(count for name, count in run.metrics().items() if name.startswith("guard_trips"))


def test_a_link_that_is_added_to_it_powers_it_on(night):
    run = night()
    run.write(links=LINKS + "ad,a,d,100G,1,,asic0,x\n")
    assert off(run.wait(5)) == []


def test_it_stays_on_for_a_port_that_is_not_ours_and_says_which(night, caplog):
    run = night(before=lambda routers: setattr(routers.cards[LC0], "foreign_ports", ("et-0/0/9",)))
    assert (run.shut(), off(run)) == (["ab1", "ab2"], [ASIC0, ASIC1])
    assert run.status()["cards_kept_on"] == {LC0: "et-0/0/9"}
    assert "lc0 on a stays on: et-0/0/9" in caplog.messages


def test_a_link_that_failed_does_not_empty_it(night):
    run = night(before=lambda routers: routers.failed.add("ab2"))
    assert (run.wait(900).shut(), off(run)) == (["ab1"], [ASIC0])


def test_one_that_will_not_go_off_is_doubt_once_and_is_then_left_alone(night):
    run = night(before=lambda routers: routers.deaf.add(LC0))
    assert "lc0 on a did not power off within 30 s" in run.status()["reason"]
    assert (run.wait(1000).shut(), off(run)) == (["ab1", "ab2"], [ASIC0, ASIC1])
    assert run.metrics()['guard_trips_total{reason="driver"}'] == 1


def test_one_that_will_not_come_on_is_overdue_until_it_does(night):
    run = night()
    run.routers.deaf.add(LC0)
    run.set_mode("wake-all")
    assert run.wait(320).status()["overdue"] == []
    assert run.wait(90).status()["overdue"] == ["ab1", "ab2", LC0]
    run.routers.deaf.clear()
    assert (run.wait(400).touched(), off(run), run.status()["overdue"]) == ([], [], [])
    run.routers.harm.clear()  # Its links were tried meanwhile, in case only its reading was wrong.


def test_a_short_window_sleeps_links_and_no_card_that_could_not_pay(night):
    run = night(schedule=NIGHT.replace("06:00", "23:10"))
    assert (run.shut(), off(run)) == (["ab1", "ab2"], [])


def test_a_link_that_woke_early_for_a_quick_card_does_not_sleep_again(night):
    run = night(before=lambda routers: setattr(routers.cards[LC0], "boot_time", 1))
    run.set_clock("05:50").until("06:00")
    assert [step[0] for step in steps(run)].count("drain") == 1


def test_pause_keeps_it_off_and_sends_no_other(night):
    run = night(ONE_BY_ONE.replace("30}", "600}").replace("timeout: 600", "timeout: 30"))
    before = off(run)
    run.set_mode("paused")
    assert off(run.wait(900)) == before != []


def test_a_restart_takes_it_over_without_a_switch(night):
    run = night()
    run.kill()
    before = steps(run)
    assert run.start().wait(300).status()["cards_off"] == [LC0]
    assert steps(run) == before


def test_one_that_is_off_without_a_record_is_a_leftover_and_is_not_touched(night):
    run = night(schedule="schedule: []\n", before=lambda routers: setattr(routers.cards[ASIC0], "off", True))
    assert "--from-topology" in run.status()["leftovers"][ASIC0]
    assert steps(run) == []


def test_it_does_not_go_off_unless_that_is_stored(night):
    run = night(before=lambda routers: setattr(routers.cards[LC0], "foreign_ports", ("x",)))
    run.disk_is_full, run.routers.cards[LC0].foreign_ports = True, ()
    assert ("card shut", LC0) not in steps(run.wait(600))


def test_the_desired_state_has_it_on_before_its_links(night):
    def desired():
        document = run.daemon.board.desired()
        return {each["id"]: each["state"] for each in (*document["links"][:1], *document["cards"][2:])}

    run = night()
    assert desired() == {"ab1": "asleep", LC0: "off"}
    run.set_mode("wake-all")
    run.wait(5)
    assert desired() == {"ab1": "asleep", LC0: "on"}
    run.wait(300)
    assert desired() == {"ab1": "awake", LC0: "on"}


def test_the_stored_sample_of_format_3_wakes(night, tmp_path):
    run = night()
    run.kill()
    assert json.loads((tmp_path / "state" / "state.json").read_text())["format"] == 3
    for name in ("state.json", "state.copy.json"):
        shutil.copy(STORED / "state-format-3.json", tmp_path / "state" / name)
    run.write("schedule: []\n")
    assert (run.start().wait(400).touched(), off(run)) == ([], [])
    assert [hold["targets"] for hold in run.status()["holds"]] == [["ab3"]]


QUICK = "device,card,watts,wake_time,parent\na,asic0,120,4s,lc0\na,asic1,120,4s,lc0\na,lc0,500,6s,\n"
BRIEF = f"""\
schedule: [{{from: "23:00", to: "23:03", alpha: 0.4}}]
driver: {{timeout: 1, poll_interval: 2}}
switching: {{cards_off: true, timeout: 20, batch_size: 1, batch_interval: 3}}
guard: {{hold_down: 1}}
{PLANNING}"""


def quick(folder):
    folder.mkdir()
    (folder / "cards.csv").write_text(QUICK)
    run = on_routers(Bench(folder, BRIEF, "2026-01-05T22:59:58Z", links=LINKS))
    for card in run.routers.cards.values():
        card.boot_time = 3
    return run


def test_a_kill_after_any_write_or_command_strands_no_card(tmp_path):
    for effects in range(1, 200):
        with quick(tmp_path / str(effects)) as run:
            run.start().effects_left = effects
            run.wait(12).set_clock("23:03").wait(10)
            survived = run.alive
            run.kill()
            assert (run.start().wait(25).touched(), off(run), run.routers.harm) == ([], [], [])
        if survived:
            break
    assert survived
    assert [step[0] for step in steps(run)].count("card shut") == 2


@pytest.mark.parametrize("seed", range(12))
def test_no_fault_of_a_call_takes_a_card_from_under_a_link(tmp_path, seed):
    with quick(tmp_path / "run") as run:
        run.routers.chance = chance = random.Random(seed)
        run.start()
        for _ in range(8):
            faults = ("refuse", "fail after effect", "hang", "hang, then late effect", None)
            run.routers.certain_faults = {
                f"card {step}": chance.choice(faults) for step in ("shut", "enable")
            }
            run.set_clock("23:00").set_mode(chance.choice(["running", "running", "wake-all"]))
            run.wait(chance.choice([0.5, 4, 7, 12]))
        run.routers.certain_faults = {}
        run.set_clock("23:03").wait(120)
        assert (run.touched(), off(run)) == ([], [])
        assert [harm for harm in run.routers.harm if "under" in harm] == []


FOLLOW = 'schedule: [{name: always, from: "00:00", to: "00:00", follow: 10m}]\n'


def test_following_the_load_empties_the_card_and_keeps_it_off_while_it_can(bench, tmp_path):
    (tmp_path / "cards.csv").write_text("device,card,watts\na,lc0,500\n")
    links = LINKS.replace("asic0", "lc0").replace("asic1", "lc0")
    config = FOLLOW + TELEMETRY + "planning: {cards: cards.csv}\nswitching: {cards_off: true}\n"
    load = {"ab": 1.0}
    run = bench(config, links=links, group_load=load, past=lambda _: load)
    run.routers.cards = {LC0: LineCard(frozenset({"ab1", "ab2"}))}
    assert (run.wait(60).shut(), off(run)) == (["ab1", "ab2"], [LC0])
    load["ab"] = 0.2
    assert len(run.wait(660).shut()) == 3
    load["ab"] = 0.7
    assert (run.wait(60).shut(), off(run)) == (["ab1", "ab2"], [LC0])
    assert steps(run).count(("card shut", LC0)) == 1

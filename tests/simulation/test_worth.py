"""What a replay says that sleeping is worth, against sums that are worked out here."""

from datetime import timedelta

import pytest
from support.daemons import eventually, running

from simulation import simulate

LINKS = "id,source,target,capacity,source_card,target_card\nab1,a,b,100G,asic,lc\nab2,a,b,100G,x,x\n"
CARDS = "device,card,watts,wake_time,parent\na,asic,120,90s,lc\na,lc,500,290s,\nb,lc,700,50s,\n"
CONFIG = """\
topology: links.csv
schedule: [{from: "01:00", to: "07:00", alpha: 0.4}]
planning: {objective: power, cards: cards.csv}
switching: {cards_off: true}
energy: {price: 0.25, co2: 0.3}
simulation: {peak_utilization: 0.3, interval_minutes: 60}
"""
# The link starts waking for the slower of its ends: the line card at a, with 10 s to spare.
HOURS_OFF = 6 - 300 / 3600
HOURS_SHUT = 6 - 10 / 3600


@pytest.fixture
def config(write):
    write("links.csv", LINKS)
    write("cards.csv", CARDS)
    return write("c.yaml", CONFIG)


def test_cards_count_with_their_children_for_the_time_that_they_are_off(config):
    replay = simulate(config)
    assert (replay.ok, replay.card_switchings, replay.wake_seconds) == (True, 4, 380)
    assert replay.card_hours_off == pytest.approx(2 * HOURS_OFF)
    assert replay.kwh_saved_cards == pytest.approx(1.32 * HOURS_OFF)
    woken = next(action.time for action in replay.actions if action.to == "awake")
    assert woken - replay.steps[0].time == timedelta(hours=7, seconds=-10)
    year, cards = replay.yearly_estimate, 365 * 1.32 * HOURS_OFF
    assert (year.kwh, year.kwh_least) == pytest.approx(
        [cards + 0.365 * watts * HOURS_SHUT for watts in (3.8, 0.6)]
    )
    assert (year.money, year.co2_kg) == pytest.approx((0.25 * year.kwh, 0.3 * year.kwh))


def test_the_summary_and_the_report_call_it_an_estimate_and_give_its_range(config, mmcfs):
    said = mmcfs("simulate", config, "--report", "r.html").said
    year = (
        "an estimated 2,859 kWh, 715 in money, 858 kg of CO2, if all of it were like these 24.0 h; "
        "by the ports that were measured, 2,852 to 2,859 kWh"
    )
    for text in (said, config.with_name("r.html").read_text()):
        assert "12 card-hours off, in 4 switchings, save another 7.81 kWh" in text
        assert year in text


def test_without_the_keys_there_are_no_cards_no_money_and_with_own_watts_no_range(config, write, mmcfs):
    write("links.csv", LINKS.replace("capacity", "capacity,watts").replace("100G", "100G,10"))
    outcome = mmcfs(
        "simulate", write(config, "".join(CONFIG.splitlines(True)[:3] + CONFIG.splitlines(True)[5:]))
    )
    assert "an estimated 21.9 kWh, if all of it were like these 24.0 h\n" in outcome.out
    assert "card-hours" not in outcome.out


def test_a_dry_run_counts_the_same_watts(config, write):
    all_day = CONFIG.replace('"01:00", to: "07:00"', '"00:00", to: "00:00"') + "listen: 127.0.0.1:0\n"
    with running(write(config, all_day)) as daemon:
        assert eventually(lambda: daemon.status()["cards_off"]) == ["lc on a", "lc on b"]
        assert daemon.status()["watts_saved"] == pytest.approx(1320 + 3.8)

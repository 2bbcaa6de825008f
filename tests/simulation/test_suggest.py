import random
from datetime import UTC, datetime, timedelta
from itertools import combinations

import numpy as np
import pytest
import yaml

from mmcfs_daemon.control.schedule import Schedule
from mmcfs_daemon.network.envelope import Envelope
from simulation.study.windows import DAY_SETS, best_windows

MONDAY = datetime(2026, 1, 5, tzinfo=UTC)
KEYS = "topology: bundle.csv\nsimulation: {traffic: t.csv}\n"


@pytest.fixture
def history(write):
    """Four links of 10G. Three can sleep at alpha 0.2, two at 0.5 and one at 0.7."""
    write("bundle.csv", "source,target,capacity\n" + "a,b,10G\n" * 4)

    def config(share_at, days=10, more=""):
        times = (MONDAY + timedelta(hours=hour) for hour in range(24 * days))
        rows = (
            f"{time.isoformat()},{share * 40e9}\n" for time in times if (share := share_at(time)) is not None
        )
        write("t.csv", "time,a>b\n" + "".join(rows))
        return write("c.yaml", KEYS + "schedule: []\n" + more)

    return config


def day_and_night(time):
    return 0.4 if time.hour >= 22 or time.hour < 6 else 0.9


def windows(outcome):
    return [
        (each["from"], each["to"], each["alpha"], *each.get("days", ())) for each in outcome.json["schedule"]
    ]


def test_the_yaml_can_be_pasted_and_replays_without_fault(mmcfs, history, write):
    outcome = mmcfs("suggest", history(day_and_night))
    assert yaml.safe_load(outcome.out)["schedule"] == [
        {"name": "daily-22", "from": "22:00", "to": "06:00", "alpha": 0.5}
    ]
    assert (
        "Fitted on Mon 2026-01-05 00:00 to Mon 2026-01-12 00:00, for plain ECMP, with room for 20% more"
        in outcome.out
    )
    assert "to Thu 2026-01-15 00:00, which it did not fit: it HELD" in outcome.out
    replay = mmcfs("simulate", write("pasted.yaml", KEYS + outcome.out), "--json")
    assert (outcome.status, replay.status, replay.json["link_hours_asleep"]) == (0, 0, 2 * 8 * 10)


@pytest.mark.parametrize(
    ("flags", "more", "expected"),
    [
        (["--margin", 0.3], "", [("22:00", "06:00", 0.7)]),
        (["--margin", 1], "", []),
        (["--alpha", 0.55], "", [("22:00", "06:00", 0.55)]),
        ([], "guard: {limit: 0.8}", [("22:00", "06:00", 0.7)]),
        ([], "timezone: Asia/Tokyo", [("07:00", "15:00", 0.5)]),
    ],
)
def test_the_margin_the_guard_and_the_zone_are_respected(mmcfs, history, flags, more, expected):
    assert windows(mmcfs("suggest", history(day_and_night, more=more), "--json", *flags)) == expected


def test_a_quiet_weekend_gets_a_window_only_if_there_is_one_to_spare(mmcfs, history):
    config = history(lambda time: 0.4 if time.weekday() >= 5 and 8 <= time.hour < 14 else day_and_night(time))
    assert windows(mmcfs("suggest", config, "--json")) == [
        ("22:00", "06:00", 0.5),
        ("08:00", "14:00", 0.5, "sat", "sun"),
    ]
    assert windows(mmcfs("suggest", config, "--json", "--windows", 1)) == [("22:00", "06:00", 0.5)]


def test_the_judged_days_are_not_fitted_so_they_can_fail_it(mmcfs, history):
    config = history(lambda time: 0.6 if (time.day, time.hour) == (13, 2) else day_and_night(time))
    outcome = mmcfs("suggest", config, "--json")
    assert (outcome.status, outcome.json["held"], windows(outcome)) == (1, False, [("22:00", "06:00", 0.5)])
    assert "it FAILED, with 60 min overloaded and 60 min not covered" in mmcfs("suggest", config).out


def test_hours_without_data_are_not_taken_for_quiet_ones(mmcfs, history):
    config = history(lambda time: None if 3 <= time.hour < 12 else day_and_night(time))
    assert windows(mmcfs("suggest", config, "--json")) == [("22:00", "04:00", 0.5)]


def test_one_day_is_too_little_even_if_it_has_two_dates(mmcfs, history):
    config = history(day_and_night, days=1, more="timezone: Europe/Berlin")
    assert "two whole days or more" in mmcfs("suggest", config).refusal


def test_a_window_that_never_opens_on_the_judged_days_is_not_said_to_have_held(mmcfs, history):
    outcome = mmcfs("suggest", history(lambda time: 0.4 if time.weekday() >= 5 else 0.9))
    assert (outcome.status, "HELD" in outcome.out, "weekend-00 was NOT JUDGED" in outcome.out) == (
        1,
        False,
        True,
    )


def test_an_overload_with_every_link_awake_is_not_the_schedules_fault(mmcfs, history):
    config = history(lambda time: 1.2 if time.hour == 20 else day_and_night(time))
    outcome = mmcfs("suggest", config, "--json")
    assert (outcome.status, outcome.json["held"], outcome.json["hours_judged"]) == (0, True, {"daily-22": 24})
    assert mmcfs("suggest", config, "--margin", 9).status == 0


@pytest.mark.parametrize(("seed", "stretch"), [(0, 1), (1, 1), (2, 1), (3, 3), (4, 4)])
def test_two_windows_save_as_much_as_trying_every_pair(seed, stretch):
    chance, watts = random.Random(seed), {0.3: 7, 0.6: 3}
    need = np.array([[chance.choice([0.3, 0.6, 0.6, 1]) for _ in range(24)] for _ in range(2)])[
        [0] * 5 + [1] * 2
    ].ravel()
    need = np.roll(need[::stretch].repeat(stretch).reshape(7, 24), stretch // 2, axis=1).ravel()
    options = []
    for days in DAY_SETS.values():
        for start, length in np.ndindex(24, 24):
            hours = {(24 * day + start + step) % 168 for day in days for step in range(length + 1)}
            if (alpha := need[list(hours)].max()) < 1:
                options.append((hours, watts[alpha] * len(hours)))
    best = max(one[1] + other[1] for one, other in combinations(options, 2) if not one[0] & other[0])
    allowed = {Envelope(alpha): need <= alpha for alpha in watts}
    schedule = Schedule(tuple(best_windows(allowed, {each: watts[each.alpha] for each in allowed}, 2)))
    alphas = [schedule.alpha_at(MONDAY + timedelta(hours=hour)) for hour in range(168)]
    assert (sum(watts.get(alpha, 0) for alpha in alphas), all(alphas >= need)) == (best, True)

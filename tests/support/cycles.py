"""The parts of one cycle of control, made by hand, for rules that a whole timeline reaches only by luck."""

from datetime import UTC, datetime, time

from mmcfs_daemon import Link
from mmcfs_daemon.control.controller import decide
from mmcfs_daemon.control.links import Cycle
from mmcfs_daemon.control.now import Now
from mmcfs_daemon.control.observations import Load, Observations, Reading, TimedReading
from mmcfs_daemon.control.plan_book import PlanBook
from mmcfs_daemon.control.rules import Guard, PlanKey, Rules, Switching
from mmcfs_daemon.control.schedule import Schedule, Window
from mmcfs_daemon.control.state import Sleeper, State, Step
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.planning.live.prover import Prover
from mmcfs_daemon.proofs.orders import Order
from mmcfs_daemon.proofs.questions import CheckedPlan, WhatCountersProve

NOW, NUMBER, WALL = 1000.0, 5, datetime(2026, 1, 5, 3, tzinfo=UTC)
BOTH, NEITHER, ONE_END = (True, True), (False, False), (True, False)
# Two triangles that meet at c. The side ab is a group of four.
LINKS = {
    **{f"ab{number}": Link("a", "b", 100, id=f"ab{number}", lag="g") for number in (1, 2, 3, 4)},
    **{ends: Link(*ends, 400, id=ends) for ends in ("bc", "ac", "cd", "de", "ce")},
}
MEMBERS = frozenset(link for link in LINKS if link.startswith("ab"))


def reading(up=True, shut=NEITHER, drained=NEITHER, **more):
    return Reading(up=up, shut=shut, drained=drained, **more)


AWAKE, DARK = reading(), reading(up=False)
DRAINED, SHUT = reading(drained=BOTH, used_by=()), reading(up=False, shut=BOTH, drained=BOTH)


def rules(routing="ecmp", survive=False, guard=(), switching=(), links=LINKS, alpha=0.2, **more):
    """One window, until 06:00, with telemetry."""
    night = Window("night", time(0), time(6), Envelope(alpha))
    schedule = Schedule((night,), routing=routing, survive=survive)
    return Rules(
        schedule, links, Switching(**dict(switching)), Guard(**{"measured": True, **dict(guard)}), **more
    )


def sleeper(link, step, **fields):
    """Its step has been sent once."""
    given = {
        "since": NOW,
        "cycle": 0,
        "tries": int(bool(step)),
        "shut_by_us": step in (Step.SHUT, Step.ENABLE),
    }
    return Sleeper("", link=LINKS[link], step=step, **given | fields)


def asleep(link):
    return sleeper(link, Step.SHUT, confirmed_at=0.0)


def order(*links):
    return Order(links, MEMBERS.intersection(links))


def state(*sleepers, **fields):
    """The sleepers are in their order. A link's id stands for one that is asleep."""
    by_link = {
        each.link.id: each for each in (asleep(one) if isinstance(one, str) else one for one in sleepers)
    }
    return State(**{"sleepers": by_link, "order": order(*by_link), "cycle": NUMBER - 1} | fields)


def load(*idle, down=(), **shares):
    """The other links are at 5%. A share of None leaves its link out."""
    shares = dict.fromkeys(LINKS, 0.05) | dict.fromkeys(idle, 0.0) | shares
    return Load(NOW, {link: share for link, share in shares.items() if share is not None}, frozenset(down))


def plan(given, *links, **fields):
    """Taken as proved."""
    (promise,) = given.schedule.promises
    return CheckedPlan(
        **{"promise": promise, "grounds": given.grounds[promise], "order": order(*links)} | fields
    )


def planned(given, *links):
    """The plans of a daemon whose window has this one."""
    return {given.request(PlanKey(*given.schedule.promises), ())[0]: plan(given, *links)}


class Outlooks(dict):
    """Every outlook is ready. Of the revisions, only those are that it holds."""

    def get(self, question):
        return Prover().answer(question) if isinstance(question, WhatCountersProve) else super().get(question)


def observations(readings=(), **observed):
    """The other links read as awake. A reading of None leaves its link out."""
    timed = {
        link: each if isinstance(each, TimedReading) else TimedReading(each, NOW, NUMBER)
        for link, each in (dict.fromkeys(LINKS, AWAKE) | dict(readings)).items()
        if each
    }
    return Observations(readings=timed, **{"proofs": Outlooks(), "load": load(), "stored": 0} | observed)


def cycle(given=None, readings=(), **observed):
    given, seen = given or rules(), observations(readings, **observed)
    return Cycle(given, Now(WALL, NOW), seen, NUMBER, 1, PlanBook(given, seen.plans, seen.proofs))


def decision(given, before, readings=(), wall=WALL, **observed):
    """The sleepers read as shut and idle, unless told otherwise."""
    readings = dict.fromkeys(before.touched, SHUT) | dict(readings)
    return decide(
        given, before, wall, NOW, observations(readings, **{"load": load(*before.touched)} | observed)
    )

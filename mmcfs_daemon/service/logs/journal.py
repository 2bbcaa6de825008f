"""The log line for each action, and the counts since the start."""

import asyncio
import logging
from collections import Counter
from collections.abc import Iterable, Mapping

from mmcfs_daemon.control.controller import Decision
from mmcfs_daemon.control.observations import TimedReading
from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.control.state import Phase
from mmcfs_daemon.control.weights import blind_spots, unchecked_region
from mmcfs_daemon.wording import counted, listed

logger = logging.getLogger(__name__)

_SECONDS_UNTIL_NEWS = 120.0
_LINES = {
    Phase.DRAINING: (logging.INFO, "draining {links}: {reason}"),
    Phase.ASLEEP: (logging.INFO, "put {links} to sleep: {reason}"),
    Phase.WAKING: (logging.INFO, "waking {links}: {reason}"),
    Phase.AWAKE: (logging.INFO, "woke {links}: {reason}"),
    "down": (logging.WARNING, "restored {links} and left it down, since mmcfs is not the cause"),
    "out of turn": (logging.WARNING, "waking {links} outside the proved order, since {reason}"),
    "forgotten": (logging.WARNING, "forgot {links}, as told, whatever its state"),
    "overdue": (logging.ERROR, "{links} did not wake in time; still trying"),
    "card draining": (logging.INFO, "powering off {cards} whose links all sleep"),
    "card asleep": (logging.INFO, "powered off {cards}"),
    "card waking": (logging.INFO, "powering on {cards}: {reason}"),
    "card awake": (logging.INFO, "powered on {cards}"),
    "card down": (logging.WARNING, "left {cards} as found, and not up"),
    "card forgotten": (logging.WARNING, "forgot {cards}, as told, whatever its state"),
    "card overdue": (logging.ERROR, "{cards} did not come on in time; still trying"),
}


def sentence_for(to: str, links: int, reason: str) -> str:
    return _LINES[to][1].format(links=counted(links, "link"), cards=counted(links, "card"), reason=reason)


class Journal:
    def __init__(self) -> None:
        self.transitions: Counter[str] = Counter()
        self.trips: Counter[str] = Counter()
        self.errors: Counter[str] = Counter()
        self._kind = ""
        self._standing: dict[str, Mapping[str, str]] = {}
        self._warned: set[str] = set()
        self._told_of_blind_spots = False
        self._lately: dict[tuple[str, str], float] = {}

    def record(self, decision: Decision) -> None:
        self.trips.update({doubt.cause for doubt in decision.trips})
        for to, links, reason in decision.transitions:
            self.transitions[to] += len(links)
            level, text = _LINES[to][0], sentence_for(to, len(links), reason)
            fields = {"event": to, "links": links, "reason": reason}
            if decision.trips and to == Phase.WAKING:
                level, fields["trip"] = logging.WARNING, decision.trips[0].cause
                fields["about"] = tuple(
                    dict.fromkeys(link for doubt in decision.trips for link in doubt.links)
                )
            logger.log(level, "%s (%s)", text, listed(links), extra={"fields": fields})
        kept_awake = {link: kept.reason for link, kept in decision.state.kept_awake.items()}
        self._say_once("kept awake", logging.WARNING, "%s stays awake: %s", kept_awake)
        kept_on = {card: kept.reason for card, kept in decision.state.cards_kept_on.items()}
        self._say_once("kept on", logging.WARNING, "%s stays on: %s", kept_on)
        self._say_once("leftover", logging.ERROR, "%s must be mended: %s", decision.state.leftovers)
        explained = decision.kind.startswith("open") or any(
            each.reason == decision.reason for each in decision.transitions
        )
        if decision.kind != self._kind and not explained:
            logger.info(
                "no link goes to sleep: %s", decision.reason, extra={"fields": {"reason": decision.reason}}
            )
        self._kind = decision.kind

    def warn(self, readings: Mapping[str, TimedReading], rules: Rules) -> None:
        """Pass on the driver's warnings. Many links may share one."""
        texts = {text for timed in readings.values() for text in timed.reading.warnings}
        texts.update(unchecked_region(rules))
        if rules.schedule.under_ecmp and rules.switching.moves_traffic and not self._told_of_blind_spots:
            of_links = {link: timed.reading for link, timed in readings.items() if link in rules.links}
            unseen = set(blind_spots(of_links, rules))
            texts, self._told_of_blind_spots = texts | unseen, bool(unseen)
        for text in sorted(texts - self._warned):
            self._warned.add(text)
            logger.warning("%s", text, extra={"fields": {"event": "warning"}})

    def _say_once(self, event: str, level: int, line: str, reasons: Mapping[str, str]) -> None:
        for link, reason in sorted(reasons.items() - self._standing.get(event, {}).items()):
            fields = {"event": event, "links": [link], "reason": reason}
            logger.log(level, line, link, reason, extra={"fields": fields})
        self._standing[event] = reasons

    def failed(self, call: str, errors: Iterable[str]) -> None:
        """Count every error. Log one only if it has not come lately, since most come back each second."""
        ticks = asyncio.get_running_loop().time()
        for message in sorted(set(errors)):
            self.errors[call] += 1
            self._lately = {
                error: at for error, at in self._lately.items() if ticks - at < _SECONDS_UNTIL_NEWS
            }
            if (call, message) not in self._lately:
                logger.error(
                    "%s failed: %s", call, message, extra={"fields": {"event": "error", "call": call}}
                )
            self._lately[call, message] = ticks

"""The latest actions, and the commands that people gave. They are kept in a file, to survive a restart."""

import json
import logging
from collections import deque
from contextlib import suppress
from datetime import datetime
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from mmcfs_daemon.control.controller import Decision
from mmcfs_daemon.errors import describe
from mmcfs_daemon.formats.text.files import write_text
from mmcfs_daemon.service.logs.journal import sentence_for
from mmcfs_daemon.service.storage.state_dir import give_to_owner

logger = logging.getLogger(__name__)

HISTORY_FORMAT = 1
COMMAND = "command"
# Each apart, so that a busy night pushes out no command.
_MOST_ENTRIES = 200


class Entry(NamedTuple):
    """``event`` is as in the log. A command has its words as the ``reason``, and a ``caller``."""

    time: datetime
    event: str
    links: tuple[str, ...]
    reason: str
    caller: str | None = None

    @property
    def text(self) -> str:
        if self.event == COMMAND:
            return f"{self.caller} ran {self.reason}"
        return sentence_for(self.event, len(self.links), self.reason)

    def as_json(self) -> dict[str, Any]:
        return self._asdict() | {"time": self.time.isoformat(timespec="milliseconds")}


class Logbook:
    """``unsaved`` is for the caller to clear."""

    def __init__(self, folder: Path) -> None:
        self._path, self.unsaved = folder / "history.json", False
        self._actions: deque[Entry] = deque(maxlen=_MOST_ENTRIES)
        self.commands: deque[Entry] = deque(maxlen=_MOST_ENTRIES)
        try:
            self._load()
        except FileNotFoundError:
            pass
        # No fault of this file may stand in the way of waking.
        except Exception as error:
            self._set_aside(describe(error))

    def _load(self) -> None:
        document = json.loads(self._path.read_bytes())
        if document["format"] != HISTORY_FORMAT:
            raise ValueError("its format is unknown to this release")
        for each in document["entries"]:
            entry = Entry(
                **each | {"time": datetime.fromisoformat(each["time"]), "links": tuple(each["links"])}
            )
            if entry.text and entry.time.tzinfo:
                (self.commands if entry.event == COMMAND else self._actions).append(entry)

    def _set_aside(self, cause: str) -> None:
        kept = self._path.with_suffix(".unread")
        logger.warning(
            "%s cannot be read (%s), so the history begins anew, and it is kept as %s",
            self._path,
            cause,
            kept.name,
        )
        with suppress(OSError):
            self._path.replace(kept)

    @property
    def entries(self) -> list[Entry]:
        """The oldest first, and a command before what it did."""
        return sorted([*self.commands, *self._actions], key=lambda entry: entry.time)

    def command(self, words: str, caller: str, wall: datetime) -> None:
        self.commands.append(entry := Entry(wall, COMMAND, (), words, caller))
        self.unsaved = True
        logger.info(
            "%s",
            entry.text,
            extra={"fields": {"event": COMMAND, "links": [], "reason": words, "caller": caller}},
        )

    def record(self, decision: Decision, wall: datetime) -> None:
        """Batches for one reason make one action, or a single night would push out all else."""
        for to, links, reason in decision.transitions:
            earlier = self._begun(to, reason)
            if earlier and set(links).isdisjoint(earlier.links):
                self._actions.remove(earlier)
                links = earlier.links + links
            self._actions.append(Entry(wall, to, links, reason))
            self.unsaved = True

    def _begun(self, event: str, reason: str) -> Entry | None:
        run = takewhile(lambda action: action.reason == reason, reversed(self._actions))
        return next((action for action in run if action.event == event), None)

    def save(self, entries: list[Entry]) -> None:
        document = {"format": HISTORY_FORMAT, "entries": [entry.as_json() for entry in entries]}
        write_text(self._path, json.dumps(document) + "\n")
        give_to_owner(self._path)

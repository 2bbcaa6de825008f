"""What a reader assumed or left out."""

import logging
from dataclasses import dataclass

from mmcfs_daemon.errors import FilePath
from mmcfs_daemon.formats.text.advice import Advice
from mmcfs_daemon.wording import counted

logger = logging.getLogger(__name__)


@dataclass
class _Notice:
    place: str
    noun: str = ""
    count: int = 0


class Notes:
    """A notice is worth a warning whenever the file is read. A remark is shown only on request.

    Notices are held back until the reading has succeeded, so that bad input gets its one line alone. One
    that recurs, as in every file of a folder, is given once, at its first place.
    """

    def __init__(self) -> None:
        self._notices: dict[str, _Notice] = {}
        self._remarks: dict[str, None] = {}

    def notice(self, text: str, file: FilePath, line: int | None = None) -> None:
        self._notices.setdefault(text, _Notice(f"{file}:{line}" if line else str(file)))

    def count(self, text: str, number: int, noun: str, file: FilePath, line: int | None = None) -> None:
        """A notice whose ``{}`` stands for so many of ``noun``, summed over all calls."""
        if number:
            self.notice(text, file, line)
            self._notices[text].noun = noun
            self._notices[text].count += number

    def remark(self, text: str) -> None:
        self._remarks[text] = None

    @property
    def texts(self) -> list[str]:
        """The notices without their places."""
        return [
            text.replace("{}", counted(each.count, each.noun), 1) if each.noun else text
            for text, each in self._notices.items()
        ]

    @property
    def notices(self) -> list[str]:
        return [
            f"{each.place}: {text}" for text, each in zip(self.texts, self._notices.values(), strict=True)
        ]

    @property
    def remarks(self) -> list[str]:
        return list(self._remarks)

    def announce(self) -> None:
        for notice in self.notices:
            logger.warning("%s", notice)


def unit_assumed(unit: str, advice: Advice) -> str:
    return f"the file states no unit, so its numbers were taken as {unit}; to settle it, {advice.unit()}"

"""Each hop's highest load over a span, in a fixed number of slots however many samples there are."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mmcfs_daemon.network.edges import Floats, Mask
from mmcfs_daemon.network.envelope import FULL_READING, OFTEN

# A peak leaves at most one slot late.
SLOTS = 96
_PLACES = np.arange(SLOTS + 1)[:, None]
_GAP, _GLITCH = np.nan, np.inf


@dataclass(frozen=True, eq=False)
class Peaks:
    """The arrays have a column for each of the ``names``. ``highest`` and ``glitched`` are rings of slots.

    A hop's span counts only the seconds for which it was ``seen``, so that a gap never lowers its peak.
    """

    span: float
    names: Sequence[Hashable]
    highest: Floats
    glitched: Floats
    seen: Floats
    latest: Floats

    @classmethod
    def of_nothing(cls, span: float, names: Sequence[Hashable]) -> "Peaks":
        highest, glitched = np.zeros((2, SLOTS + 1, len(names)))
        return cls(span, names, highest, glitched, np.zeros(len(names)), np.full(len(names), _GAP))

    @cached_property
    def peak(self) -> Floats:
        """Infinite where glitches are so frequent that the true peaks must be among them."""
        return np.where(self.glitched.sum(axis=0) > OFTEN * self.span, np.inf, self.highest.max(axis=0))

    @property
    def unseen(self) -> Floats:
        """The seconds that each hop lacks of a whole span."""
        return np.maximum(self.span - self.seen, 0.0)

    @property
    def has_samples(self) -> bool:
        return bool(self.seen.any() or np.isfinite(self.latest).any())

    def with_sample(self, loads: Floats, capacity: Floats) -> "Peaks":
        """NaN is a gap. A load that all members together could not carry is a glitch."""
        latest = np.where(loads > FULL_READING * capacity, _GLITCH, loads)
        raised = self._is_current & np.isfinite(latest)
        return replace(self, highest=np.maximum(self.highest, np.where(raised, latest, 0.0)), latest=latest)

    def after(self, seconds: float) -> "Peaks":
        """The latest sample has held for so long."""
        seen = self.seen + seconds * np.isfinite(self.latest)
        first, last = self._slot(self.seen), self._slot(seen)
        begun = (_PLACES - first - 1) % len(_PLACES) < last - first
        glitched = self.glitched + seconds * (self._is_current & (self.latest == _GLITCH))
        return replace(
            self,
            highest=np.where(begun, self.latest, self.highest),
            glitched=np.where(begun, 0.0, glitched),
            seen=seen,
        )

    def renamed(self, names: Sequence[Hashable]) -> "Peaks":
        """For another topology. Of a new hop nothing has been seen."""
        if names is self.names or names == self.names:
            return self
        place = {name: index for index, name in enumerate(self.names)}
        columns = np.array([place.get(name, -1) for name in names], np.int64)
        known = (each[..., columns] for each in (self.highest, self.glitched, self.seen, self.latest))
        return Peaks.of_nothing(self.span, names)._taking(columns >= 0, Peaks(self.span, names, *known))

    def with_history(self, history: "Peaks") -> "Peaks":
        """For the hops that have not been seen for a span, and of which it knows more."""
        history = history.renamed(self.names)
        if not (knows_more := (self.unseen > 0) & (history.seen > self.seen)).any():
            return self
        since = history.with_sample(self.highest.max(axis=0), np.full(len(self.names), np.inf))
        return self._taking(knows_more, replace(since, latest=self.latest))

    def _taking(self, columns: Mask, other: "Peaks") -> "Peaks":
        arrays = ("highest", "glitched", "seen", "latest")
        taken = (np.where(columns, getattr(other, name), getattr(self, name)) for name in arrays)
        return Peaks(self.span, self.names, *taken)

    def _slot(self, seen: Floats) -> Floats:
        return seen // (self.span / SLOTS)

    @property
    def _is_current(self) -> Mask:
        is_current: Mask = self._slot(self.seen) % len(_PLACES) == _PLACES
        return is_current

"""How ``wake-all`` ended, with a daemon or without. Light to import, since it may be an emergency."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from mmcfs_daemon.service.storage.state_dir import LOST
from mmcfs_daemon.wording import listed


@dataclass(frozen=True, kw_only=True)
class WakeOutcome:
    """``left_down`` were put back as they were found, and are not up. ``others_down`` were not asleep."""

    unconfirmed: Sequence[str]
    left_down: Sequence[str]
    others_down: Sequence[str]
    state_lost: bool
    store_error: str | None
    resumed: bool = False
    # By link: the signs of a sleep that has no record, and how to mend it.
    leftovers: Mapping[str, str] = field(default_factory=dict)

    def failures(self, holding: bool) -> Iterator[str]:
        """``holding`` says that links were also to stay awake until resume."""
        if self.resumed:
            yield "someone ran mmcfs resume meanwhile, so links may sleep again"
        if self.unconfirmed:
            yield f"some links are not confirmed awake: {listed(self.unconfirmed)}"
        if self.left_down:
            yield f"some links have their settings back, but are down: {listed(self.left_down)}"
        for link, signs in self.leftovers.items():
            yield f"{link}: {signs}"
        if self.state_lost:
            yield LOST
        if self.store_error:
            risk = "may put links to sleep again" if holding else "will start from an outdated state"
            yield (
                f"the state cannot be stored ({self.store_error}), so the next daemon {risk};"
                " mend that and run mmcfs wake-all again"
            )

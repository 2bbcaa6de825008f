"""The keys of the ``driver``, ``switching`` and ``guard`` sections."""

from dataclasses import replace

from pydantic import Field

from mmcfs_daemon.config.values import Duration, Interval
from mmcfs_daemon.control.rules import Guard, Switching
from mmcfs_daemon.formats.text.schema import Section

DRY_RUN, WEBHOOK = "dry-run", "webhook"
_REAL_SWITCHING = Switching(
    drain_time=10.0,
    # On default timers, IS-IS may hold a new metric back for 30 s before it floods it.
    blind_drain_time=60.0,
    # Coherent optics need up to five minutes.
    wake_time=300.0,
    batch_size=10,
    batch_interval=30.0,
    moves_traffic=True,
    restore_time=5.0,
)


class DriverOptions(Section):
    """The ``driver`` section. A driver with keys of its own subclasses this. Values arrive as text."""

    type: str = DRY_RUN
    timeout: Interval = 10.0
    poll_interval: Interval = 10.0


class SwitchingSection(Section):
    drain_time: Duration | None = None
    drain_timeout: Interval = Switching.drain_timeout
    wake_time: Duration | None = None
    restore_time: Duration | None = None
    timeout: Interval = Switching.timeout
    batch_size: int | None = Field(default=None, ge=1)
    batch_interval: Duration | None = None
    optics_off: bool = False

    def switching(self, driver: str) -> Switching:
        given = self.model_dump(exclude={"optics_off"}, exclude_none=True)
        if self.drain_time is not None:
            given["blind_drain_time"] = self.drain_time
        # Its controller is told "awake", and has no word for a link that is enabled and still drained.
        given["wakes_in_one_step"] = driver == WEBHOOK
        return replace(Switching() if driver == DRY_RUN else _REAL_SWITCHING, **given)


class GuardSection(Section):
    limit: float = Field(default=Guard.limit, gt=0, le=1)
    max_age: Interval = Guard.max_age
    hold_down: Duration = Guard.hold_down

"""Reading the recent peaks from Prometheus, so that following the load need not begin from nothing."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from datetime import datetime

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.control.peaks import Peaks
from mmcfs_daemon.envelopes.history import History
from mmcfs_daemon.errors import describe
from mmcfs_daemon.wording import duration

logger = logging.getLogger(__name__)

_LONGEST_READ, _RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 900.0, 30.0, 1800.0


class HistoryKeeper:
    """``peaks`` are by span, and None during the first try at reading them."""

    def __init__(self, on_change: Callable[[], None], wall_clock: Callable[[], datetime]) -> None:
        self.peaks: Mapping[float, Peaks] | None = {}
        self._on_change, self._wall_clock = on_change, wall_clock
        self._wanted: object = None
        self._task: asyncio.Task[None] | None = None

    def use(self, config: Config) -> None:
        """It reads again only for another span, other hops or another source."""
        spans = config.schedule.spans
        wanted = (spans, config.rules.groups.names, config.keys.telemetry) if spans else None
        if wanted != self._wanted:
            self.close()
            self._wanted, self.peaks = wanted, None if wanted else {}
            self._task = asyncio.create_task(self._keep_trying(config)) if wanted else None

    def close(self) -> None:
        if self._task:
            self._task.cancel()

    async def _keep_trying(self, config: Config) -> None:
        wait = _RETRY_SECONDS
        while not await self._read(config, wait):
            await asyncio.sleep(wait)
            wait = min(2 * wait, _LONGEST_RETRY_SECONDS)

    async def _read(self, config: Config, wait: float) -> bool:
        assert config.keys.telemetry
        found = {}
        try:
            history = History(config, config.keys.telemetry, lambda _: None)
            async with asyncio.timeout(_LONGEST_READ):
                for span in config.schedule.spans:
                    found[span] = peaks = await history.peaks(span, self._wall_clock().timestamp())
                    seen = duration(span - peaks.unseen.max())
                    logger.info(
                        "Prometheus has the loads of every link for %s of the last %s", seen, duration(span)
                    )
        # Whatever went wrong, the loop must go on: it is what wakes the links.
        except Exception as error:
            logger.warning(
                "cannot read the history of the loads; trying again in %g s: %s", wait, describe(error)
            )
        self.peaks = found
        self._on_change()
        return len(found) == len(config.schedule.spans)

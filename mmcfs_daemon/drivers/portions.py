"""Waking many ports or links, when all at once may be too much for one call."""

import asyncio
import itertools
from collections.abc import Awaitable, Callable, Iterable, Sequence

from mmcfs_daemon.control.state import Step

# Steps towards sleep are never split: they come in batches, and one that fails is doubt.
WAKING_STEPS = (Step.ENABLE, Step.RESTORE)


class Portions:
    """Tries everything at once, half as much after a failure, and twice as much after a quick success.

    What has failed goes last. That and the size are remembered, so a retry never just repeats what failed,
    and neither a slow device nor one bad port can keep the rest asleep. ``timeout`` is an attempt's.
    """

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._size: int | None = None
        self._failed_in_turn: dict[str, int] = {}
        self._turns = itertools.count(1)

    async def work_through(
        self, names: Iterable[str], attempt: Callable[[Sequence[str]], Awaitable[bool]], patience: float
    ) -> None:
        """Until each name has succeeded or failed alone, or ``patience`` seconds pass without a success."""
        clock, left = asyncio.get_running_loop().time, set(names)
        give_up = clock() + patience
        near_the_limit = False
        while left:
            portion = sorted(left, key=lambda name: (self._failed_in_turn.get(name, 0), name))[: self._size]
            began = clock()
            if await attempt(portion):
                left.difference_update(portion)
                for name in portion:
                    self._failed_in_turn.pop(name, None)
                if clock() - began > self._timeout / 2:
                    near_the_limit = True
                elif self._size:
                    self._size = max(self._size, 2 * len(portion))
                give_up = clock() + patience
                continue
            self._failed_in_turn |= dict.fromkeys(portion, next(self._turns))
            if len(portion) == 1:
                left.difference_update(portion)
            else:
                self._size = len(portion) // 2
            if left and clock() >= give_up:
                return
        # Slowness lasts. Any other fault is over, or has been narrowed down to single names.
        if not near_the_limit:
            self._size = None

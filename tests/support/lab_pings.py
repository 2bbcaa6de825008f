"""Continuous pings between the lab's routers, counted so that one still under way is not taken for lost."""

import re
import signal
import subprocess
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from routers import Routers, wait_for


class Pings:
    """After the block, ``sent`` and ``lost`` count all pairs' pings up to their last reply.

    ``looped`` are the requests and replies that ran out of hops meanwhile, by the routers' own counters.
    """

    def __init__(self, routers: Routers, pairs: Iterable[tuple[str, str]], interval: float = 0.02) -> None:
        self._commands = [routers.ping_command(*pair, f"-i{interval}") for pair in pairs]
        self._routers = routers
        self._logs: list[Path] = []
        self._undo = ExitStack()
        self.sent = self.lost = self.looped = 0

    def __enter__(self) -> Self:
        self._looped_before = self._routers.packets_out_of_hops()
        with ExitStack() as self._undo:
            folder = Path(self._undo.enter_context(tempfile.TemporaryDirectory()))
            for number, command in enumerate(self._commands):
                self._logs.append(folder / str(number))
                with self._logs[-1].open("w") as log:
                    ping = subprocess.Popen(command, stdout=log, stderr=subprocess.DEVNULL)
                self._undo.callback(ping.wait)
                self._undo.callback(ping.send_signal, signal.SIGINT)
            self._wait_for_replies()
            self._undo = self._undo.pop_all()
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        with self._undo:
            if failure is None:
                # So that an outage that lasts to the end is counted too.
                self._wait_for_replies()
                replies = self._replies()
                self.sent = sum(map(max, replies))
                self.lost = self.sent - sum(map(len, replies))
                self.looped = self._routers.packets_out_of_hops() - self._looped_before

    def _replies(self) -> list[set[int]]:
        """By pair, the numbers of the pings that were answered."""
        return [
            set(map(int, re.findall(r"bytes from \S+ icmp_seq=(\d+) ttl", log.read_text())))
            for log in self._logs
        ]

    def _wait_for_replies(self) -> None:
        before = self._replies()
        wait_for(lambda: all(map(set.difference, self._replies(), before)), "every ping is answered")

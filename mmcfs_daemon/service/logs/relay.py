"""Standard output and error that never make the writer wait, for the commands that switch links.

Each is swapped for a pipe that a thread keeps empty, and a second thread passes the lines on. Swapping the
file descriptors, and not Python's streams, also covers tracebacks, C libraries and child processes.
"""

import atexit
import logging
import os
import select
import socket
import sys
import threading
import time
from collections import deque
from contextlib import suppress

logger = logging.getLogger(__name__)

BACKLOG_BYTES = 2**20
_LONGEST_LINE = BACKLOG_BYTES // 4
_SECONDS_TO_FINISH = 3.0
_STDOUT, _STDERR = 1, 2


class _Relay:
    """Takes over file descriptors that lead to one place. If that falls behind, the oldest lines go."""

    def __init__(self, *descriptors: int) -> None:
        self.dropped = self._reported = 0
        self._descriptors, self._destination = descriptors, os.dup(descriptors[0])
        self._backlog: deque[bytes] = deque()
        self._backlog_bytes, self._ended = 0, False
        self._changed = threading.Condition()
        outlet, inlet = os.pipe()
        self._redirect(inlet)
        threading.Thread(target=self._collect, args=(outlet,), daemon=True).start()
        self.writer = threading.Thread(target=self._pass_on, daemon=True)
        self.writer.start()

    def close(self) -> None:
        """The writer ends once it has passed on what was written until now."""
        self._report_dropped()
        self._redirect(os.open(os.devnull, os.O_WRONLY))

    def _redirect(self, target: int) -> None:
        for descriptor in self._descriptors:
            os.dup2(target, descriptor)
        os.close(target)

    def _collect(self, outlet: int) -> None:
        with os.fdopen(outlet, "rb") as pipe:
            while line := pipe.readline(_LONGEST_LINE):
                with self._changed:
                    self._backlog.append(line)
                    self._backlog_bytes += sys.getsizeof(line)
                    while self._backlog_bytes > BACKLOG_BYTES:
                        self._backlog_bytes -= sys.getsizeof(self._backlog.popleft())
                        self.dropped += 1
                    self._changed.notify()
        with self._changed:
            self._ended = True
            self._changed.notify()

    def _pass_on(self) -> None:
        while lines := self._take_backlog():
            if unwritten := self._write(lines):
                with self._changed:
                    self.dropped += unwritten.count(b"\n")
            # Only after catching up, or the report would push out another line.
            elif not self._backlog:
                self._report_dropped()

    def _take_backlog(self) -> bytes:
        with self._changed:
            self._changed.wait_for(lambda: self._backlog or self._ended)
            lines = b"".join(self._backlog)
            self._backlog.clear()
            self._backlog_bytes = 0
        return lines

    def _write(self, lines: bytes) -> bytes:
        """Returns what a closed pipe or a full disk did not take."""
        with suppress(OSError):
            while lines:
                try:
                    lines = lines[os.write(self._destination, lines) :]
                except BlockingIOError:
                    select.select([], [self._destination], [])
        return lines

    def _report_dropped(self) -> None:
        with self._changed:
            news, self._reported = self.dropped - self._reported, self.dropped
        if news:
            logger.warning("lines of output dropped, since they could not be written in time: %d", news)


_relays: list[_Relay] = []


def relay_output() -> None:
    """For the rest of the process's life. At its end, unwritten lines get a few seconds."""
    # A standard descriptor that is closed would be taken by one of the pipes.
    while (spare := os.open(os.devnull, os.O_RDWR)) <= _STDERR:
        os.set_inheritable(spare, True)
    os.close(spare)
    # One relay keeps the order of lines that go to one place.
    shared = os.path.sameopenfile(_STDOUT, _STDERR)
    _relays.extend([_Relay(_STDERR, _STDOUT)] if shared else [_Relay(_STDOUT), _Relay(_STDERR)])
    # Python's own streams still take them for what they were, such as a file that can seek.
    sys.stdout, sys.stderr = (
        os.fdopen(descriptor, "w", buffering=1, errors="backslashreplace", closefd=False)
        for descriptor in (_STDOUT, _STDERR)
    )
    atexit.register(_finish)


def dropped_lines() -> int:
    return sum(relay.dropped for relay in _relays)


def _finish() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    give_up = time.monotonic() + _SECONDS_TO_FINISH
    for relay in _relays:
        relay.close()
    for relay in _relays:
        relay.writer.join(max(0.0, give_up - time.monotonic()))


def notify_systemd(message: str) -> None:
    """While it hears that the daemon is alive, it does not end it as stalled."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)

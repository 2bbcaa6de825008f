"""Running a function in another process, which can be ended whatever the solver in it is doing.

``multiprocessing`` would re-import the caller's script, and so demand a ``__main__`` guard of every user.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, Self

# Of the daemon's children. Waking and scrapes come first.
NICENESS = 10


def python_calling(function: Callable[[], None]) -> list[str]:
    """The command for a new interpreter that finds the same modules as this one, and calls the function."""
    program = (
        f"import sys; sys.path[:] = sys.argv[1:]; import {function.__module__} as m; m.{function.__name__}()"
    )
    return [sys.executable, "-P", "-c", program, *map(str, sys.path)]


class ChildEndedError(Exception):
    """The child will send nothing more."""


class Channel:
    """Pickled messages over a pair of pipes. Neither sending nor polling waits for the other side."""

    def __init__(
        self, incoming: BinaryIO, outgoing: BinaryIO, on_close: Callable[[], None] = lambda: None
    ) -> None:
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        threading.Thread(target=self._read, args=(incoming, on_close), daemon=True).start()
        self._writer = threading.Thread(target=self._write, args=(outgoing,), daemon=True)
        self._writer.start()

    def send(self, message: object) -> None:
        # Twice, so that the reading thread imports nothing. Two threads can break each other's imports.
        self._outbox.put(pickle.dumps(pickle.dumps(message)))

    def receive(self, timeout: float | None = None) -> Any:
        """The next message, or None if there is none in time."""
        try:
            message = self._inbox.get(timeout=timeout)
        except queue.Empty:
            return None
        if isinstance(message, ChildEndedError):
            self._inbox.put(message)
            raise message
        return pickle.loads(message)

    def finish(self) -> None:
        self._outbox.put(None)
        self._writer.join()

    def _read(self, incoming: BinaryIO, on_close: Callable[[], None]) -> None:
        try:
            with incoming, suppress(EOFError, OSError, pickle.UnpicklingError):
                while True:
                    self._inbox.put(pickle.load(incoming))
        finally:
            self._inbox.put(ChildEndedError("the solver's process ended, perhaps for want of memory"))
            on_close()

    def _write(self, outgoing: BinaryIO) -> None:
        with suppress(OSError), outgoing:
            while (message := self._outbox.get()) is not None:
                outgoing.write(message)
                outgoing.flush()


class Child(Channel):
    """Calls ``function(channel, *arguments)`` in a new interpreter, and ends it on leaving the block."""

    def __init__(self, function: Callable[..., None], *arguments: object) -> None:
        # Its own session, so that Ctrl-C and SIGHUP from a terminal reach the parent alone.
        self._process = subprocess.Popen(
            python_calling(serve),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        _offer_to_oom_killer(self._process.pid)
        super().__init__(self._process.stdout, self._process.stdin)  # type: ignore[arg-type]
        self.send((function, arguments))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        _end_group(self._process.pid)
        self._process.wait()
        self.finish()


def _offer_to_oom_killer(pid: int) -> None:
    """When memory runs out Linux ends the largest process, which may be the one that wakes the links.

    The parent does this, since a child can run out while it is still importing.
    """
    with suppress(OSError):
        Path(f"/proc/{pid}/oom_score_adj").write_text("1000")


def _end_group(leader: int) -> None:
    """End a child, and with it any solver program that it has started."""
    with suppress(ProcessLookupError, PermissionError):
        if sys.platform == "win32":
            os.kill(leader, signal.SIGTERM)
        else:
            os.killpg(leader, signal.SIGKILL)


def lower_priority(steps: int) -> None:
    """For a child. Linux shares the processor between sessions first, and a child has its own."""
    if sys.platform != "win32" and (niceness := os.nice(steps)) > 0:
        with suppress(OSError):
            Path("/proc/self/autogroup").write_text(str(niceness))


def serve() -> None:
    """The child's side. It ends as soon as its parent does, even by kill -9."""
    lower_priority(0)
    outgoing = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a solver prints must not land among the messages.
    channel = Channel(os.fdopen(os.dup(0), "rb"), outgoing, on_close=lambda: _end_group(os.getpid()))
    function, arguments = channel.receive()
    try:
        function(channel, *arguments)
    finally:
        channel.finish()

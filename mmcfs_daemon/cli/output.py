"""Writing to the terminal. Results go to standard output, and everything else to standard error."""

import json
import logging
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

from mmcfs_daemon.errors import printable
from mmcfs_daemon.wording import Fact

CHECK_FAILED = 1
BAD_INPUT = 2
LOG_LINE = "%(asctime)s %(levelname)s %(message)s"


def say(*lines: str) -> None:
    for line in lines:
        print(printable(line))


def say_facts(facts: Iterable[Fact]) -> None:
    rows = list(facts)
    width = max((len(label) for label, _ in rows), default=0)
    say(*(f"  {label:<{width}}  {text}" for label, text in rows))


def say_summary(headline: str, facts: Iterable[Fact]) -> None:
    say(headline)
    say_facts(facts)


def command(*arguments: object) -> str:
    """As it can be pasted into a shell.

    >>> command("check", "my config.yaml")
    "mmcfs check 'my config.yaml'"
    """
    return shlex.join(["mmcfs", *map(str, arguments)])


def say_json(document: object) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


@contextmanager
def progress(first_line: str) -> Iterator[Callable[[str], None]]:
    """A line that is rewritten while work goes on. Only a terminal sees it."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as display:
        task = display.add_task(printable(first_line), total=None)
        yield lambda line: display.update(task, description=printable(line))


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, since the progress line stands in for the stream while it shows.
        with suppress(OSError, ValueError):  # A closed log must not stop the work.
            # In one piece, so that lines from threads and child processes stay apart.
            print(printable(self.format(record)) + "\n", end="", file=sys.stderr, flush=True)


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": super().format(record),
        }
        return json.dumps(line | getattr(record, "fields", {}))


@contextmanager
def logging_to_stderr(
    layout: str = "note: %(message)s", level: int = logging.WARNING, as_json: bool = False
) -> Iterator[None]:
    root = logging.getLogger()
    handler = _StderrHandler()
    handler.setFormatter(_JsonFormatter() if as_json else logging.Formatter(layout, "%Y-%m-%dT%H:%M:%S%z"))
    outer_handlers, outer_level = root.handlers, root.level
    root.handlers = [handler]
    root.setLevel(level)
    try:
        yield
    finally:
        root.handlers = outer_handlers
        root.setLevel(outer_level)

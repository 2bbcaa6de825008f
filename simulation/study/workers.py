"""Running what is left of a study, on this machine's cores or on a Dask cluster."""

import logging
import os
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from mmcfs_daemon.errors import InputError, describe
from mmcfs_daemon.planning.runtime.processes import Channel, Child, ChildEndedError
from simulation.study.cases import Case, read_cases
from simulation.study.results import Folder
from simulation.study.solving import Row, solve_case

logger = logging.getLogger(__name__)

Results = Generator[tuple[Case, Row], None, None]

_SECONDS_BETWEEN_LOOKS = 0.02
_SECONDS_BETWEEN_COUNTS = 1.0


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(cases: Sequence[Case], workers: int) -> Results:
    """A worker that dies, as for want of memory, fails its own case and is replaced."""
    waiting = list(reversed(cases))
    busy: dict[Child, Case] = {}

    def give_work(child: Child | None) -> None:
        if waiting:
            child = child or Child(_serve_cases)
            busy[child] = waiting.pop()
            child.send(busy[child])
        elif child:
            child.close()

    try:
        for _ in range(workers):
            give_work(None)
        while busy:
            for child in list(busy):
                try:
                    row = child.receive(_SECONDS_BETWEEN_LOOKS / len(busy))
                except ChildEndedError:
                    child.close()
                    yield busy.pop(child), {"error": "its process ended without a result"}
                    give_work(None)
                    continue
                if row is not None:
                    case = busy.pop(child)
                    give_work(child)
                    yield case, row
    finally:
        for child in busy:
            child.close()


def _serve_cases(channel: Channel) -> None:
    while True:
        channel.send(solve_case(channel.receive()))


def run_on_dask(cases: Sequence[Case], address: str) -> Results:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError("--scheduler needs Dask; install mmcfs with its dask extra") from None
    logging.getLogger("distributed.client").addFilter(_is_no_traceback)
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client, _telling_of_no_workers(lambda: len(client.nthreads()), address):
        futures = {client.submit(solve_case, case, pure=False): case for case in cases}
        for future in as_completed(futures, loop=client.loop):
            try:
                row = future.result()
            # Such as a worker that died of it, or one without mmcfs.
            except Exception as error:
                row = {"error": describe(error)}
            yield futures[future], row


def _is_no_traceback(record: logging.LogRecord) -> bool:
    """Dask logs one if it is closed while it tries to reconnect. Each case already has its own error."""
    return not record.exc_info


@contextmanager
def _telling_of_no_workers(count_workers: Callable[[], int], address: str) -> Iterator[None]:
    """The study waits on, since a cluster may start its workers only when it has work.

    This takes a thread, because fetching a finished case also blocks if its worker has left with it.
    """
    finished = threading.Event()

    def watch() -> None:
        had_workers = True
        while not finished.is_set():
            # Dask has many errors for a lost scheduler, and the cases themselves report that.
            with suppress(Exception):
                has_workers = count_workers() > 0
                if had_workers and not has_workers:
                    logger.warning(
                        "the Dask scheduler has no workers, so the study waits; start one with "
                        '"dask worker %s", or press Ctrl-C, which keeps the finished cases',
                        address,
                    )
                elif has_workers and not had_workers:
                    logger.warning("a Dask worker has joined, so the study goes on")
                had_workers = has_workers
            finished.wait(_SECONDS_BETWEEN_COUNTS)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        finished.set()


@dataclass(frozen=True)
class Outcome:
    """``results`` are in the study's order, and lack the cases that Ctrl-C left."""

    cases: int
    reused: int
    results: list[tuple[Case, Row]]


def run_study(
    path: Path, output: Path, workers: int | None, scheduler: str | None, report: Callable[[str], None]
) -> Outcome:
    cases, folder = read_cases(path), Folder(output)
    rows = {case.digest(): row for case in cases if (row := folder.load(case))}
    reused = sum(case.digest() in rows for case in cases)
    left = list({case.digest(): case for case in cases if case.digest() not in rows}.values())
    running = (
        run_on_dask(left, scheduler) if scheduler and left else run_locally(left, workers or local_cores())
    )
    with suppress(KeyboardInterrupt), closing(running):
        for number, (case, row) in enumerate(running, 1):
            # In this order, so that Ctrl-C never leaves a stored case out of the table.
            rows[case.digest()] = row
            folder.store(case, row)
            report(f"finished {number:,} of {len(left):,} cases")
    results = [(case, rows[case.digest()]) for case in cases if case.digest() in rows]
    folder.write_table(results)
    folder.draw_curve(results)
    return Outcome(len(cases), reused, results)

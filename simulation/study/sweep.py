"""Running a study, or what is left of it."""

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from simulation.study.cases import Case, read_cases
from simulation.study.results import Folder
from simulation.study.solving import Row
from simulation.study.workers import local_cores, run_locally, run_on_dask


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

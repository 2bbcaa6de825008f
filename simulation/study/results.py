"""A study's folder: a file for each finished case, the table, and the savings curve."""

import csv
import io
import json
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mmcfs_daemon.errors import InputError, printable, quoted, reason_of
from mmcfs_daemon.formats.tables.delimited import as_cell
from mmcfs_daemon.formats.text.files import write_text
from simulation.study.cases import Case
from simulation.study.solving import (
    CARD_COLUMNS,
    FAILURE_COLUMNS,
    PLAN_COLUMNS,
    PROMISE_COLUMNS,
    REPLAY_COLUMNS,
    Row,
)

CASE_FORMAT = 1
TABLE, CURVE = "table.csv", "savings.svg"
_PAPERS_PROMISE = {"routing": "best", "survive": False}
_CASE_COLUMNS = ("network", "alpha", "option", "seed")
# With more curves than this, each option gets one: its mean over the networks.
_MOST_CURVES = 8


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            (path / "cases").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot use this folder: {reason_of(error)}", path) from None

    def load(self, case: Case) -> Row | None:
        """None for a case that must be run, as one whose file is damaged."""
        try:
            stored = json.loads(self._file(case).read_bytes())
            version, row = stored["format"], dict(stored["row"])
        except (OSError, ValueError, KeyError, TypeError):
            return None
        if version != CASE_FORMAT:
            raise InputError(
                f"format {quoted(version)} is unknown to this release; upgrade mmcfs", self._file(case)
            )
        return _PAPERS_PROMISE | row if row.keys() >= set(PLAN_COLUMNS) else None

    def store(self, case: Case, row: Row) -> None:
        """A failure is not stored, so the next run tries it again."""
        if "error" not in row:
            write_text(self._file(case), json.dumps({"format": CASE_FORMAT, "row": row}) + "\n")

    def write_table(self, results: Sequence[tuple[Case, Row]]) -> None:
        replayed = REPLAY_COLUMNS if any(case.is_config for case, _ in results) else ()
        columns = (
            *_CASE_COLUMNS,
            *PLAN_COLUMNS,
            *replayed,
            "run_seconds",
            "error",
            *PROMISE_COLUMNS,
            *FAILURE_COLUMNS,
            *(CARD_COLUMNS if any(CARD_COLUMNS[0] in row for _, row in results) else ()),
        )
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        writer.writerow(columns)
        for case, row in results:
            values = {name: getattr(case, name) for name in _CASE_COLUMNS} | row
            writer.writerow(_cell(values.get(name)) for name in columns)
        write_text(self.path / TABLE, text.getvalue())

    def draw_curve(self, results: Sequence[tuple[Case, Row]]) -> None:
        from matplotlib.figure import Figure
        from matplotlib.ticker import PercentFormatter

        from mmcfs_daemon.views.drawing import save

        figure = Figure(figsize=(10, 4.5), layout="constrained")
        panels = figure.subplots(1, 2)
        curves = _curves(results)
        for axes, column, title in zip(
            panels, ("share_asleep", "watts_saved"), ("Links asleep", "Watts from shut ports"), strict=True
        ):
            for by_alpha in curves.values():
                alphas = sorted(by_alpha)
                values = [[row[column] for row in by_alpha[alpha]] for alpha in alphas]
                (line,) = axes.plot(alphas, list(map(np.mean, values)), marker="o", markersize=4)
                axes.fill_between(
                    alphas,
                    list(map(min, values)),
                    list(map(max, values)),
                    color=line.get_color(),
                    alpha=0.12,
                    linewidth=0,
                )
            axes.set(xlabel="Alpha", title=title, ylim=(0, None))
        panels[0].yaxis.set_major_formatter(PercentFormatter(1))
        if curves:
            legend = figure.legend(
                panels[0].lines, map(printable, curves), loc="outside lower center", ncols=2, frameon=False
            )
            for text in legend.get_texts():
                text.set_parse_math(False)
        save(figure, self.path / CURVE)

    def _file(self, case: Case) -> Path:
        return self.path / "cases" / f"{case.digest()}.json"


def _curves(results: Sequence[tuple[Case, Row]]) -> dict[str, dict[float, list[Row]]]:
    networks, options = ({getattr(case, key) for case, _ in results} for key in ("network", "option"))
    pooled = len(networks) > 1 and len(networks) * len(options) > _MOST_CURVES
    # A mean over other networks at each alpha would bend the curve.
    failed = {(case.network, case.option) for case, row in results if "error" in row}
    curves: dict[str, dict[float, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for case, row in results:
        if "error" not in row and not (pooled and (case.network, case.option) in failed):
            network = "mean and range of the networks" if pooled else case.network
            curves[f"{case.option}: {network}" if len(options) > 1 else network][case.alpha].append(row)
    return curves


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.9g}" if isinstance(value, float) else as_cell(value) if isinstance(value, str) else value

"""The exact model as a file for other solvers."""

import tempfile
from pathlib import Path

from mmcfs_daemon.errors import FilePath, InputError
from mmcfs_daemon.formats.text.files import write_text
from mmcfs_daemon.planning.ilp.models import check_size, exact_model
from mmcfs_daemon.planning.problem import Problem


def write_model(problem: Problem, path: FilePath) -> None:
    """Variable ``x_N`` is 1 if link N is awake. A comment at the top gives each N its link's id."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".lp", ".mps"):
        raise InputError("the name must end in .lp or .mps, to say which format to write", path)
    check_size(problem)
    program = exact_model(problem).program
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder) / f"model{suffix}"
        (program.writeLP if suffix == ".lp" else program.writeMPS)(str(draft))
        text = draft.read_text("ascii")
    # As ASCII literals, since readers differ on encodings and an id must not end its comment.
    legend = [f"x_{index} {link.id!a}" for index, link in enumerate(problem.topology.links)]
    if problem.fixed_cost:
        legend.append(f"add {problem.fixed_cost:.12g} to the objective for the cost of a plan")
    comment = "\\" if suffix == ".lp" else "*"
    write_text(path, "".join(f"{comment} {line[:200]}\n" for line in legend) + text)

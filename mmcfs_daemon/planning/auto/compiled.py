"""The annealing kernel as machine code."""

from collections.abc import Callable

from mmcfs_daemon.planning.auto import kernel
from mmcfs_daemon.planning.auto.annealer import Kernel, sample_arguments
from mmcfs_daemon.planning.runtime.compiler import Compiler
from mmcfs_daemon.routing.deadline import Deadline

_INLINED = {"_uniform", "_below", "_push", "_pop", "_note", "_has_space", "_enqueue", "set_level"}


def compiled_kernel(deadline: Deadline, report: Callable[[str], None]) -> Kernel | None:
    """None if it cannot be had in time."""
    functions = _compiler.functions(deadline, report)
    return functions[0] if functions else None


def fill_cache() -> None:
    _compiler.compile()


_compiler = Compiler([kernel], lambda: {kernel.anneal: sample_arguments()}, _INLINED, fill_cache)

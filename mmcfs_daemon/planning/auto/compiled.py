"""The annealing kernel as machine code. Numba is imported only when a core is worth it."""

import inspect
import logging
import subprocess
import threading
from collections.abc import Callable
from functools import cache
from typing import Any, cast

from mmcfs_daemon.planning.auto import kernel
from mmcfs_daemon.planning.auto.annealer import Kernel, sample_arguments
from mmcfs_daemon.planning.child import python_calling
from mmcfs_daemon.routing.deadline import Deadline

logger = logging.getLogger(__name__)

# The kernel allocates nothing, and counting references to its arrays would take most of its time.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_INLINED = {"_uniform", "_below", "_push", "_pop", "_note", "_has_space", "_enqueue", "set_level"}
_SECONDS_WORTH_LOADING = 0.7
_SECONDS_WORTH_COMPILING = 120.0


class _NotCachedError(Exception):
    pass


class _Compiler:
    """A time limit is never spent on compiling: that is left to a process that fills the cache and ends."""

    def __init__(self) -> None:
        self._ready: Kernel | None = None
        self._background: threading.Thread | None = None
        self._lock = threading.Lock()

    def kernel(self, deadline: Deadline, report: Callable[[str], None]) -> Kernel | None:
        """The compiled kernel, or None if it cannot be had in time."""
        with self._lock:
            is_compiling = self._background is not None and self._background.is_alive()
            has_time = deadline.remaining() > _SECONDS_WORTH_COMPILING
            if (
                self._ready
                or deadline.remaining() < _SECONDS_WORTH_LOADING
                or (is_compiling and not has_time)
            ):
                return self._ready
            if (dispatcher := _dispatcher()) is None:
                return None
            if not _load(dispatcher):
                if not has_time:
                    self._compile_in_background(dispatcher)
                    return None
                report("compiling the search, which takes some seconds once")
                dispatcher.compile(_signature())
            self._ready = cast(Kernel, dispatcher)
            return self._ready

    def _compile_in_background(self, dispatcher: Any) -> None:
        if self._background is None and dispatcher.stats.cache_path:
            quiet = subprocess.DEVNULL
            try:
                process = subprocess.Popen(
                    python_calling(fill_cache),
                    stdin=quiet,
                    stdout=quiet,
                    stderr=quiet,
                    start_new_session=True,
                )
            except OSError:
                return
            logger.warning("the search is being compiled in the background, once; this run may find less")
            self._background = threading.Thread(target=process.wait, daemon=True)
            self._background.start()


compiled_kernel = _Compiler().kernel


def fill_cache() -> None:
    _dispatcher().compile(_signature())


@cache
def _dispatcher() -> Any:
    try:
        import numba
        from numba.extending import register_jitable
    except ImportError as error:
        logger.warning("the search is slower without Numba: %s", error)
        return None
    for name, function in inspect.getmembers(kernel, inspect.isfunction):
        if function.__module__ == kernel.__name__ and function is not kernel.anneal:
            register_jitable(forceinline=name in _INLINED, **_OPTIONS)(function)
    try:
        # Numba caches beside the source or, if that is read-only, in the user's cache folder.
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(kernel.anneal)
    except RuntimeError:
        logger.warning("no folder to cache the compiled search in; set NUMBA_CACHE_DIR to a writable one")
        return numba.njit(nogil=True, **_OPTIONS)(kernel.anneal)


def _signature() -> tuple[Any, ...]:
    import numba

    return tuple(map(numba.typeof, sample_arguments()))


def _load(dispatcher: Any) -> bool:
    """Load from the cache. Numba announces a compilation before it starts one, and is stopped there."""
    from numba.core import event

    class Refusal(event.Listener):
        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"] is dispatcher:
                raise _NotCachedError

        def on_end(self, _: Any) -> None:
            pass

    try:
        with event.install_listener("numba:compile", Refusal()):
            dispatcher.compile(_signature())
    except _NotCachedError:
        return False
    return True

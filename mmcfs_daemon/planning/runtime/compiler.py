"""A search's kernel as machine code. Numba is imported only when a problem is worth it."""

import hashlib
import inspect
import logging
import subprocess
import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

from mmcfs_daemon.planning.runtime.processes import python_calling
from mmcfs_daemon.routing.deadline import Deadline

logger = logging.getLogger(__name__)

Function = Callable[..., Any]

# A kernel allocates nothing, and counting references to its arrays would take most of its time.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_SECONDS_WORTH_LOADING = 0.7
_SECONDS_WORTH_COMPILING = 120.0
_in_a_hurry = threading.Event()


@contextmanager
def compiling_in_background() -> Iterator[None]:
    """For a search without a time limit that, interpreted, is known to end before the compiler would."""
    _in_a_hurry.set()
    try:
        yield
    finally:
        _in_a_hurry.clear()


class _NotCachedError(Exception):
    pass


class Compiler:
    """A time limit is never spent on compiling: that is left to a process that fills the cache and ends.

    ``entries`` gives the functions of ``modules`` that Python calls, each with sample arguments.
    ``fill_cache`` is a module's function that calls ``compile``.
    """

    def __init__(
        self,
        modules: Sequence[ModuleType],
        entries: Callable[[], Mapping[Function, tuple[Any, ...]]],
        inlined: Collection[str],
        fill_cache: Callable[[], None],
    ) -> None:
        self._modules, self._entries, self._inlined, self._fill_cache = modules, entries, inlined, fill_cache
        self._ready: list[Function] | None = None
        self._background: threading.Thread | None = None
        self._lock = threading.Lock()

    @property
    def is_compiling(self) -> bool:
        return self._background is not None and self._background.is_alive()

    def functions(self, deadline: Deadline, report: Callable[[str], None]) -> list[Function] | None:
        """The compiled entries, or None if they cannot be had in time."""
        with self._lock:
            has_time = deadline.remaining() > _SECONDS_WORTH_COMPILING and not _in_a_hurry.is_set()
            if self._ready or deadline.remaining() < _SECONDS_WORTH_LOADING:
                return self._ready
            if (self.is_compiling and not has_time) or not self._dispatchers:
                return None
            if not all(_load(*each) for each in self._dispatchers):
                if not has_time:
                    self._compile_in_background()
                    return None
                report("compiling the search, which takes some seconds once")
                self.compile()
            self._ready = [_unpacking(dispatcher) for dispatcher, _ in self._dispatchers]
            return self._ready

    def compile(self) -> None:
        for dispatcher, signature in self._dispatchers:
            dispatcher.compile(signature)

    def _compile_in_background(self) -> None:
        if self._background is None and self._dispatchers[0][0].stats.cache_path:
            quiet = subprocess.DEVNULL
            try:
                process = subprocess.Popen(
                    python_calling(self._fill_cache),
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

    @cached_property
    def _dispatchers(self) -> list[tuple[Any, tuple[Any]]]:
        """Each entry with its signature."""
        try:
            import numba
            from numba.extending import register_jitable
        except ImportError as error:
            logger.warning("the search is slower without Numba: %s", error)
            return []
        source = hashlib.sha256()
        for module in self._modules:
            source.update(Path(inspect.getfile(module)).read_bytes())
            for name, function in inspect.getmembers(module, inspect.isfunction):
                if function.__module__ == module.__name__:
                    register_jitable(forceinline=name in self._inlined, **_OPTIONS)(function)
        type_of: Function = numba.typeof
        entries = [
            (_stamped(function, source.hexdigest()), (type_of(sample),))
            for function, sample in self._entries().items()
        ]
        try:
            # Numba caches beside the source or, if that is read-only, in the user's cache folder.
            return [
                (numba.njit(cache=True, nogil=True, **_OPTIONS)(entry), types) for entry, types in entries
            ]
        except RuntimeError:
            logger.warning("no folder to cache the compiled search in; set NUMBA_CACHE_DIR to a writable one")
            return [(numba.njit(nogil=True, **_OPTIONS)(entry), types) for entry, types in entries]


def _stamped(function: Function, source_digest: str) -> Function:
    """Numba's cache sees a change to one file only, and to what a function closes over.

    So this closes over all.
    """

    def entry(arguments: tuple[Any, ...]) -> Any:
        _ = source_digest
        return function(*arguments)

    entry.__qualname__ = f"{function.__module__}.{function.__name__}"
    return entry


def _unpacking(dispatcher: Any) -> Function:
    return lambda *arguments: dispatcher(arguments)


def _load(dispatcher: Any, signature: tuple[Any]) -> bool:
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
            dispatcher.compile(signature)
    except _NotCachedError:
        return False
    return True

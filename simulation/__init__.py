"""Replay day-night traffic against a schedule, and confirm that it stays routable.

The names in ``__all__`` are the public interface. Everything in the submodules may change.
"""

from typing import TYPE_CHECKING

from mmcfs_daemon.lazy import lazy_exports

if TYPE_CHECKING:
    from simulation.replay import simulate
    from simulation.results import Replay, Step

__all__ = ["Replay", "Step", "simulate"]

__getattr__, __dir__ = lazy_exports(__name__, {"replay": ["simulate"], "results": ["Replay", "Step"]})

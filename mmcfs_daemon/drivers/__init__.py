"""Ways of switching a link, one to a file. Others add theirs under the entry point ``mmcfs.drivers``.

The names in ``__all__`` are the public interface.
"""

from mmcfs_daemon.config.daemon_keys import DriverOptions
from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.control.state import Step
from mmcfs_daemon.drivers.base import Driver, DriverError
from mmcfs_daemon.network.cards import Card

__all__ = ["Card", "Driver", "DriverError", "DriverOptions", "Reading", "Step"]

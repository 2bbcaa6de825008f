"""Noticing rates that were not meant in bit/s."""

from mmcfs_daemon.errors import FilePath
from mmcfs_daemon.formats.text.advice import Advice
from mmcfs_daemon.formats.text.notes import Notes
from mmcfs_daemon.network.edges import Floats

# Of the capacity. Numbers in kbit/s, or in any larger unit, stay below this if they are read as bit/s.
_HARDLY_USED = 1e-3


def notice_if_tiny(peaks: Floats, capacity: Floats, notes: Notes, path: FilePath, advice: Advice) -> None:
    if 0 < (peaks / capacity).max(initial=0) <= _HARDLY_USED:
        cause = f"no rate is above {_HARDLY_USED:.1%} of its link's capacity"
        notes.notice(f"{cause}; if the numbers are not in bit/s, {advice.unit()}", path)

"""The keys of the ``simulation`` section that name a traffic file and say how to read it."""

from mmcfs_daemon.formats.schema import Section


class TrafficFileKeys(Section):
    traffic: str | None = None

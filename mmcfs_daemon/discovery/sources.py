"""From a config to findings: its keys, and whom they say to ask."""

import asyncio
from collections.abc import Sequence
from pathlib import Path

from mmcfs_daemon.config.keys import Keys, read_source, typed_keys
from mmcfs_daemon.config.source import Faults
from mmcfs_daemon.discovery.findings import Findings
from mmcfs_daemon.discovery.netbox import ask_netbox
from mmcfs_daemon.discovery.routers import ask_routers
from mmcfs_daemon.discovery.rows import Row
from mmcfs_daemon.drivers.base import make_driver
from mmcfs_daemon.drivers.devices import DeviceDriver
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.topology.options import TopologyOptions


def discovery_keys(path: Path) -> Keys:
    """Every key that is there is checked, but none is required, and no file that they name is opened."""
    source = read_source(path)
    faults = Faults([InputError(repeat.cause, path, repeat.line) for repeat in source.document.repeats])
    keys = typed_keys(source, faults, only=source.document.content)
    faults.raise_any()
    return keys


def reading_options(config: Keys, output: Path) -> TopologyOptions:
    """The config says how to read its own topology, and not any other."""
    own = config.keys.topology
    is_other = own and config.source.beside(own).resolve() != output.resolve()
    return TopologyOptions() if is_other else config.keys.topology_options()


def ask(config: Keys, rows: Sequence[Row]) -> Findings:
    """Raises ``HttpError`` if NetBox gives no whole answer."""
    keys, source = config.keys.discovery, config.source
    if keys.netbox:
        return asyncio.run(ask_netbox(keys.netbox, source))
    if not isinstance(driver := make_driver(config), DeviceDriver):
        cause = (
            f"{config.driver.type} reaches no router itself; give frr, gnmi or netconf, or discovery.netbox"
        )
        raise source.error(cause, "driver")
    in_the_file = (port.device for row in rows if row.link for port in row.ports)
    if not (devices := list(dict.fromkeys(keys.devices or [*driver.device_names(), *in_the_file]))):
        raise source.error("list the routers to ask, here or under driver.devices", "discovery", "devices")
    return asyncio.run(ask_routers(driver, devices))

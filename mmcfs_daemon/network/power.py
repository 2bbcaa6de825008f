"""What a sleeping link saves, in watts for both its ends."""

from mmcfs_daemon.network.link import Link

# ETH Zurich's NetPowerBench measured 1.9 W for a 100G port and nothing for a 1G one. Speeds between them
# are interpolated, and faster ports are taken to draw no more, so as not to overstate the saving.
_PORT_WATTS, _PORT_SPEED = 1.9, 100e9
# Up to each speed: a 10G LR by its datasheet, a 100G LR as NetPowerBench measured it, and a 400G LR4.
_OPTIC_WATTS = ((10e9, 1.0), (100e9, 2.8), (float("inf"), 10.5))


def port_watts(link: Link) -> float:
    """Saved by shutting the ports. Their optics draw as much as before."""
    return 2 * _PORT_WATTS * min(link.capacity / _PORT_SPEED, 1) if link.watts is None else link.watts


def watts_saved(link: Link, optics_off: bool) -> float:
    optics = link.optic_watts
    if optics is None:
        optics = 2 * next(watts for speed, watts in _OPTIC_WATTS if link.capacity <= speed)
    return port_watts(link) + optics * optics_off

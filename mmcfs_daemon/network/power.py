"""What a sleeping link saves, in watts for both its ends."""

from collections.abc import Iterable

from mmcfs_daemon.network.link import Link

# ETH Zurich's NetPowerBench measured 1.9 W for a 100G port and nothing for a 1G one. Speeds between them
# are interpolated, and faster ports are taken to draw no more, so as not to overstate the saving.
_PORT_WATTS, _PORT_SPEED = 1.9, 100e9
# That is the most of its four devices, and this the least.
_LEAST_PORT_WATTS = 0.3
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


def least_watts_saved(link: Link, optics_off: bool) -> float:
    """Lower than ``watts_saved`` only where that rests on the default for a port."""
    doubtful = port_watts(link) * (1 - _LEAST_PORT_WATTS / _PORT_WATTS) if link.watts is None else 0.0
    return watts_saved(link, optics_off) - doubtful


def watts_range(links: Iterable[Link], optics_off: bool) -> tuple[float, float]:
    """The least and the most that these save."""
    savings = [(least_watts_saved(link, optics_off), watts_saved(link, optics_off)) for link in links]
    return sum(least for least, _ in savings), sum(most for _, most in savings)

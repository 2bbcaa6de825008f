"""The config lines that take each step."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence

from mmcfs_daemon.control.state import Step
from mmcfs_daemon.drivers.base import DriverError
from mmcfs_daemon.drivers.ends import metric_of
from mmcfs_daemon.drivers.frr.output import RouterView
from mmcfs_daemon.drivers.frr.running_config import METRIC_LINE
from mmcfs_daemon.errors import InputError, quoted

KEEP_GROUPS = "zebra nexthop-group keep"
# A shut must wait until zebra has dropped the link's next-hop groups. This makes that seconds, not minutes.
# Operators who set it for good choose 1, so the line is known for ours.
_DROP_GROUPS_SOON = f"{KEEP_GROUPS} 2"
_DROP_GROUPS_AS_BEFORE = f"no {_DROP_GROUPS_SOON}"
_FIRST_TO_KEEP_GROUPS = (8, 4)
_METRIC = {"ospf": "ip ospf cost", "isis": "isis metric"}


def uses_kernel_groups(view: RouterView) -> bool:
    return not any(map(view.config.headings, ("no zebra nexthop kernel enable", "zebra nexthop proto only")))


def own_settings(view: RouterView, interface: str) -> list[str]:
    """The lines that will undo a drain."""
    on_default = view.config.version >= _FIRST_TO_KEEP_GROUPS and not view.config.headings(KEEP_GROUPS)
    return view.config.metric_lines(interface, view.igp) + [_DROP_GROUPS_AS_BEFORE] * on_default


def settings_by_weight(view: RouterView, interface: str) -> Callable[[float | None], list[str]]:
    """In place of the ``own_settings`` from before a drain. A default metric takes no line."""
    igp, drain_metric, default = view.igp, view.drain_metric, view.default_metric(interface)
    is_drained, is_lost = view.has_drain_metric(interface), view.has_lost_isis(interface)

    def settings_for(weight: float | None) -> list[str]:
        if is_lost:
            raise DriverError("it has lost its IS-IS lines, which the topology does not hold; put them back")
        if not is_drained:
            return [_DROP_GROUPS_AS_BEFORE]
        metric = metric_of(weight, drain_metric)
        return [*[f"{_METRIC[igp]} {metric}"] * (metric != default), _DROP_GROUPS_AS_BEFORE]

    return settings_for


def lines_for(step: Step, view: RouterView, settings: Mapping[str, Sequence[str] | None]) -> list[str]:
    """``settings`` has the interfaces to switch, each with its ``own_settings``."""
    lines = []
    for interface, own in settings.items():
        metrics = [line for line in own or () if line != _DROP_GROUPS_AS_BEFORE]
        if change := _change(step, view, interface, metrics, settings):
            lines += [f"interface {checked_name(interface)}", *change, "exit"]
    if any(_DROP_GROUPS_AS_BEFORE in (own or ()) for own in settings.values()):
        keep = view.config.headings(KEEP_GROUPS)
        if step is Step.DRAIN and not keep:
            lines.insert(0, _DROP_GROUPS_SOON)
        elif step in (Step.SHUT, Step.RESTORE) and keep == [_DROP_GROUPS_SOON]:
            lines.append(_DROP_GROUPS_AS_BEFORE)
    return lines


def _change(
    step: Step, view: RouterView, interface: str, own: Sequence[str], together: Collection[str]
) -> list[str]:
    if step in (Step.SHUT, Step.ENABLE):
        return ["shutdown" if step is Step.SHUT else "no shutdown"]
    if not view.has_metric(interface):
        return []
    metric = _METRIC[view.igp]
    # Only a drain that was cut short leaves it passive, since it had an adjacency when it was chosen.
    active = ["no isis passive"] if "isis passive" in view.config.of(interface) else []
    if step is Step.DRAIN:
        drain = f"{metric} {view.drain_metric}"
        if view.has_drain_metric(interface) or not _may_be_mixed_up(view, interface, together):
            return [drain, *active]
        return ["isis passive", drain, "no isis passive"]
    if not view.has_drain_metric(interface):
        return active  # It is restored already, or someone has set another metric since, which stands.
    if not all(METRIC_LINE[view.igp].fullmatch(line) for line in own):
        raise DriverError(f"the stored metric of {quoted(interface)} is not one for {view.igp}")
    # One line replaces the drain metric whole. A line for one IS-IS level would leave the other's.
    whole = own and all("level" not in line for line in own)
    return [*active, *([] if whole else [f"no {metric}"]), *own]


def _may_be_mixed_up(view: RouterView, interface: str, together: Collection[str]) -> bool:
    """isisd can give the drain metric to the wrong one of two parallel links, and so route over the drained.

    It pairs metrics, in the order of the circuits, with adjacencies, in the order in which they came up.
    Making the circuit passive for a moment puts it last in both. The port forwards meanwhile, and the links
    beside it keep the neighbour reachable. That must come before the metric: while the adjacency is away,
    the drain metric in an LSP of the old order would fall to the link that stays.
    """
    staying = (name for name in view.parallel_to(interface) if name not in together)
    return view.igp == "isis" and not all(map(view.has_drain_metric, staying))


def checked_name(interface: str) -> str:
    """vtysh has no quoting, so a name that it would split or interpret is refused."""
    if not interface.isprintable() or re.search(r"[\s|?]|^[!#]", interface):
        raise InputError(f"vtysh cannot take {quoted(interface)} as an interface's name")
    return interface

"""zebra's next-hop groups, and whether the kernel still agrees with them.

When an interface goes down, the kernel takes it out of every group, and zebra does not notice. zebra also
keeps a group for three minutes after its last route, and hands that to the routes that return. So a link
woken within that time is in zebra's ECMP group and not in the kernel's, for good.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from mmcfs_daemon.drivers.frr.kernel import LinuxKernel


@dataclass(frozen=True)
class _Entry:
    """A next hop, or a group of those that it ``depends`` on."""

    installed: bool
    depends: tuple[int, ...]
    interface: str | None
    weight: int


class NextHops:
    def __init__(self, text: str) -> None:
        blocks = re.findall(r"(?m)^ID: (\d+) .*\n((?:[ \t].*\n)*)", text)
        self._entries = {int(number): _entry(block) for number, block in blocks}

    def groups_with(self, interface: str) -> dict[int, set[int]]:
        """The groups that zebra believes the kernel to have, each with its members on this interface."""
        groups = {
            number: {each for each in self._members(number) if self._entries[each].interface == interface}
            for number, entry in self._entries.items()
            if entry.installed and len(entry.depends) > 1
        }
        return {number: members for number, members in groups.items() if members}

    def lacking_in(self, kernel: LinuxKernel, interface: str) -> dict[int, dict[int, int]]:
        """The groups from which the kernel has lost the interface, with the weights that they should have."""
        lacking = {}
        for number, members in self.groups_with(interface).items():
            present = kernel.next_hops.get(number, {})
            if members - present.keys():
                lacking[number] = {each: self._entries[each].weight for each in members} | dict(present)
        return lacking

    def _members(self, number: int) -> Iterator[int]:
        """A recursive next hop stands for those that it resolves to."""
        if entry := self._entries.get(number):
            if not entry.depends:
                yield number
            for each in entry.depends:
                yield from self._members(each)


def _entry(block: str) -> _Entry:
    listed = re.search(r"Depends:(.*)", block)
    depends = tuple(map(int, re.findall(r"\d+", listed[1]))) if listed else ()
    via = None if depends else re.search(r"(?m)^\s+(?:via \S+|is directly connected), (\S+) \(vrf ", block)
    weight = re.search(r", weight (\d+)", block)
    return _Entry(
        installed=bool(re.search(r"(?m)^\s+Valid, Installed", block)),
        depends=depends,
        interface=via[1] if via else None,
        weight=int(weight[1]) if weight else 1,
    )

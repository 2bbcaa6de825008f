"""A router's config, as the lines under each heading."""

import re

METRIC_LINE = {
    "ospf": re.compile(r"ip ospf cost (\d+)"),
    "isis": re.compile(r"isis metric (?:level-[12] )?(\d+)"),
    "none": re.compile(r"(?!)"),
}


class RouterConfig:
    def __init__(self, text: str) -> None:
        self._blocks: dict[str, list[str]] = {}
        for heading, block in re.findall(r"(?m)^(\S.*)\n((?: .*\n)*)", text):
            name = " ".join(heading.split()[:2]) if heading.startswith("interface ") else heading
            self._blocks.setdefault(name, []).extend(line.strip() for line in block.splitlines())

    def headings(self, start: str) -> list[str]:
        return [heading for heading in self._blocks if heading.startswith(start)]

    def under(self, start: str, in_any_vrf: bool = True) -> list[str]:
        """The lines under every heading that starts with these whole words."""
        found = (heading for heading in self._blocks if f"{heading} ".startswith(f"{start} "))
        return [line for each in found if in_any_vrf or " vrf " not in each for line in self._blocks[each]]

    def of(self, interface: str) -> list[str]:
        return self._blocks.get(f"interface {interface}", [])

    def metric_lines(self, interface: str, igp: str) -> list[str]:
        return [line for line in self.of(interface) if METRIC_LINE[igp].fullmatch(line)]

    def has_metric(self, interface: str, igp: str, metric: int) -> bool:
        return any(int(line.split()[-1]) == metric for line in self.metric_lines(interface, igp))

    @property
    def version(self) -> tuple[int, ...]:
        return tuple(map(int, re.findall(r"\d+", "".join(self.headings("frr version ")))[:2]))

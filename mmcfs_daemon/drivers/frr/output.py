"""What vtysh prints, as a reading for each interface."""

import json
import re
from typing import Any

from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.drivers.base import DriverError
from mmcfs_daemon.errors import quoted

# None of them takes a name, so no interface can be mistaken for a keyword. The JSON ones come first.
SHOW = {
    "ospf": (
        "show interface json",
        "show ip ospf interface json",
        "show ip ospf neighbor json",
        "show running-config",
    ),
    "isis": ("show interface json", "show isis neighbor detail", "show running-config"),
    "none": ("show interface json", "show running-config"),
}
METRIC_LINE = {
    "ospf": re.compile(r"ip ospf cost (\d+)"),
    "isis": re.compile(r"isis metric (?:level-[12] )?(\d+)"),
    "none": re.compile(r"(?!)"),
}


class RouterView:
    def __init__(self, output: str, igp: str, drain_metric: int) -> None:
        self._igp, self._drain_metric = igp, drain_metric
        documents, text = _leading_json(output, sum(command.endswith("json") for command in SHOW[igp]))
        self._interfaces = documents[0]
        if not re.search(r"(?m)^end$", text):
            raise DriverError("the running config was cut short")
        blocks = re.findall(r"(?m)^interface (\S+).*\n((?: .*\n)*)", text)
        self._config = {name: [line.strip() for line in block.splitlines()] for name, block in blocks}
        self._costs: dict[str, int] = {}
        self._adjacent = set(re.findall(r"(?m)^\s+Interface: (\S+), Level: \d, State: Up\b", text))
        if igp == "ospf":
            self._costs = {
                name: each["cost"]
                for name, each in documents[1].get("interfaces", {}).items()
                if "cost" in each
            }
            neighbours = (each for some in documents[2].get("neighbors", {}).values() for each in some)
            self._adjacent = {
                each["ifaceName"].rpartition(":")[0] for each in neighbours if each["converged"] == "Full"
            }

    def exists(self, interface: str) -> bool:
        # Naming an absent interface in the config makes a pseudo one, and vtysh does not mind.
        return interface in self._interfaces and not self._interfaces[interface].get("pseudoInterface")

    def has_metric(self, interface: str) -> bool:
        return self._igp != "none" and self._interfaces[interface].get("interfaceSlaveType") != "Bond"

    def metric_lines(self, interface: str) -> list[str]:
        return [line for line in self._config.get(interface, []) if METRIC_LINE[self._igp].fullmatch(line)]

    def has_drain_metric(self, interface: str) -> bool:
        return any(int(line.split()[-1]) == self._drain_metric for line in self.metric_lines(interface))

    def reading(self, interface: str) -> Reading | DriverError:
        if not self.exists(interface):
            return DriverError(f"there is no interface {quoted(interface)}")
        state = self._interfaces[interface]
        up = state.get("operationalStatus") == "up"
        shut = (state["administrativeStatus"] != "up", "shutdown" in self._config.get(interface, []))
        if not self.has_metric(interface):
            return Reading(up=up, shut=shut)
        drained = [self.has_drain_metric(interface)]
        if interface in self._costs:
            # A cost for one address overrides the interface's, and would defeat the drain.
            drained.append(self._costs[interface] == self._drain_metric)
        return Reading(
            up=up and interface in self._adjacent,
            shut=shut,
            drained=tuple(drained),
            settings=self.metric_lines(interface),
        )


def _leading_json(text: str, count: int) -> tuple[list[dict[str, Any]], str]:
    documents = []
    for _ in range(count):
        try:
            document, end = json.JSONDecoder().raw_decode(text := text.lstrip())
        except ValueError:
            raise DriverError(
                f"vtysh said {quoted(text.partition(chr(10))[0])} where JSON was expected"
            ) from None
        documents.append(document)
        text = text[end:]
    return documents, text

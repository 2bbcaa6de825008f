"""How a message says what the user can do about an unclear file."""

from typing import NamedTuple

from mmcfs_daemon.errors import quoted


class Advice(NamedTuple):
    """The config's keys for one kind of file begin with ``prefix``. ``verb`` leads to the flag."""

    prefix: str = ""
    verb: str = "give"

    def column(self, heading: str | None = None, meaning: str = "FIELD") -> str:
        choice = f"HEADING={meaning}" if heading is None else quoted(f"{heading}={meaning}")
        return f"{self.verb} --column {choice} (in a config, {self.prefix}columns)"

    def unused(self, heading: str) -> str:
        return f"{self.column(heading)}, where FIELD may be none"

    def only(self, heading: str) -> str:
        choice = quoted(f"{heading}=VALUE")
        return f"{self.verb} --only {choice} for each value that counts (in a config, {self.prefix}only)"

    def unit(self, example: str = "Mbit/s") -> str:
        return f"{self.verb} a unit like --unit {example} (in a config, {self.prefix}unit)"


class _InConfig(Advice):
    """For a file of loads, which no flag is about."""

    def _set(self, key: str, value: str) -> str:
        return f"set {self.prefix}{key} to {value} (in the config, beside simulation.loads)"

    def column(self, heading: str | None = None, meaning: str = "FIELD") -> str:
        return self._set("columns", f"{{{'HEADING' if heading is None else quoted(heading)}: {meaning}}}")

    def only(self, heading: str) -> str:
        return self._set("only", f"{{{quoted(heading)}: VALUE}}")

    def unit(self, example: str = "Mbit/s") -> str:
        return self._set("unit", f"a unit like {example}")

    def nodes(self) -> str:
        return self._set("nodes", "{NAME: NODE}")


class _InFile(Advice):
    """For a file that has no settings, and is small enough to edit."""

    def column(self, heading: str | None = None, meaning: str = "FIELD") -> str:
        which = "a column" if heading is None else f"column {quoted(heading)}"
        return f"remove {which}" if meaning == "none" else f"rename {which} to {meaning}"

    def unused(self, heading: str) -> str:
        return "remove what does not matter"

    def only(self, heading: str) -> str:
        return f"keep only the rows that count by {quoted(heading)}"

    def unit(self, example: str = "Mbit/s") -> str:
        return f'head the column like "rate ({example})"'


FOR_ENVELOPE = _InFile()
FOR_LOADS = _InConfig("traffic_")
FOR_TOPOLOGY = Advice()
# On any other command, these flags are about the topology.
FOR_TRAFFIC = Advice("traffic_", "convert it with")

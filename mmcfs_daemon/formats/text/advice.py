"""How a message says what the user can do about a doubt."""

from typing import NamedTuple

from mmcfs_daemon.errors import quoted


class Advice(NamedTuple):
    """The config's keys for one kind of file begin with ``prefix``. ``verb`` leads to the flag."""

    prefix: str = ""
    verb: str = "give"

    def column(self, heading: str | None = None, meaning: str = "FIELD") -> str:
        choice = f"HEADING={meaning}" if heading is None else quoted(f"{heading}={meaning}")
        return f"{self.verb} --column {choice} (in a config, {self.prefix}columns)"

    def only(self, heading: str) -> str:
        choice = quoted(f"{heading}=VALUE")
        return f"{self.verb} --only {choice} for each value that counts (in a config, {self.prefix}only)"

    def unit(self, example: str = "Mbit/s") -> str:
        return f"{self.verb} a unit like --unit {example} (in a config, {self.prefix}unit)"


FOR_TOPOLOGY = Advice()
# On any other command, these flags are about the topology.
FOR_TRAFFIC = Advice("traffic_", "convert it with")

"""The cards that were found, as a cards file from which the operator has yet to choose."""

from mmcfs_daemon.discovery.findings import Findings, port_order
from mmcfs_daemon.discovery.rows import written
from mmcfs_daemon.errors import printable
from mmcfs_daemon.formats.tables.delimited import text_cell
from mmcfs_daemon.network.link import Port

_TOP = """\
# A card that is listed here may be powered off. To list one, take away the # before its row.
# Watts are what the device showed. Fill in any that are missing, and take off those of ports and optics.
# Give each a wake_time, such as 10min: the time from power on until its ports can be enabled.
device,card,watts,wake_time
"""


def candidates(findings: Findings) -> list[str]:
    """A row for each card that holds a link."""
    ends = (end for link in findings.links for end in link.ends)
    watts = {Port(end.port.device, end.card.name): end.card.watts for end in ends if end.card}
    return [
        ",".join([*(text_cell(printable(name)) for name in card), written("watts", watts[card]), ""])
        for card in sorted(watts, key=port_order)
    ]


def text_of(rows: list[str]) -> str:
    return _TOP + "".join(f"# {row}\n" for row in rows)

"""TOTEM's traffic matrix XML."""

from mmcfs_daemon.errors import InputError, located
from mmcfs_daemon.formats.text.xml_text import Element
from mmcfs_daemon.formats.traffic.demands import Demand, Demands
from mmcfs_daemon.network.units import parse_unit

_KBIT = 1e3


def totem_demands(root: Element) -> Demands:
    if len(root.all("IntraTM")) > 1 or root.all("InterTM"):
        raise InputError("expected one IntraTM: the matrix of one network, and no other", line=root.line)
    unit = None
    for stated in root.all("info", "units", "unit"):
        if stated.attributes.get("type") == "bandwidth":
            with located(None, stated.line):
                unit = parse_unit(stated.attributes.get("value", ""), "the unit")
    entries = [
        Demand(target.line, source.attributes.get("id", ""), target.attributes.get("id", ""), target.text())
        for source in root.all("IntraTM", "src")
        for target in source.all("dst")
    ]
    return Demands(entries, root.text("info", "date"), unit, _KBIT)

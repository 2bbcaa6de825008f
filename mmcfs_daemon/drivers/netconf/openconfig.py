"""The OpenConfig model over NETCONF: its paths as filters and edits, and replies as its tree."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from lxml import etree

from mmcfs_daemon.control.state import Step
from mmcfs_daemon.drivers.devices import DeviceUnavailableError, PortReadings
from mmcfs_daemon.drivers.inventory import Inventory
from mmcfs_daemon.drivers.netconf.model import Change
from mmcfs_daemon.drivers.netconf.session import RefusalError, Session
from mmcfs_daemon.drivers.netconf.templates import BASE, OPERATION, Element
from mmcfs_daemon.drivers.openconfig.model import OpenConfigModel, Query
from mmcfs_daemon.drivers.openconfig.router import Fetched
from mmcfs_daemon.drivers.openconfig.schema import (
    IDENTITY_KEYS,
    INNER_NAMESPACES,
    KEYS,
    TOP_NAMESPACES,
    DataPath,
    Write,
    plain_path,
)
from mmcfs_daemon.drivers.openconfig.tree import Node, leaf_text

# Errors that pass, and so do not show that the device lacks what was asked for.
_BUSY = {"in-use", "lock-denied", "resource-denied"}


@dataclass(frozen=True)
class OpenConfigOverNetconf:
    model: OpenConfigModel

    def changes_anything(self, step: Step) -> bool:
        return True

    def read(self, session: Session, interfaces: Sequence[str]) -> PortReadings:
        asked = time.monotonic()
        fetched = _fetch(session, self.model.query())
        return self.model.read(fetched, (asked, time.monotonic()), interfaces)

    def change(self, session: Session, step: Step, settings: Mapping[str, Any]) -> Change:
        fetched = _fetch(session, self.model.query(step, settings.values()))
        writes, problems = self.model.change(fetched, step, settings)
        return Change([edit_of(writes)] if writes else [], problems)

    def inventory(self, session: Session) -> Inventory:
        return self.model.inventory(_fetch(session, self.model.inventory_query()))


def _fetch(session: Session, query: Query) -> Fetched:
    """All parts in one request, since each takes time. After a refusal, one by one, to find what it lacks."""
    fetched = Fetched()
    if _ask(session, query, list(query.paths.values()), fetched.root):
        for part, path in query.paths.items():
            if refusal := _ask(session, query, [path], fetched.root):
                fetched.refused[part] = str(refusal)
    return fetched


def _ask(session: Session, query: Query, paths: Sequence[DataPath], root: Node) -> RefusalError | None:
    requests: dict[str, dict[str, str]] = {"get": {}} if query.with_state else {}
    if query.state_apart or not query.with_state:
        requests["get_config"] = {"source": "running"}
    for operation, arguments in requests.items():
        try:
            reply = session.request(operation, filter=filter_of(paths), **arguments)
        except RefusalError as refusal:
            if refusal.tags & _BUSY:
                raise DeviceUnavailableError(str(refusal)) from None
            return refusal
        for name, namespace in TOP_NAMESPACES.items():
            for top in reply.iterfind(f"{{*}}data/{{{namespace}}}{name}"):
                root.put(plain_path(name), _as_json(top))
    return None


def filter_of(paths: Sequence[DataPath]) -> str:
    """It names the keys of each list on the way, since a device need not add them by itself."""
    made: dict[DataPath, Element] = {
        (): etree.Element(f"{{{BASE}}}filter", type="subtree", nsmap={"nc": BASE})
    }
    for path in paths:
        _element_at(path, made)
    for place, entry in made.items():
        if place and place not in paths and not place[-1].keys:
            # Of the lists named "neighbor", only BGP's is on the way to anything.
            keys = ("neighbor-address",) if place[-1].name == "neighbor" else KEYS.get(place[-1].name, ())
            for key in reversed(keys):
                entry.insert(0, etree.Element(etree.QName(etree.QName(entry).namespace, key)))
    return str(etree.tostring(made[()], encoding="unicode"))


def edit_of(writes: Iterable[Write]) -> str:
    made: dict[DataPath, Element] = {(): etree.Element(f"{{{BASE}}}config", nsmap={"nc": BASE})}
    for path, value in writes:
        leaf = _element_at(path, made)
        leaf.set(OPERATION, "delete" if value is None else "replace")
        leaf.text = None if value is None else leaf_text(value)
    return str(etree.tostring(made[()], encoding="unicode"))


def _element_at(path: DataPath, made: dict[DataPath, Element]) -> Element:
    """Each container and list entry stands once, or a strict device refuses the whole."""
    if path not in made:
        parent, (name, keys) = _element_at(path[:-1], made), path[-1]
        own = (INNER_NAMESPACES if path[:-1] else TOP_NAMESPACES).get(name)
        namespace = own or etree.QName(parent).namespace
        made[path] = etree.SubElement(parent, f"{{{namespace}}}{name}", nsmap={None: namespace})
        for key, value in keys:
            identities = IDENTITY_KEYS.get((name, key))
            prefixes = {"id": identities} if identities else {}
            leaf = etree.SubElement(made[path], f"{{{namespace}}}{key}", nsmap=prefixes)
            leaf.text = f"id:{value}" if identities else value
    return made[path]


def _as_json(element: Element) -> Any:
    """XML does not show what is a list, so the schema's names of lists decide."""
    content: dict[str, Any] = {}
    for child in element.iterchildren("{*}*"):
        name, value = etree.QName(child).localname, _as_json(child)
        if name in KEYS and isinstance(value, dict):
            content.setdefault(name, []).append(value)
        else:
            content[name] = value
    return content or (element.text or "").strip() or None

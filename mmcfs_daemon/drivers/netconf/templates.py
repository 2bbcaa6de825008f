"""XML templates that set a few leaves of an interface, and from which reading and undoing them follow.

A leaf to set has the attribute ``operation`` in NETCONF's namespace. Any other leaf is a key. Names are
put into the parsed tree, never into its text, so they cannot become XML.
"""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any, Self

from lxml import etree

from mmcfs_daemon.errors import InputError, located, unknown
from mmcfs_daemon.formats.text.files import read_text

BASE = "urn:ietf:params:xml:ns:netconf:base:1.0"
OPERATION = f"{{{BASE}}}operation"
_LEFT_OUT = "left out"
_PLACEHOLDERS = ("interface", "device", "optic")
_PLACEHOLDER = re.compile(r"\{(\w+)\}")

Element = Any
Names = Mapping[str, str]
# The text of each leaf to set, in document order. None for one that is absent.
Values = Sequence[str | None]


class Template:
    def __init__(self, text: str) -> None:
        parser = etree.XMLParser(
            resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True, encoding="utf-8"
        )
        try:
            root = etree.fromstring(text.encode(), parser)
        except etree.XMLSyntaxError as error:
            raise InputError(f"not valid XML: {error.msg}", line=error.lineno) from None
        if root.getroottree().docinfo.doctype:
            raise InputError("a template may have no DOCTYPE")
        self._root = root
        self.digest = hashlib.sha256(b"".join(etree.tostring(root, method="c14n").split())).hexdigest()[:12]
        leaves = _to_set(root)
        if not leaves or any(len(leaf) for leaf in leaves):
            raise InputError(
                f'mark each leaf to set, and only leaves, with operation="replace" in namespace {BASE}'
            )
        used = {name for element in root.iter() for name in _PLACEHOLDER.findall(element.text or "")}
        if strange := sorted(used - set(_PLACEHOLDERS)):
            raise InputError(unknown("placeholder", strange[0], _PLACEHOLDERS))
        if not used & {"interface", "optic"}:
            raise InputError("the template must name {interface} or {optic}")

    @classmethod
    def from_file(cls, path: Path) -> Self:
        with located(path):
            return cls(read_text(path))

    def filter(self) -> Element:
        """Selects these leaves and keys, of every interface."""
        root = deepcopy(self._root)
        for element in root.iter():
            element.text = element.tail = None
            element.attrib.clear()
        return root

    def wanted(self, names: Names) -> Values:
        return [_text(leaf) for leaf in _to_set(self._filled(names))]

    def found(self, config: "XmlConfig", names: Names) -> Values | None:
        """None if the config has no entry with these keys. Setting a leaf would then create one."""
        try:
            return list(config.matched(self._filled(names), config.root))
        except LookupError:
            return None

    def edit(self, changes: Iterable[tuple[Names, Values, Values]]) -> str:
        """From each port's values as found to those wanted. One edit, since each takes a device time."""
        config = etree.Element(f"{{{BASE}}}config", nsmap={None: BASE})
        entries: dict[Any, Element] = {}
        for names, found, values in changes:
            _merge(self._changed(names, found, values), config, entries)
        return str(etree.tostring(config, encoding="unicode"))

    def _changed(self, names: Names, found: Values, values: Values) -> Element:
        root = self._filled(names)
        for leaf, now, value in zip(_to_set(root), found, values, strict=True):
            leaf.text = value or None
            # Not "remove", which NETCONF 1.0 lacks. But "delete" fails on a leaf that is absent already.
            leaf.set(OPERATION, "replace" if value is not None else _LEFT_OUT if now is None else "delete")
        for element in root.iter():
            # ncclient drops a prefix that stands for the default namespace, even if a value uses it.
            namespace, name = _value(element)
            if namespace is not None and namespace == element.nsmap.get(None):
                element.text = name
        return root

    def _filled(self, names: Names) -> Element:
        root = deepcopy(self._root)
        for element in root.iter():
            if not len(element):
                element.text = _PLACEHOLDER.sub(lambda match: names[match[1]], _text(element))
        return root


def _to_set(root: Element) -> list[Element]:
    return [element for element in root.iter() if OPERATION in element.attrib]


def _text(element: Element) -> str:
    return (element.text or "").strip()


def _value(element: Element) -> tuple[str | None, str]:
    """An identity is the same under any prefix."""
    prefix, colon, name = _text(element).partition(":")
    return (element.nsmap[prefix], name) if colon and prefix in element.nsmap else (None, _text(element))


def _keys(element: Element) -> list[Element]:
    return [child for child in element if not len(child) and OPERATION not in child.attrib]


def _merge(new: Element, parent: Element, entries: dict[Any, Element]) -> None:
    """Each container and list entry stands once in an edit, or a strict device refuses it."""
    if new.get(OPERATION) == _LEFT_OUT:
        return
    place = (parent, new.tag, *((key.tag, _value(key)) for key in _keys(new)))
    if place not in entries:
        # Made anew, since lxml drops from a moved element the prefixes that only its text uses.
        entries[place] = etree.SubElement(parent, new.tag, new.attrib, nsmap=new.nsmap)
        entries[place].text = None if len(new) else new.text
    for child in new:
        _merge(child, entries[place], entries)


class XmlConfig:
    """A device's reply. Its lists are indexed as needed, or reading every port would take quadratic time."""

    def __init__(self, root: Element) -> None:
        self.root = root
        self._indexes: dict[Any, dict[Any, list[Element]]] = {}

    def matched(self, wanted: Element, parent: Element | None) -> Iterator[str | None]:
        keys = _keys(wanted)
        entry = None if parent is None else self._entry(parent, wanted.tag, keys)
        if OPERATION in wanted.attrib:
            yield None if entry is None else _text(entry)
            return
        if keys and entry is None:
            raise LookupError
        for child in wanted:
            if child not in keys:
                yield from self.matched(child, entry)

    def _entry(self, parent: Element, tag: str, keys: Sequence[Element]) -> Element | None:
        if not keys:
            return parent.find(tag)
        first, *others = keys
        if (place := (parent, tag, first.tag)) not in self._indexes:
            self._indexes[place] = defaultdict(list)
            for entry in parent.iterchildren(tag):
                for leaf in entry.iterchildren(first.tag):
                    self._indexes[place][_value(leaf)].append(entry)
        for entry in self._indexes[place][_value(first)]:
            if all(_value(key) in map(_value, entry.iterchildren(key.tag)) for key in others):
                return entry
        return None

"""XML templates that set a few leaves of an interface, and from which reading and undoing them follow.

A leaf to set has the attribute ``operation`` in NETCONF's namespace. Any other leaf is a key. Names are
put into the parsed tree, never into its text, so they cannot become XML.
"""

import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any, Self

from lxml import etree

from mmcfs_daemon.errors import InputError, located, unknown
from mmcfs_daemon.formats.text.files import read_text

BASE = "urn:ietf:params:xml:ns:netconf:base:1.0"
_OPERATION = f"{{{BASE}}}operation"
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

    def found(self, data: Element, names: Names) -> Values | None:
        """None if the config has no entry with these keys. Setting a leaf would then create one."""
        try:
            return list(_matched(self._filled(names), data))
        except LookupError:
            return None

    def edit(self, names: Names, values: Values) -> str:
        root = self._filled(names)
        for leaf, value in zip(_to_set(root), values, strict=True):
            leaf.text = value or None
            leaf.set(_OPERATION, "remove" if value is None else "replace")
        for element in root.iter():
            # ncclient drops a prefix that stands for the default namespace, even if a value uses it.
            namespace, name = _value(element)
            if namespace is not None and namespace == element.nsmap.get(None):
                element.text = name
        return f'<config xmlns="{BASE}">{etree.tostring(root, encoding="unicode")}</config>'

    def _filled(self, names: Names) -> Element:
        root = deepcopy(self._root)
        for element in root.iter():
            if not len(element):
                element.text = _PLACEHOLDER.sub(lambda match: names[match[1]], _text(element))
        return root


def _to_set(root: Element) -> list[Element]:
    return [element for element in root.iter() if _OPERATION in element.attrib]


def _text(element: Element) -> str:
    return (element.text or "").strip()


def _value(element: Element) -> tuple[str | None, str]:
    """An identity is the same under any prefix."""
    prefix, colon, name = _text(element).partition(":")
    return (element.nsmap[prefix], name) if colon and prefix in element.nsmap else (None, _text(element))


def _matched(wanted: Element, parent: Element | None) -> Iterator[str | None]:
    candidates = [] if parent is None else parent.findall(wanted.tag)
    if _OPERATION in wanted.attrib:
        yield _text(candidates[0]) if candidates else None
        return
    keys = [child for child in wanted if not len(child) and _OPERATION not in child.attrib]
    for key in keys:
        candidates = [each for each in candidates if _value(key) in map(_value, each.findall(key.tag))]
    if keys and not candidates:
        raise LookupError
    for child in wanted:
        if child not in keys:
            yield from _matched(child, candidates[0] if candidates else None)

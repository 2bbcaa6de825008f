"""A device's data, the same whether it came as XML, as JSON or leaf by leaf."""

from collections.abc import Iterator, Mapping
from typing import Any

from mmcfs_daemon.drivers.openconfig.schema import (
    IDENTITY_KEYS,
    KEYS,
    DataPath,
    SchemaElement,
    plain_path,
    unprefixed,
)


def element(name: str, leaves: Mapping[str, Any]) -> SchemaElement:
    """A step of a path, in the one spelling that the tree uses. Those ``leaves`` that are keys count.

    >>> element("oc-ni:protocol", {"name": "core", "identifier": "openconfig-policy-types:ISIS"})
    SchemaElement(name='protocol', keys=(('identifier', 'ISIS'), ('name', 'core')))
    """
    name = unprefixed(name)
    given = {unprefixed(key): value for key, value in leaves.items()}
    if "instance-name" in given:  # The key of a network instance in older releases of Junos.
        given.setdefault("name", given["instance-name"])
    keys = ((key, leaf_text(given[key])) for key in KEYS.get(name, ()) if key in given)
    return SchemaElement(
        name, tuple((key, unprefixed(text) if (name, key) in IDENTITY_KEYS else text) for key, text in keys)
    )


class Node:
    """A container, a list entry or a leaf. One that the device did not report is false, and empty."""

    def __init__(self, path: DataPath = (), reported: bool = True) -> None:
        self.path = path
        self.value: str | None = None
        self._reported = reported
        self._children: dict[SchemaElement, Node] = {}

    def __bool__(self) -> bool:
        return self._reported

    def at(self, path: str | DataPath) -> "Node":
        node = self
        for step in plain_path(path) if isinstance(path, str) else path:
            node = node._children.get(step) or Node((*node.path, step), reported=False)
        return node

    def each(self, path: str) -> Iterator["Node"]:
        """Every node at the path, through all the entries of each list on the way."""
        name, _, rest = path.partition("/")
        for step, child in self._children.items():
            if step.name == name:
                yield from child.each(rest) if rest else (child,)

    @property
    def key(self) -> str:
        """The first key of a list entry."""
        return next((value for _, value in self.path[-1].keys), "")

    def config(self, leaf: str) -> str | None:
        return self.at(f"config/{leaf}").value

    def state(self, leaf: str) -> str | None:
        return self.at(f"state/{leaf}").value

    def in_force(self, leaf: str) -> str | None:
        """What the device applies, or else what it was told."""
        return self.state(leaf) or self.config(leaf)

    def number(self, leaf: str) -> int | None:
        """The leaf in force, if that is a whole number."""
        return int(text) if (text := self.in_force(leaf) or "").isdecimal() else None

    def put(self, path: DataPath, content: Any) -> None:
        """Merge in a leaf's value, or a subtree in the shape of JSON."""
        if isinstance(content, list) and content and all(isinstance(each, str) for each in content):
            content = content[0]  # Any one value of a leaf-list will do here.
        if isinstance(content, list):
            # Other lists are of no use here.
            if path and path[-1].name in KEYS:
                for entry in content:
                    if isinstance(entry, dict):
                        self.put((*path[:-1], element(path[-1].name, entry)), entry)
            return
        if path and isinstance(content, dict) and [*map(unprefixed, content)] == [path[-1].name]:
            # Some devices wrap a subtree in its own name.
            self.put(path, *content.values())
            return
        node = self
        for step in path:
            if step not in node._children:
                node._children[step] = Node((*node.path, step))
            node = node._children[step]
        if isinstance(content, dict):
            for name, child in content.items():
                node.put((SchemaElement(unprefixed(name)),), child)
        elif content is not None:
            node.value = leaf_text(content)


def leaf_text(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)

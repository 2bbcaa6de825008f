"""Editing a topology in YAML. Its values stay as they were written, and so do the comments at its top."""

import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import yaml

from mmcfs_daemon.discovery.rows import Row, written
from mmcfs_daemon.formats.text.yaml_text import read_yaml
from mmcfs_daemon.formats.topology.context import FileContext
from mmcfs_daemon.formats.topology.link_yaml import read_topology_yaml
from mmcfs_daemon.network.attributes import LINK_FIELDS
from mmcfs_daemon.network.positions import AXES, Position

EMPTY = "links: []\n"


class YamlLayout:
    """A row's place is its number in the list."""

    def __init__(self, reading: FileContext) -> None:
        self.topology = read_topology_yaml(reading)
        text = reading.source.text()
        self._content: dict[str, Any] = read_yaml(text).content
        self._top = re.findall(r"\A(?:[ \t]*(?:#.*)?\n)*", text)[0]
        self.fields: Mapping[int, Mapping[str, str]] = dict(enumerate(self._content["links"], 1))

    def text(self, rows: Sequence[Row], positions: Mapping[str, Position]) -> str:
        content: dict[str, Any] = self._content | {"links": list(map(_entry, rows))}
        if content.get("nodes") is not None:
            ends = (row.text(end) for row in rows for end in ("source", "target"))
            content["nodes"] = list(dict.fromkeys([*content["nodes"], *ends]))
        nodes = {
            *(content.get("nodes") or ()),
            *(row.text(end) for row in rows for end in ("source", "target")),
        }
        new = {node: dict(zip(AXES, place, strict=True)) for node, place in positions.items()}
        placed = (content.pop("positions", None) or {}) | new
        if placed := {node: place for node, place in placed.items() if node in nodes}:
            content["positions"] = placed
        style: dict[str, Any] = {"default_flow_style": None, "sort_keys": False, "allow_unicode": True}
        return f"{self._top}{yaml.dump(content, Dumper=_Dumper, width=sys.maxsize, **style)}"


def _entry(row: Row) -> dict[str, Any]:
    entry = {**row.given, **{name: written(name, value) for name, value in row.edits.items()}}
    return {name: entry[name] for name in LINK_FIELDS if entry.get(name)}


class _Dumper(yaml.SafeDumper):
    """Every value was read as text. One that is plainly a number goes back without quotes."""

    def represent_text(self, text: str) -> yaml.ScalarNode:
        if number := re.fullmatch(r"-?(?:0|[1-9]\d*)(\.\d*[1-9])?", text):
            return self.represent_scalar(f"tag:yaml.org,2002:{'float' if number[1] else 'int'}", text)
        return self.represent_str(text)


_Dumper.add_representer(str, _Dumper.represent_text)

"""YAML whose scalars stay text, so that ``22:00``, ``NO`` and ``010`` mean what they say."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import yaml

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.text.limits import MOST_VALUES, check_depth, check_values
from mmcfs_daemon.formats.text.schema import Place, Schema, validated


@dataclass(frozen=True)
class Document:
    """``repeats`` has an error for each repeated key, kept so that they can be reported with other faults."""

    content: Any
    lines: dict[Place, int]
    repeats: list[InputError]

    def line(self, *place: str | int) -> int:
        """The line of a value, or of the nearest thing around it."""
        while place not in self.lines:
            place = place[:-1]
        return self.lines[place]

    def as_type(self, schema: type[Schema]) -> Schema:
        if self.repeats:
            raise self.repeats[0]
        return validated(schema, self.content, self.line)


def read_yaml(text: str) -> Document:
    try:
        root = _composed(text)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        cause = ", ".join(filter(None, (error.context, error.problem)))
        raise InputError(f"not valid YAML: {cause}", line=line) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"not valid YAML: {error.reason}", line=line) from None
    except (ValueError, OverflowError) as error:
        # PyYAML lets these through for an escape or a version that is out of range.
        raise error if isinstance(error, InputError) else InputError(f"not valid YAML: {error}") from None
    if root is None:
        raise InputError("the file holds only comments")
    lines: dict[Place, int] = {(): root.start_mark.line + 1}
    repeats: list[InputError] = []
    return Document(_plain(root, (), lines, repeats), lines, repeats)


def _composed(text: str) -> yaml.Node | None:
    # libyaml is ten times as fast, but PyYAML's own parser says better what is wrong.
    if yaml.__with_libyaml__:
        with suppress(yaml.YAMLError):
            return _within_limits(text, yaml.CSafeLoader)
    return _within_limits(text, yaml.SafeLoader)


def _within_limits(text: str, loader: Any) -> yaml.Node | None:
    """Count first: composing recurses, and a few aliases can stand for billions of values."""
    values = 0
    sizes: dict[str | None, int] = {}
    begun: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, loader):
        line = event.start_mark.line + 1 if event.start_mark else 1
        if isinstance(event, yaml.CollectionStartEvent):
            begun.append((event.anchor, values))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = begun.pop()
            sizes[anchor] = values - before
        if isinstance(event, yaml.AliasEvent):
            if (values := values + sizes.get(event.anchor, 1)) > MOST_VALUES:
                raise InputError(f"more than {MOST_VALUES:,} values once aliases are expanded", line=line)
        elif isinstance(event, yaml.NodeEvent):
            values += 1
        check_depth(len(begun), line)
        check_values(values, line)
    root: yaml.Node | None = yaml.compose(text, loader)
    return root


def _plain(node: yaml.Node, place: Place, lines: dict[Place, int], repeats: list[InputError]) -> Any:
    line = lines.setdefault(place, node.start_mark.line + 1)
    check_depth(len(place), line)
    check_values(len(lines), line)
    if isinstance(node, yaml.ScalarNode):
        return None if node.tag.endswith(":null") else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, (*place, index), lines, repeats) for index, item in enumerate(node.value)]
    own: dict[str, Any] = {}
    merged: dict[str, Any] = {}
    for key, value in node.value:
        line = key.start_mark.line + 1
        if not isinstance(key, yaml.ScalarNode):
            raise InputError("a key must be plain text", line=line)
        if key.value in own:
            repeats.append(InputError(f"key {quoted(key.value)} is repeated; keep one", line=line))
            continue
        lines[*place, key.value] = line
        own[key.value] = _plain(value, (*place, key.value), lines, repeats)
    # In quotes, << is a key like any other.
    defaults = own.pop("<<", []) if any(key.tag.endswith(":merge") for key, _ in node.value) else []
    for mapping in defaults if isinstance(defaults, list) else [defaults]:
        if not isinstance(mapping, dict):
            raise InputError("<< merges only keys with values", line=lines[*place, "<<"])
        merged = mapping | merged
    # A key without a value counts as absent.
    return {key: value for key, value in (merged | own).items() if value is not None}

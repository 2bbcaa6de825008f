"""XML as a tree that knows its lines. Entities are refused, and nothing outside the file is opened."""

from __future__ import annotations

from dataclasses import dataclass, field
from xml.parsers import expat

from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.text.limits import check_depth, check_values


@dataclass(slots=True)
class Element:
    """``tag`` is without its namespace."""

    tag: str
    attributes: dict[str, str]
    line: int
    children: list[Element] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    def all(self, *path: str) -> list[Element]:
        found = [self]
        for tag in path:
            found = [child for element in found for child in element.children if child.tag == tag]
        return found

    def text(self, *path: str) -> str:
        """Of the first element at this path, or empty."""
        if not path:
            return "".join(self.pieces).strip()
        for child in self.children:
            if child.tag == path[0]:
                return child.text(*path[1:])
        return ""


def read_xml(text: str) -> Element:
    check_values(text.count("<") - text.count("</"))
    content = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(content))
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    open_elements = [Element("", {}, 0)]

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag.rpartition(":")[2], attributes, parser.CurrentLineNumber + skipped)
        check_depth(len(open_elements), element.line)
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def refuse_entities(*_: object) -> None:
        cause = "XML entities are not expanded; remove the DOCTYPE, and write out what it defines"
        raise InputError(cause, line=parser.CurrentLineNumber + skipped)

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.CharacterDataHandler = lambda piece: open_elements[-1].pieces.append(piece)
    parser.EntityDeclHandler = parser.AttlistDeclHandler = parser.SkippedEntityHandler = refuse_entities
    try:
        parser.Parse(content.encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise InputError(
            f"not valid XML: {expat.ErrorString(error.code)}", line=error.lineno + skipped
        ) from None
    # Taken out, since the parser and its handlers refer to each other and would keep the tree alive.
    return open_elements[0].children.pop()

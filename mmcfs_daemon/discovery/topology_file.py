"""The file that discovery writes: its rows as they are, and a new text that is proved to read back."""

import codecs
import io
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from mmcfs_daemon.discovery import csv_layout, yaml_layout
from mmcfs_daemon.discovery.findings import Remark
from mmcfs_daemon.discovery.rows import Layout, Row
from mmcfs_daemon.errors import InputError, located, quoted
from mmcfs_daemon.formats.text.files import write_bytes
from mmcfs_daemon.formats.text.notes import Notes
from mmcfs_daemon.formats.text.sources import Source, opened
from mmcfs_daemon.formats.topology.context import FileContext
from mmcfs_daemon.formats.topology.options import TopologyOptions
from mmcfs_daemon.network.link import Link, Port
from mmcfs_daemon.network.positions import Position

_ONE_ROW_EACH = "discover needs one row for each duplex link, which mmcfs convert writes"


class TopologyFile:
    """One that does not exist yet, or is empty, has no rows."""

    def __init__(self, path: Path, options: TopologyOptions) -> None:
        if path.suffix.lower() not in (".csv", ".yaml", ".yml"):
            raise InputError("discover writes CSV or YAML; end the name in .csv or .yaml", path)
        self.path, self._is_csv = path, path.suffix.lower() == ".csv"
        self._before = _content(path)
        self.is_new = not self._before.strip()
        if self.is_new:
            options = TopologyOptions(options.directed, encoding=options.encoding)
        # A missing capacity must stay missing, so that it can be filled in.
        self._options = replace(options, default_capacity=None)
        empty = (csv_layout if self._is_csv else yaml_layout).EMPTY
        with located(path):
            self._layout = self._layout_of(
                empty.encode(options.encoding or "utf-8") if self.is_new else self._before
            )
            self.rows = _rows_of(self._layout)
        self.positions = self._layout.topology.positions

    def _source(self, content: bytes) -> Source:
        return Source(self.path, io.BytesIO(content), Notes(), len(content), self._options.encoding)

    def _layout_of(self, content: bytes) -> Layout:
        reading = FileContext(self._source(content), self._options, only_nodes=True)
        return csv_layout.CsvLayout(reading) if self._is_csv else yaml_layout.YamlLayout(reading)

    def content_with(
        self, rows: Sequence[Row], positions: Mapping[str, Position]
    ) -> tuple[bytes, list[Remark]]:
        """``rows`` are in the file's order, new ones last. The remarks are on those that do not count."""
        try:
            content = self._encoded(self._layout.text(rows, positions))
            pairs = list(zip(rows, _rows_of(self._layout_of(content)), strict=True))
            if wrong := next((each for row, read in pairs for each in _misread(row, read.link)), None):
                raise InputError(wrong)
        except ValueError as error:
            cause = f"left it as it is, since it would not read back ({error}); give -o another name"
            raise InputError(cause, self.path) from None
        unread = (row.name for row, read in pairs if row.place is None and read.link is None)
        return content, [
            Remark(f"the new row {name} does not count until it has what only asks for") for name in unread
        ]

    def _encoded(self, text: str) -> bytes:
        """The way that the file was saved, so that the same program still opens it."""
        encoding = self._source(self._before).encoding
        if "\r\n" in self._before.decode(encoding, "replace"):
            text = text.replace("\n", "\r\n")
        has_mark = self._before.startswith(codecs.BOM_UTF8) and encoding == "utf-8"
        return text.encode("utf-8-sig" if has_mark else encoding)

    def replace_with(self, content: bytes) -> Path | None:
        """Gives the name under which the earlier file is kept."""
        if _content(self.path) != self._before:
            raise InputError("it was edited meanwhile, so it is left as it is; run discover again", self.path)
        earlier = None if self.is_new else self.path.with_name(f"{self.path.name}.bak")
        if earlier:
            write_bytes(earlier, self._before)
        write_bytes(self.path, content)
        return earlier


def _content(path: Path) -> bytes:
    if not path.exists():
        return b""
    with opened(path, Notes()) as source:
        source.stream.seek(0)
        return source.stream.read()


def _rows_of(layout: Layout) -> list[Row]:
    """Each row with its link. The reader keeps their order, and may leave rows out."""
    if layout.topology.directed:
        raise InputError(f"this topology is directed; {_ONE_ROW_EACH}")
    rows = [Row(place, given) for place, given in layout.fields.items()]
    between: dict[tuple[str, str], list[Row]] = defaultdict(list)
    for row in rows:
        between[row.given["source"], row.given["target"]].append(row)
    for link in layout.topology.links:
        fitting = (row for row in between[link.source, link.target] if not row.link and _is_row_of(row, link))
        if (its_row := next(fitting, None)) is None:
            raise InputError(f"link {quoted(link.id)} shares its row with others; {_ONE_ROW_EACH}")
        its_row.link = link
    _refuse_rows_from_both_ends(rows)
    return rows


def _is_row_of(row: Row, link: Link) -> bool:
    named = (
        (row.given.get(name), getattr(link, name)) for name in ("id", "source_interface", "target_interface")
    )
    return all(not text or not value or text == value for text, value in named)


def _refuse_rows_from_both_ends(rows: Sequence[Row]) -> None:
    read: set[tuple[Port, ...]] = {row.ports for row in rows if row.link}
    for row in rows:
        if not row.link and row.ports[::-1] in read:
            raise InputError(f"{quoted(row.name)} is listed from both ends; {_ONE_ROW_EACH}")


def _misread(row: Row, link: Link | None) -> Iterator[str]:
    if row.link and (link is None or link.id != row.link.id):
        yield f"link {quoted(row.link.id)} would be lost"
    for name, value in row.edits.items() if link else ():
        if value is not None and getattr(link, name) != value:
            yield f"the {name} of {quoted(row.name)} would not be {quoted(value)}"

"""Telling a file's format: by its content, and by its name where the content does not show it."""

import re
from collections.abc import Sequence
from enum import Enum, auto

from mmcfs_daemon.errors import located
from mmcfs_daemon.formats.tables.choices import Choices
from mmcfs_daemon.formats.tables.delimited import delimited_table
from mmcfs_daemon.formats.tables.table import IsHeader, Table
from mmcfs_daemon.formats.tables.table_units import with_unit_row
from mmcfs_daemon.formats.text.advice import Advice
from mmcfs_daemon.formats.text.archives import is_archive, is_workbook
from mmcfs_daemon.formats.text.limits import check_columns
from mmcfs_daemon.formats.text.sources import Source


class Kind(Enum):
    ARCHIVE = auto()
    DELIMITED = auto()
    GML = auto()
    JSON = auto()
    PYNTM = auto()
    REPETITA = auto()
    REPETITA_DEMANDS = auto()
    SNDLIB = auto()
    WAE = auto()
    WORKBOOK = auto()
    XML = auto()
    YAML = auto()


_OPENINGS = {
    Kind.DELIMITED: r"(?i)(?:id|time|source)[,;\t]",
    Kind.XML: r"<(?:\?xml|!--|!DOCTYPE|(?:\w+:)?(?:graphml|network|TrafficMatrixFile)[\s>])",
    Kind.WAE: r"<[A-Z]\w+>[ \t]*\n\w+(?:\t|\n<[A-Z]|\n\w)",
    Kind.SNDLIB: r"\?SNDlib|(?:META|NODES) *\(",
    Kind.REPETITA: r"NODES[ \t]+\d+\s*\n",
    Kind.REPETITA_DEMANDS: r"DEMANDS[ \t]+\d+\s*(?:\n|$)",
    Kind.PYNTM: r'(?:.*\n)*?[ "]*INTERFACES_TABLE\b',
    Kind.GML: r'(?:(?:Creator|Version)\s+(?:"[^"]*"|\S+)\s+)*graph\s*\[',
    Kind.JSON: r'\{\s*"',
}
_YAML_KEY = re.compile(
    r"""^\{?["']?(?:links|nodes|positions|directed)["']? *:(?: *$| +[-\[{&#tf])""", re.MULTILINE
)
_SUFFIXES = {
    ".demands": Kind.REPETITA_DEMANDS,
    ".gml": Kind.GML,
    ".graph": Kind.REPETITA,
    ".graphml": Kind.XML,
    ".json": Kind.JSON,
    ".xml": Kind.XML,
    ".yaml": Kind.YAML,
    ".yml": Kind.YAML,
}


def kind_of(source: Source) -> Kind:
    if is_workbook(source):
        return Kind.WORKBOOK
    if is_archive(source):
        return Kind.ARCHIVE
    opening, named = source.opening, _SUFFIXES.get(source.suffix, Kind.DELIMITED)
    for kind, pattern in _OPENINGS.items():
        if re.match(pattern, opening):
            # JSON is also YAML, and only the keys tell the project's from NetworkX's.
            is_own = (
                kind is Kind.JSON and named is Kind.YAML and not re.search(r'"(multigraph|edges)"', opening)
            )
            return Kind.YAML if is_own else kind
    return Kind.YAML if _YAML_KEY.search(opening) else named


def table_in(
    source: Source, kind: Kind, is_header: IsHeader, expected: str, choices: Choices, advice: Advice
) -> Table:
    """As the user means it: with the headings and the rows that were chosen."""

    def fits(written: Sequence[str]) -> bool:
        check_columns(len(written))
        return is_header(choices.header(written))

    if kind is Kind.WORKBOOK:
        from mmcfs_daemon.formats.tables.workbook import workbook_table

        table = workbook_table(source, fits, expected)
    else:
        table = delimited_table(source, fits, expected)
    with located(None, table.header_line):
        choices.check(table.header)
    return with_unit_row(table.chosen(choices, advice), table)

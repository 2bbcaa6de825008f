"""Bounds on what is read. Each is far above real use, and is checked before the work that it bounds."""

from mmcfs_daemon.errors import InputError

MIB = 2**20

# A file that is parsed whole, and one line of a file that is streamed.
MOST_DOCUMENT_BYTES = 128 * MIB
MOST_TRAFFIC_BYTES = 32 * 1024 * MIB
MOST_EXPANSION = 500
# Up to this size a file may unpack by any factor.
FREELY_UNPACKED_BYTES = 64 * MIB
MOST_FILES = 1_000_000
MOST_DEPTH = 30
MOST_VALUES = 2_000_000
# A wide traffic table has a column for each pair, and only those columns may be more than a spreadsheet has.
MOST_COLUMNS = 1_000_000
MOST_NAMED_COLUMNS = 16_384
MOST_MEMBERS = 1024
MOST_RATES = 2_000_000_000
# Matrices are stored whole, so a few rows that each have their own time and pair would fill a disk.
MOST_RATES_FOR_ONE_GIVEN = 1000
FREELY_FILLED_RATES = 10_000_000


def check_depth(depth: int, line: int) -> None:
    if depth > MOST_DEPTH:
        raise InputError(f"values are nested more than {MOST_DEPTH} deep", line=line)


def check_values(values: int, line: int | None = None) -> None:
    if values > MOST_VALUES:
        raise InputError(f"there are more than {MOST_VALUES:,} values, which is the limit", line=line)


def check_columns(columns: int, most: int = MOST_COLUMNS, line: int | None = None) -> None:
    if columns > most:
        raise InputError(f"there are more than {most:,} columns, which is the limit", line=line)


def size_text(size: int) -> str:
    return f"{size // (1024 * MIB)} GiB" if size >= 1024 * MIB else f"{size // MIB} MiB"

"""A file's content, unpacked and within the limits, to be read as often as its format needs."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path, PurePath
from tempfile import SpooledTemporaryFile
from typing import IO

from mmcfs_daemon.errors import FilePath, InputError, located, reason_of
from mmcfs_daemon.formats.text import limits
from mmcfs_daemon.formats.text.decoding import checked_encoding, decoded, encoding_of, lines_of
from mmcfs_daemon.formats.text.notes import Notes

_CHUNK = 2**16
# Imported when needed, since some builds of Python lack the last two.
_PACKINGS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh\d1AY&SY", "lzma": rb"\xfd7zXZ\x00"}


class NothingToReadError(InputError):
    """The file is empty or of another kind. Among the files of a folder, that is no fault."""


@dataclass
class Allowance:
    """The bytes that ``packed`` bytes on disk may still unpack to."""

    most: int
    packed: int
    used: int = 0

    def take(self, size: int) -> None:
        self.used += size
        if self.used > self.most:
            raise InputError(f"it holds more than {limits.size_text(self.most)}, which is the limit")
        if self.used > max(limits.FREELY_UNPACKED_BYTES, limits.MOST_EXPANSION * self.packed):
            cause = f"it unpacks to more than {limits.MOST_EXPANSION} times its size, which is the limit"
            raise InputError(cause)


@dataclass
class Source:
    """``packed`` is the size on disk of the file that this came from, and ``most`` its limit."""

    path: FilePath
    stream: IO[bytes]
    notes: Notes
    packed: int
    asked_encoding: str | None = None
    most: int = limits.MOST_DOCUMENT_BYTES

    @cached_property
    def suffix(self) -> str:
        return format_suffix(self.path)

    @cached_property
    def first_bytes(self) -> bytes:
        return next(self._chunks(), b"")

    @property
    def is_zip(self) -> bool:
        return self.first_bytes.startswith((b"PK\3\4", b"PK\5\6"))

    @property
    def is_tar(self) -> bool:
        return self.first_bytes[257:263] in (b"ustar\0", b"ustar ")

    @cached_property
    def encoding(self) -> str:
        if self.first_bytes.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("this is an .xls workbook, or one with a password; save it as .xlsx or CSV")
        name, guessed_at = encoding_of(self._chunks, self.asked_encoding)
        if guessed_at:
            self.notes.notice("not UTF-8, so read as Windows-1252; check the names", self.path, guessed_at)
        return name

    @cached_property
    def opening(self) -> str:
        """The first of the text that is no comment, to tell its format by."""
        kept: list[str] = []
        blank = True
        for line in self.lines():
            blank = blank and not line.strip()
            if line.strip() and not line.lstrip().startswith("#"):
                kept.append(line[:_CHUNK])
                if len(kept) == 60:
                    break
        if blank:
            raise NothingToReadError("the file is empty")
        return "\n".join(kept).lstrip()

    def lines(self) -> Iterator[str]:
        return lines_of(decoded(self._chunks(), self.encoding))

    def text(self) -> str:
        Allowance(limits.MOST_DOCUMENT_BYTES, limits.MOST_DOCUMENT_BYTES).take(self._size)
        text = "".join(decoded(self._chunks(), self.encoding))
        if not text.strip():
            raise NothingToReadError("the file is empty")
        return text

    def _chunks(self) -> Iterator[bytes]:
        # Each pass keeps its own place, since one may begin in the middle of another.
        for place in range(0, self._size, _CHUNK):
            self.stream.seek(place)
            yield self.stream.read(_CHUNK)

    @cached_property
    def _size(self) -> int:
        return self.stream.seek(0, os.SEEK_END)


def format_suffix(path: FilePath) -> str:
    """
    >>> format_suffix("Links.CSV.gz")
    '.csv'
    """
    return PurePath(re.sub(r"\.(gz|bz2|xz)$", "", PurePath(path).name.lower())).suffix


@contextmanager
def opened(
    path: FilePath, notes: Notes, encoding: str | None = None, most: int = limits.MOST_DOCUMENT_BYTES
) -> Iterator[Source]:
    """The file is read once, so it may be a pipe, and may be replaced meanwhile."""
    encoding = encoding and checked_encoding(encoding)
    with located(path), ExitStack() as stack:
        try:
            with Path(path).open("rb") as file:
                Allowance(most, most).take(os.fstat(file.fileno()).st_size)
                copy = copied(file, Allowance(most, most), stack)
        except InputError:
            raise
        except FileNotFoundError:
            raise InputError("no such file") from None
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read it: {reason_of(error)}") from None
        packed = copy.tell()
        yield Source(path, unpacked(copy, Allowance(most, packed), stack), notes, packed, encoding, most)


def copied(stream: IO[bytes], allowance: Allowance, stack: ExitStack) -> IO[bytes]:
    # What is parsed whole stays in memory, so that the daemon needs no temporary folder.
    in_memory = limits.MOST_DOCUMENT_BYTES if allowance.most <= limits.MOST_DOCUMENT_BYTES else limits.MIB
    copy = stack.enter_context(SpooledTemporaryFile(in_memory))  # noqa: SIM115
    while chunk := stream.read(_CHUNK):
        allowance.take(len(chunk))
        with temporary_space():
            copy.write(chunk)
    return copy


def unpacked(stream: IO[bytes], allowance: Allowance, stack: ExitStack) -> IO[bytes]:
    stream.seek(0)
    start = stream.read(16)
    stream.seek(0)
    for module, signature in _PACKINGS.items():
        if re.match(signature, start):
            with unpacking(), import_module(module).open(stream) as content:
                return copied(content, allowance, stack)
    return stream


@contextmanager
def unpacking() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        # Each packing has errors of its own, and passes on those of the one inside it.
        raise InputError(f"cannot unpack it, so it may be damaged or cut short: {reason_of(error)}") from None


@contextmanager
def temporary_space() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"cannot keep it in a temporary file: {reason_of(error)}; set TMPDIR to a folder with room"
        raise InputError(cause) from None

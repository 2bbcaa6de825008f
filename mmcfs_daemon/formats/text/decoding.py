"""From bytes to text, a piece at a time."""

import codecs
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.text.limits import MOST_DOCUMENT_BYTES, size_text

Chunks = Callable[[], Iterator[bytes]]

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,80}encoding\s*=\s*["']([\w.-]{1,40})""")
# Western words have a few accents. A run of them is another alphabet, misread; and a sign inside a word is
# how the letters of Polish or Czech look in Windows-1252.
_NOT_WESTERN = re.compile(r"\ufffd|[^\x00-\x7f\xa0]{3}|[£¥¯][^\W\d]|[^\W\d][¹³¼¾¿][^\W\d]")
_WAY_OUT = "save the file as UTF-8, or give --encoding (in a config, encoding or traffic_encoding)"


class Encoding(NamedTuple):
    """``guessed_at`` is the first line that needed a guess."""

    name: str
    guessed_at: int | None = None


def checked_encoding(name: str) -> str:
    try:
        "a".encode(name).decode(name)
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {quoted(name)}; name it like cp1250 or shift_jis") from None
    return name


def encoding_of(chunks: Chunks, asked: str | None) -> Encoding:
    start = next(chunks(), b"")
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    known = marked or asked or _unmarked_utf16(start)
    if not known and b"\0" in start:
        raise InputError("this is not a text file; save it as UTF-8 text")
    # UTF-8 goes before a declaration: editors change a file's encoding and leave that line as it was.
    if (line := _first_bad_line(chunks(), known or "utf-8")) is None:
        return Encoding(known or "utf-8")
    if not known and (declared := _DECLARED.match(start)):
        name = checked_encoding(declared[1].decode())
        if not name.lower().startswith("utf") and _first_bad_line(chunks(), name) is None:
            return Encoding(name)
    if asked and not marked:
        raise InputError(f"the text is not in the encoding {asked}", line=line)
    # Sound UTF-8 beside the bad byte means damage or a mix, not another encoding.
    if known or not all(text.isascii() for text in codecs.iterdecode(chunks(), "utf-8", "ignore")):
        raise InputError(f"the text is damaged or in an unknown encoding; {_WAY_OUT}", line=line)
    if any(map(_NOT_WESTERN.search, codecs.iterdecode(chunks(), "cp1252", "replace"))):
        raise InputError(f"the encoding is unknown; {_WAY_OUT}", line=line)
    return Encoding("cp1252", guessed_at=line)


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[:400:2], start[1:400:2]
    for zeros, letters, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and letters.count(0) < 0.1 * len(letters):
            return name
    return None


def _first_bad_line(chunks: Iterable[bytes], encoding: str) -> int | None:
    line = 1
    try:
        for text in codecs.iterdecode(chunks, encoding):
            line += text.count("\n")
    except UnicodeDecodeError as error:
        return line + error.object.count(b"\n", 0, error.start)
    except UnicodeError:
        return line
    return None


def decoded(chunks: Iterable[bytes], encoding: str) -> Iterator[str]:
    """Pieces of text with ``\\n`` line ends, and without byte-order marks."""
    held = ""
    for piece in codecs.iterdecode(chunks, encoding):
        if "\0" in piece:
            raise InputError("this is not a text file; save it as UTF-8 text")
        text = held + piece.replace("\ufeff", "")
        # What may be the start of a line end, or the mark that DOS ends a file with, waits for the rest.
        end = len(text) - len(text[-3:]) + len(text[-3:].rstrip("\r\x1a"))
        held = text[end:]
        yield _with_newlines(text[:end])
    yield _with_newlines(held.removesuffix("\x1a"))


def _with_newlines(text: str) -> str:
    return re.sub(r"\r{1,3}\n|\r", "\n", text) if "\r" in text else text


def lines_of(pieces: Iterable[str]) -> Iterator[str]:
    """Each line, without its end."""
    begun: list[str] = []
    length = 0
    for piece in pieces:
        *whole, rest = piece.split("\n")
        if whole:
            whole[0] = "".join([*begun, whole[0]])
            begun, length = [], 0
            yield from whole
        begun.append(rest)
        if (length := length + len(rest)) > MOST_DOCUMENT_BYTES:
            raise InputError(f"a line is longer than {size_text(MOST_DOCUMENT_BYTES)}, which is the limit")
    if last := "".join(begun):
        yield last

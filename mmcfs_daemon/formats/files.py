"""Text in and out of files: decoding in one place, and writes that are whole or absent."""

import codecs
import logging
import os
import re
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path

from mmcfs_daemon.errors import FilePath, InputError

logger = logging.getLogger(__name__)

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: FilePath) -> str:
    """The text of a file, with ``\\n`` line ends. The bytes are read once, and an empty file is refused."""
    try:
        content = Path(path).read_bytes()
    except FileNotFoundError:
        raise InputError("no such file", path) from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read it: {_reason(error)}", path) from None
    text = re.sub(r"\r+\n|\r", "\n", _decode(content, path)).lstrip("\ufeff").removesuffix("\x1a")
    if "\0" in text:
        raise InputError("this is not a text file; save it as UTF-8 text", path)
    if not text.strip():
        raise InputError("the file is empty", path)
    return text


def _decode(content: bytes, path: FilePath) -> str:
    marked = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    try:
        return content.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    # Sound UTF-8 beside the bad byte means damage or a mix, not another encoding.
    if marked or b"\0" in content or not content.decode("utf-8", "ignore").isascii():
        raise InputError("the text is damaged or in an unknown encoding; save it as UTF-8", path, line)
    text = content.decode("cp1252", "replace")
    # Western names have a few accents. A run of them is another alphabet, misread.
    if re.search(r"\ufffd|[^\x00-\x7f]{3}", text):
        raise InputError("the encoding is unknown; save the file as UTF-8", path, line)
    logger.warning("%s:%d: not UTF-8, so read as Windows-1252; check the names", path, line)
    return text


def check_writable(path: FilePath, in_use: Iterable[FilePath] = ()) -> None:
    """Refuse an output path before the work starts, rather than lose the work afterwards."""
    target = Path(path)
    try:
        if target.is_dir():
            raise InputError("cannot write it: it is a folder", path)
        if not target.parent.is_dir():
            raise InputError(f"cannot write it: there is no folder {target.parent}", path)
        if any(target.resolve() == Path(other).resolve() for other in in_use):
            raise InputError("this command already uses that file; choose another name for the output", path)
    except OSError as error:
        raise InputError(f"cannot write it: {_reason(error)}", path) from None


def write_text(path: FilePath, text: str) -> None:
    """Replace the file in one step, so that a reader or a crash never sees half of it."""
    try:
        if Path(path).exists() and not Path(path).is_file():
            # A pipe or a device such as /dev/stdout is written to, never replaced.
            Path(path).write_text(text, encoding="utf-8", newline="")
        else:
            _replace(Path(path).resolve(), text)
    except OSError as error:
        raise InputError(f"cannot write it: {_reason(error)}", path) from None


def _replace(target: Path, text: str) -> None:
    draft = target.with_name(f".mmcfs-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("x", encoding="utf-8", newline="") as stream:
            stream.write(text)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _reason(error: Exception) -> str:
    return (getattr(error, "strerror", None) or str(error)).lower()

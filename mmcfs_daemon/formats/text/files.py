"""Text in and out of files: decoding in one place, and writes that are whole or absent."""

import os
import secrets
import shutil
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from mmcfs_daemon.errors import FilePath, InputError, reason_of
from mmcfs_daemon.formats.text.notes import Notes
from mmcfs_daemon.formats.text.sources import opened

_GZIP_FRAME = 16 + zlib.MAX_WBITS


def read_text(path: FilePath) -> str:
    """The text of a file, with ``\\n`` line ends. The bytes are read once, and an empty file is refused."""
    notes = Notes()
    with opened(path, notes) as source:
        text = source.text()
    notes.announce()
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
        raise InputError(f"cannot write it: {reason_of(error)}", path) from None


def write_text(path: FilePath, text: str) -> None:
    """Replace the file in one step, so that a reader or a crash never sees half of it."""
    _write(path, [text.encode()])


def write_bytes(path: FilePath, content: bytes) -> None:
    _write(path, [content])


def write_pieces(path: FilePath, pieces: Iterable[str]) -> None:
    """As ``write_text``, for text that is made on the way. A name that ends in .gz gets it gzipped."""
    suffix = Path(path).suffix.lower()
    if suffix in (".bz2", ".xz"):
        raise InputError(f"cannot write {suffix}; end the name in .gz", path)
    chunks = (piece.encode() for piece in pieces)
    _write(path, _gzipped(chunks) if suffix == ".gz" else chunks)


def _gzipped(chunks: Iterable[bytes]) -> Iterator[bytes]:
    packer = zlib.compressobj(wbits=_GZIP_FRAME)
    yield from map(packer.compress, chunks)
    yield packer.flush()


def _write(path: FilePath, chunks: Iterable[bytes]) -> None:
    try:
        if Path(path).exists() and not Path(path).is_file():
            # A pipe or a device such as /dev/stdout is written to, never replaced.
            with Path(path).open("wb") as stream:
                stream.writelines(chunks)
        else:
            _replace(Path(path).resolve(), chunks)
    except OSError as error:
        raise InputError(f"cannot write it: {reason_of(error)}", path) from None


def _replace(target: Path, chunks: Iterable[bytes]) -> None:
    draft = target.with_name(f".mmcfs-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as stream:
            stream.writelines(chunks)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)

"""The files of a folder, or of a zip or tar archive. Nothing is ever unpacked under its own name."""

import os
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

from mmcfs_daemon.errors import FilePath, InputError, located, reason_of
from mmcfs_daemon.formats.text.limits import MOST_DEPTH, MOST_FILES, MOST_TRAFFIC_BYTES
from mmcfs_daemon.formats.text.notes import Notes
from mmcfs_daemon.formats.text.sources import Allowance, Source, copied, opened, unpacked, unpacking

Member = AbstractContextManager[Source]


def is_folder(path: FilePath) -> bool:
    # Path.is_dir raises for a path that cannot be reached, where reading it names the cause.
    return os.path.isdir(path)  # noqa: PTH112


def files_under(folder: FilePath, notes: Notes, encoding: str | None) -> Iterator[Member]:
    for number, path in enumerate(_walk(Path(folder), 0), 1):
        _check_count(number)
        yield opened(path, notes, encoding, MOST_TRAFFIC_BYTES)


def _walk(folder: Path, depth: int) -> Iterator[Path]:
    if depth > MOST_DEPTH:
        raise InputError(f"folders are nested more than {MOST_DEPTH} deep")
    try:
        for name in sorted(path.name for path in folder.iterdir() if not _is_clutter(path.name)):
            path = folder / name
            if path.is_dir() and not path.is_symlink():
                yield from _walk(path, depth + 1)
            elif path.is_file() or not path.exists():
                yield path
    except OSError as error:
        raise InputError(f"cannot read it: {reason_of(error)}", folder) from None


def _is_clutter(name: str) -> bool:
    """What an operating system or an open spreadsheet leaves beside the files."""
    return any(
        part.startswith((".", "~$", "__MACOSX")) and part != ".." for part in PurePosixPath(name).parts
    )


def _check_count(files: int) -> None:
    if files > MOST_FILES:
        raise InputError(f"it holds more than {MOST_FILES:,} files, which is the limit")


def is_workbook(source: Source) -> bool:
    if not source.is_zip:
        return False
    with unpacking(), zipfile.ZipFile(source.stream) as archive:
        names = set(archive.namelist())
    if "xl/workbook.bin" in names or {"mimetype", "content.xml"} <= names:
        raise InputError("only .xlsx workbooks are read; save this one as .xlsx or CSV")
    return "[Content_Types].xml" in names and any(name.startswith("xl/") for name in names)


def is_archive(source: Source) -> bool:
    return source.is_tar or (source.is_zip and not is_workbook(source))


def files_in(archive: Source) -> Iterator[Member]:
    stored, packed_again = (Allowance(archive.most, archive.packed) for _ in range(2))

    @contextmanager
    def member(name: str, stream: IO[bytes]) -> Iterator[Source]:
        path = f"{archive.path}/{name}"
        with located(path), ExitStack() as stack:
            with unpacking():
                copy = copied(stream, stored, stack)
            content = unpacked(copy, packed_again, stack)
            yield Source(path, content, archive.notes, copy.tell(), archive.asked_encoding, archive.most)

    entries = _tar_entries if archive.is_tar else _zip_entries
    with unpacking():
        for number, (name, stream) in enumerate(entries(archive.stream), 1):
            _check_count(number)
            if not _is_clutter(name):
                yield member(name, stream)


def _zip_entries(stream: IO[bytes]) -> Iterator[tuple[str, IO[bytes]]]:
    with zipfile.ZipFile(stream) as archive:
        for entry in archive.infolist():
            if not entry.filename.endswith("/"):
                with archive.open(entry) as content:
                    yield entry.filename, content


def _tar_entries(stream: IO[bytes]) -> Iterator[tuple[str, IO[bytes]]]:
    stream.seek(0)
    with tarfile.open(fileobj=stream, mode="r:") as archive:
        while entry := archive.next():
            archive.members.clear()  # type: ignore[attr-defined]  # It would remember every entry.
            if entry.isfile() and (content := archive.extractfile(entry)):
                yield entry.name, content
        # tarfile takes a damaged or missing header for the end.
        stream.seek(archive.offset)
        if stream.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise tarfile.ReadError("its end is missing")

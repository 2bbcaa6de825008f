"""Reading a series that is in one file, or spread over a folder or an archive."""

from collections.abc import Callable, Iterable

from mmcfs_daemon.errors import FilePath, InputError
from mmcfs_daemon.formats.tables.kinds import Kind, kind_of
from mmcfs_daemon.formats.text.archives import Member, files_in, files_under, is_folder
from mmcfs_daemon.formats.text.limits import MOST_TRAFFIC_BYTES
from mmcfs_daemon.formats.text.notes import Notes
from mmcfs_daemon.formats.text.sources import NothingToReadError, Source, opened


def read_each(
    path: FilePath, read: Callable[[Source], None], notes: Notes, encoding: str | None, content: str
) -> None:
    """Among several files, those without the ``content`` are left out, unless all are."""

    def read_members(members: Iterable[Member]) -> None:
        left_out: InputError | None = None
        has_any = False
        for member in members:
            with member as source:
                try:
                    read(source)
                    has_any = True
                except NothingToReadError as error:
                    left_out = left_out or InputError(error.cause, source.path, error.line)
                    notes.count(f"left out {{}} without {content}", 1, "file", source.path)
        if not has_any:
            raise left_out or InputError("there are no files in it")

    if is_folder(path):
        read_members(files_under(path, notes, encoding))
        return
    with opened(path, notes, encoding, MOST_TRAFFIC_BYTES) as source:
        if kind_of(source) is Kind.ARCHIVE:
            read_members(files_in(source))
        else:
            read(source)

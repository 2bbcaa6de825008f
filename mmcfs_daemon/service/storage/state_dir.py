"""The state folder's lock, which also tells commands where the daemon listens, and its token."""

import fcntl
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from mmcfs_daemon.errors import InputError, reason_of

# Long enough for another command's glance at the lock.
_LOCK_TRIES, _SECONDS_BETWEEN_TRIES = 10, 0.05
WAKING = "wake-all"
LOST = "the state was lost, so links may be off; run mmcfs wake-all --from-topology, then mmcfs resume"


class InUseError(InputError):
    """Another process holds the lock."""


class Holder(NamedTuple):
    """``address`` is empty until the daemon listens, and ``WAKING`` for a ``wake-all`` without one."""

    pid: str
    address: str


class Lock:
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    def publish(self, address: str = "") -> None:
        with suppress(OSError):  # On a full disk, commands fall back on the config's address.
            os.ftruncate(self._descriptor, 0)
            os.pwrite(self._descriptor, f"{os.getpid()} {address}\n".encode(), 0)


@contextmanager
def locked(folder: Path, even_read_only: bool = False) -> Iterator[Lock]:
    """The kernel releases the lock however the process ends, so none is ever left behind."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        read_only = even_read_only and os.statvfs(folder).f_flag & os.ST_RDONLY
        descriptor = os.open(folder / "lock", os.O_RDONLY if read_only else os.O_RDWR | os.O_CREAT, 0o644)
    except OSError as error:
        reason = "a file is in the way" if isinstance(error, FileExistsError) else reason_of(error)
        raise InputError(f"cannot keep the state here: {reason}; choose another state_dir", folder) from None
    try:
        for _ in range(_LOCK_TRIES):
            if _try_lock(descriptor, fcntl.LOCK_EX):
                break
            time.sleep(_SECONDS_BETWEEN_TRIES)
        else:
            cause = f"another mmcfs, process {_holder(descriptor).pid}, is using this state; stop it first"
            raise InUseError(cause, folder)
        for draft in folder.glob("**/.mmcfs-*.tmp"):
            with suppress(OSError):
                draft.unlink()
        (lock := Lock(descriptor)).publish()
        yield lock
    finally:
        os.close(descriptor)


def holder_of(folder: Path) -> Holder | None:
    """None if no process holds the lock. Raises OSError if that cannot be told."""
    with (folder / "lock").open("rb") as file:
        return None if _try_lock(file.fileno(), fcntl.LOCK_SH) else _holder(file.fileno())


def _try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _holder(descriptor: int) -> Holder:
    pid, _, address = os.pread(descriptor, 512, 0).decode(errors="replace").strip().partition(" ")
    return Holder(pid or "unknown", address)


def give_to_owner(path: Path) -> None:
    """What root writes in an emergency must stay readable for the daemon's own user."""
    if os.geteuid() == 0:
        with suppress(OSError):
            folder = path.parent.stat()
            os.chown(path, folder.st_uid, folder.st_gid, follow_symlinks=False)


def own_token(folder: Path) -> str | None:
    """The token of a daemon that was given none, so that ``wake-all`` works without any set-up."""
    try:
        return (folder / "token").read_text("ascii").strip() or None
    except (OSError, ValueError):
        return None


def make_own_token(folder: Path) -> str | None:
    if own_token(folder) is None:
        with suppress(OSError):
            (folder / "token").unlink(missing_ok=True)
            descriptor = os.open(folder / "token", os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
            with os.fdopen(descriptor, "w") as file:
                file.write(secrets.token_urlsafe(32) + "\n")
    return own_token(folder)

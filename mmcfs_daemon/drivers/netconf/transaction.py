"""One change of a device's config: lock, edit, commit and unlock, whatever the data model."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from mmcfs_daemon.drivers.base import DriverError
from mmcfs_daemon.drivers.devices import DeviceUnavailableError
from mmcfs_daemon.drivers.netconf.session import FAULTS, RefusalError, Session

_SOMEONE_ELSE_HAS_IT = {"in-use", "lock-denied"}
# The device also unlocks and discards when the session ends. Asking only gets it done before the next one.
_SECONDS_TO_TIDY = 5.0


@contextmanager
def transaction(session: Session, commit_timeout: float) -> Iterator[list[str]]:
    """Locks the config, and then applies the edits that are put in the list. The caller ends the session.

    Locking a candidate fails while it holds someone else's edits, so those are never committed.
    """
    target = "candidate" if session.offers(":candidate") else "running"
    locked = _lock(session, target)
    edits: list[str] = []
    try:
        yield edits
        _apply(session, target, edits, commit_timeout)
    except RefusalError as refusal:
        _tidy(session, locked, discard=target == "candidate")
        if refusal.tags & _SOMEONE_ELSE_HAS_IT:
            raise DeviceUnavailableError(str(refusal)) from None
        raise
    _tidy(session, locked, discard=False)


def _lock(session: Session, target: str) -> list[str]:
    try:
        session.request("lock", target=target)
    except RefusalError as refusal:
        raise DeviceUnavailableError(str(refusal)) from None
    if target == "candidate":
        # Some devices refuse this beside the candidate's. If someone else holds it, the commit is refused.
        with suppress(RefusalError):
            session.request("lock", target="running")
            return ["running", target]
    return [target]


def _apply(session: Session, target: str, edits: list[str], seconds: float) -> None:
    try:
        for edit in edits:
            session.allow(seconds)
            session.request("edit_config", target=target, config=edit)
        if edits and target == "candidate":
            session.allow(seconds)
            session.request("commit")
    except TimeoutError:
        raise DriverError(
            f"an edit or its commit took over {seconds:g} s; if that is usual, raise commit_timeout"
        ) from None


def _tidy(session: Session, locked: list[str], discard: bool) -> None:
    session.allow(_SECONDS_TO_TIDY)
    with suppress(RefusalError, *FAULTS):
        if discard:
            session.request("discard_changes")
        for store in locked:
            session.request("unlock", target=store)

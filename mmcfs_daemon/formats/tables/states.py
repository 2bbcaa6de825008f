"""Words that say whether something is in service."""

import re

from mmcfs_daemon.formats.tables.headings import squeezed, words_of

_IN_SERVICE = {
    *("active", "connected", "up", "upup", "enabled", "inservice", "inuse", "live", "online", "operational"),
    *("production", "inproduction", "installed", "deployed", "existing", "built", "ok", "running", "full"),
}
_OUT_OF_SERVICE = {
    *("planned", "planning", "future", "proposed", "ordered", "pending", "provisioning", "staged", "staging"),
    *("reserved", "underconstruction", "inactive", "offline", "down", "updown", "downdown", "admindown"),
    *("administrativelydown", "lowerlayerdown", "notpresent", "notconnect", "notconnected", "disconnected"),
    *("disabled", "errdisabled", "shutdown", "failed", "outofservice", "notinservice", "decommissioning"),
    *("decommissioned", "deprovisioning", "retired", "removed", "deleted", "cancelled", "canceled", "ceased"),
    *("terminated", "toberemoved", "beingremoved"),
}
_TRUTHS = dict.fromkeys(("true", "t", "yes", "y", "1"), True) | dict.fromkeys(
    ("false", "f", "no", "n", "0"), False
)
_STATE_WORDS = {"status", "state", "lifecycle", "linkstatus", "operstatus", "adminstatus"}


def is_state_heading(heading: str) -> bool:
    """Like "Oper status", or a state itself, over yes and no."""
    return not _STATE_WORDS.isdisjoint(words_of(heading)) or _state_asked(heading) is not None


def _state_asked(heading: str) -> bool | None:
    name = re.sub("^is", "", squeezed(heading))
    return None if name in ("full", "reserved", "built") else state_named(name)


def state_named(text: str) -> bool | None:
    """Whether the word means in service, or None if it is no state."""
    word = squeezed(text)
    return True if word in _IN_SERVICE else False if word in _OUT_OF_SERVICE else None


def is_truth(text: str) -> bool:
    return text.lower() in _TRUTHS


def is_in_service(heading: str, cell: str) -> bool | None:
    """None if the cell does not tell.

    >>> is_in_service("Status", "Planned"), is_in_service("disabled", "0"), is_in_service("Status", "2")
    (False, True, None)
    """
    if (truth := _TRUTHS.get(cell.lower())) is None:
        return state_named(cell)
    if (asked := _state_asked(heading)) is None:
        # Every system numbers its states in its own way.
        return None if cell.isdecimal() else truth
    return truth == asked

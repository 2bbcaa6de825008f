"""The ways in which different systems spell one router or one port."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache

# Each short name, and the full ones that a router shortens to it, or to anything between the two.
_PORT_KINDS = {
    "et": ["ethernet"],
    "fa": ["fastethernet"],
    "gi": ["gigabitethernet", "gige"],
    "te": ["tengigabitethernet", "tengige"],
    "twe": ["twentyfivegigabitethernet", "twentyfivegige"],
    "fo": ["fortygigabitethernet", "fortygige"],
    "hu": ["hundredgigabitethernet", "hundredgige"],
    "fh": ["fourhundredgige"],
    "po": ["port-channel", "portchannel"],
    "be": ["bundle-ether"],
}
_SHORT_KINDS = {
    name[:length]: short
    for short, names in _PORT_KINDS.items()
    for name in names
    for length in range(3, len(name) + 1)
} | {"ge": "gi"}


def composed(name: str) -> str:
    # macOS spells an accented letter as two characters.
    return unicodedata.normalize("NFC", name)


@lru_cache(maxsize=4096)
def plain_port(name: str) -> str:
    """Unit 0 is all that a routed port carries. Any other unit is only a part.

    >>> plain_port("xe-0/0/1.0"), plain_port("TenGigE 0/1"), plain_port("Te0/1.100")
    ('xe-0/0/1', 'te0/1', 'te0/1.100')
    """
    port = composed(name).casefold().removesuffix(".0")
    return re.sub(r"^([a-z-]+) ?(?=\d)", lambda kind: _SHORT_KINDS.get(kind[1], kind[1]), port)


def hosts_in(name: str) -> list[str]:
    """The name without its case or a port number, and then with less and less of its domain.

    >>> hosts_in("R1.ams.example:161"), hosts_in("10.0.0.1")
    (['r1.ams.example', 'r1.ams', 'r1'], ['10.0.0.1'])
    """
    host = composed(name).casefold()
    if "." not in host and ":" not in host:
        return [host]
    host = re.sub(r"^([^:]+):\d+$", r"\1", host).removesuffix(".")
    return [host, *reversed([host[: dot.start()] for dot in re.finditer(r"\.(?=[a-z])", host[:255])])]


class Routers:
    """Finds a known router by any spelling that fits no other."""

    def __init__(self, known: Iterable[str]) -> None:
        self._known = set(known)
        self._called: dict[str, set[str]] = defaultdict(set)
        self._starting: dict[str, set[str]] = defaultdict(set)
        for name in self._known:
            whole, *shorter = hosts_in(name)
            self._called[whole].add(name)
            for host in shorter:
                self._starting[host].add(name)

    def find(self, name: str) -> str | None:
        """``r1.ams`` and ``r1.fra`` are two routers, though each is ``r1`` with a domain."""
        if name in self._known:
            return name
        whole, *shorter = hosts_in(name)
        fitting = (self._called.get(whole), self._starting.get(whole), *map(self._called.get, shorter))
        found = next(filter(None, fitting), set[str]())
        return min(found) if len(found) == 1 else None

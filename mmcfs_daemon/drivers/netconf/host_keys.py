"""The keys that an OpenSSH known_hosts file allows for a host.

paramiko's own reader fails on a line with a marker, and knows no patterns.
"""

import re
from contextlib import suppress
from pathlib import Path

import paramiko

from mmcfs_daemon.drivers.base import DriverError
from mmcfs_daemon.errors import reason_of

# An RSA key has one name in the file, and signs under three. Current servers refuse the last, SHA-1.
_ALGORITHMS = {"ssh-rsa": ("rsa-sha2-512", "rsa-sha2-256", "ssh-rsa")}


class HostKeys:
    """Has the two methods by which ncclient consults a ``paramiko.HostKeys``."""

    def __init__(self, path: Path, host: str, port: int) -> None:
        try:
            text = path.read_text(encoding="utf-8-sig", errors="replace")
        except OSError as error:
            raise DriverError(f"cannot read {path}: {reason_of(error)}") from None
        lines = [_fields(line) for line in text.splitlines()]
        entry = host if port == 22 else f"[{host}]:{port}"

        def marked(wanted: str, name: str) -> list[tuple[str, str]]:
            return [(kind, key) for mark, hosts, kind, key in lines if mark == wanted and _names(hosts, name)]

        revoked = {*marked("@revoked", entry), *marked("@revoked", host)}
        self._keys = [key for key in marked("", entry) or marked("", host) if key not in revoked]
        if self._keys:
            return
        if marked("@cert-authority", entry) or marked("@cert-authority", host):
            raise DriverError(
                f"{path} has only a certificate authority for {entry}, and certificates are not checked; "
                "add the host's own key"
            )
        raise DriverError(f"{path} has no key for {entry}{' that is not revoked' if revoked else ''}")

    def lookup(self, _host: str) -> dict[str, None]:
        """The algorithms to ask the host for."""
        return {algorithm: None for kind, _ in self._keys for algorithm in _ALGORITHMS.get(kind, (kind,))}

    def check(self, _host: str, key: paramiko.PKey) -> bool:
        return (key.get_name(), key.get_base64()) in self._keys


def _fields(line: str) -> tuple[str, str, str, str]:
    """The marker, the hosts, the key's type and the key. A comment or a broken line names no host."""
    words = line.split()
    marker = words.pop(0) if words and words[0].startswith("@") else ""
    if len(words) < 3 or words[0].startswith("#"):
        return "", "", "", ""
    return marker, words[0], words[1], words[2]


def _names(hosts: str, name: str) -> bool:
    name = name.lower()
    if hosts.startswith("|1|"):
        # paramiko asserts the salt's length.
        with suppress(ValueError, AssertionError):
            return bool(paramiko.HostKeys.hash_host(name, hosts) == hosts)
        return False
    matching = [
        pattern
        for pattern in hosts.lower().split(",")
        if re.fullmatch(re.escape(pattern.removeprefix("!")).replace(r"\*", ".*").replace(r"\?", "."), name)
    ]
    return bool(matching) and not any(pattern.startswith("!") for pattern in matching)

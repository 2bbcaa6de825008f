"""The file that a config came from, and the faults found in it."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from mmcfs_daemon.errors import InputError, SeveralInputErrors, each_of
from mmcfs_daemon.formats.text.files import read_text
from mmcfs_daemon.formats.text.yaml_text import Document

# The content of each file that was looked at, as a digest. None for one that could not be read.
Fingerprints = dict[Path, bytes | None]


def fingerprint(path: Path) -> bytes | None:
    """By reopening the path, since a ConfigMap is swapped under its name and keeps its old times."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    except (OSError, ValueError):
        return None


@dataclass(frozen=True)
class ConfigSource:
    """Resolves the config's paths and blames its lines. ``files`` is filled if someone watches them."""

    path: Path
    document: Document
    files: Fingerprints | None = None

    def error(self, cause: str, *keys: str | int) -> InputError:
        named = ".".join(key for key in keys if isinstance(key, str))
        return InputError(f"{named}: {cause}", self.path, self.document.line(*keys))

    def beside(self, name: str) -> Path:
        return self.path.parent / name

    def existing(self, name: str, *keys: str | int, remedy: str = "") -> Path:
        path = self.beside(name)
        if self.files is not None:
            # Before it is read, so that a write in between shows as a change.
            self.files.setdefault(path, fingerprint(path))
        try:
            path.stat()
        except FileNotFoundError:
            raise self.error(f"no such file: {path}{remedy}", *keys) from None
        except (OSError, ValueError):
            pass  # The reader names any other cause.
        return path

    def secret(self, name: str, *keys: str) -> str:
        return read_secret(self.existing(name, *keys))


def read_secret(path: Path) -> str:
    secret = read_text(path).strip()
    if "\n" in secret:
        raise InputError("a secret must be one line", path)
    return secret


@dataclass
class Faults:
    """Gathers errors, so that one run reports them all. ``keys`` are the top-level ones at fault."""

    errors: list[InputError] = field(default_factory=list)
    keys: set[str] = field(default_factory=set)

    @contextmanager
    def noting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.errors += each_of(error)

    def raise_any(self) -> None:
        distinct = {str(error): error for error in self.errors}.values()
        if errors := sorted(distinct, key=lambda error: (str(error.file), error.line or 0)):
            raise errors[0] if len(errors) == 1 else SeveralInputErrors(errors)

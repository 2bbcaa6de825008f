"""Temporary files that keep a long series out of memory. They have no name, so nothing is left behind."""

import operator
import struct
import tempfile
import threading
import weakref
from collections.abc import Iterator

import numpy as np

from mmcfs_daemon.formats.text.sources import temporary_space
from mmcfs_daemon.network.edges import Floats

_PENDING_BYTES = 2**20
_BYTES_IN_A_BLOCK = 256


class _Scratch:
    def __init__(self) -> None:
        with temporary_space():
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._lock = threading.Lock()
        self.close = weakref.finalize(self, self._file.close)

    def read(self, place: int, size: int) -> bytearray:
        content = bytearray(size)
        with self._lock:
            self._file.seek(place)
            self._file.readinto(content)
        return content

    def write(self, place: int, content: bytes | bytearray) -> None:
        with temporary_space(), self._lock:
            self._file.seek(place)
            rest = memoryview(content)
            while rest:
                rest = rest[self._file.write(rest) :]


class SpooledRows:
    """Rows of equal length, read back one at a time."""

    def __init__(self, width: int) -> None:
        self._scratch = _Scratch()
        self._row_bytes = 8 * width
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int, /) -> Floats:
        place = range(self._count)[operator.index(index)] * self._row_bytes
        return np.frombuffer(self._scratch.read(place, self._row_bytes), np.float64)

    def __iter__(self) -> Iterator[Floats]:
        return (self[index] for index in range(self._count))

    def append(self, row: Floats) -> None:
        self._scratch.write(self._count * self._row_bytes, row.astype(np.float64, copy=False).tobytes())
        self._count += 1


class Buckets:
    """Bytes that arrive in any order, to be read back by bucket.

    Each block on disk points to the bucket's block before it, so memory holds one number for a bucket.
    """

    _HEAD = struct.Struct("qq")

    def __init__(self) -> None:
        self._scratch = _Scratch()
        self._end = 0
        self._last_block: dict[int, int] = {}
        self._pending: dict[int, bytearray] = {}
        self._pending_bytes = 0

    def add(self, bucket: int, content: bytes) -> None:
        if bucket not in self._pending:
            self._pending[bucket] = bytearray()
        self._pending[bucket] += content
        self._pending_bytes += len(content)
        # A file that goes pair by pair adds a little to every bucket, and tiny blocks are slow to read.
        if self._pending_bytes > max(_PENDING_BYTES, _BYTES_IN_A_BLOCK * len(self._pending)):
            self._flush()

    def _flush(self) -> None:
        blocks = bytearray()
        for bucket, content in self._pending.items():
            before, self._last_block[bucket] = self._last_block.get(bucket, -1), self._end + len(blocks)
            blocks += self._HEAD.pack(before, len(content)) + content
        self._scratch.write(self._end, blocks)
        self._end += len(blocks)
        self._pending, self._pending_bytes = {}, 0

    def __getitem__(self, bucket: int) -> bytes:
        blocks = [self._pending.get(bucket, bytearray())]
        place = self._last_block.get(bucket, -1)
        while place >= 0:
            before, size = self._HEAD.unpack(self._scratch.read(place, self._HEAD.size))
            blocks.append(self._scratch.read(place + self._HEAD.size, size))
            place = before
        return b"".join(reversed(blocks))

    def close(self) -> None:
        self._scratch.close()

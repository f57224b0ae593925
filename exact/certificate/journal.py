"""The regions' steps in the order found, kept on disk until they can be written depth first."""

import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

from flowcert.exact.certificate.steps import packed

_HEAD = struct.Struct("<II?")
_CLOSE = packed([{"rule": "close"}])


class Entry(NamedTuple):
    """`name` has a 0 or a 1 for each split on the way to it. Its steps end it, or `split` it."""

    name: str
    split: bool
    steps: bytes


class Journal:
    """`file` is open for reading and writing."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._end, self._checksum = file, 0, 0
        self._places: dict[str, int] = {}

    def keep(self, entries: list[Entry]) -> None:
        self._file.seek(self._end)
        for name, split, steps in entries:
            data = _HEAD.pack(len(name), len(steps), split) + name.encode() + steps
            self._file.write(data)
            self._note(name, data)

    def _note(self, name: str, data: bytes) -> None:
        self._places[name] = self._end
        self._end, self._checksum = self._end + len(data), zlib.crc32(data, self._checksum)

    def mark(self) -> Any:
        """What a checkpoint needs to know of it."""
        self._file.flush()
        return [self._end, self._checksum]

    def rewind(self, mark: Any) -> bool:
        """Take up what the file held at that mark. False, and it is empty, if that is lost."""
        size = self._file.seek(0, 2)
        while self._end < mark[0] and self._end + _HEAD.size <= size:
            self._file.seek(self._end)
            letters, length, _ = _HEAD.unpack(head := self._file.read(_HEAD.size))
            rest = self._file.read(min(letters + length, size))
            self._note(rest[:letters].decode(errors="replace"), head + rest)
        if not (whole := self.mark() == mark):
            self._end, self._checksum, self._places = 0, 0, {}
        self._file.truncate(self._end)
        return whole

    def depth_first(self) -> Iterator[bytes]:
        """Each region's steps. One that was never explored has the bound of its parent."""
        waiting = [""]
        while waiting:
            if (name := waiting.pop()) not in self._places:
                yield _CLOSE
                continue
            self._file.seek(self._places[name])
            letters, length, split = _HEAD.unpack(self._file.read(_HEAD.size))
            yield self._file.read(letters + length)[letters:]
            waiting += [name + "1", name + "0"] if split else []

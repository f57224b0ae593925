"""The file in which a long run keeps its progress."""

import hashlib
import json
import logging
import os
import time
from pathlib import Path
from typing import Any

from flowcert.models.errors import InputError
from flowcert.models.files.atomic import write_text
from flowcert.models.version import FORMAT

DEFAULT_INTERVAL = 10.0
_MARK = "flowcert-checkpoint"


class Checkpoint:
    """Named sections of JSON state. Without a path it keeps nothing, so callers need no branch.

    The file has two lines: a header with the format, the instance's digest and a checksum, and
    the sections. It is data, never code, so opening someone else's is safe.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None = None,
        digest: str = "",
        interval: float = DEFAULT_INTERVAL,
    ) -> None:
        self.path = None if path is None else Path(path)
        self._digest = digest
        self._interval = interval
        self._sections: dict[str, Any] = {}
        self._saved_at = time.monotonic()
        self._warned = False
        if self.path is not None and os.path.exists(self.path):
            self._sections = self._read(self.path)
        else:
            self._write()  # An unwritable path should show now, not an interval later.

    def load(self, section: str) -> Any:
        """The state last saved under this name, or None."""
        return self._sections.get(section)

    def load_all(self, prefixes: tuple[str, ...]) -> dict[str, Any]:
        """The sections whose names start with one of these."""
        return {name: state for name, state in self._sections.items() if name.startswith(prefixes)}

    def section_for(self, name: str, key: tuple[Any, ...]) -> str:
        """The section for a state that rests on `key`, nested tuples of whole numbers."""
        section = f"{name} {hashlib.sha256(json.dumps(key).encode()).hexdigest()[:16]}"
        # Files of format 1 may name it by Python's own hash, which holds for one version only.
        if (state := self._sections.pop(f"{name} {hash(key)}", None)) is not None:
            self._sections[section] = state
        return section

    def due(self) -> bool:
        """Whether an interval has passed since the last save."""
        return self.path is not None and time.monotonic() - self._saved_at >= self._interval

    def save(self, section: str, state: Any) -> None:
        """Replace one section and write the file. Name in `section` all that the state rests on."""
        if self.path is not None:
            self._sections[section] = state
            self._write()

    def part(self, name: str) -> "Part":
        """A place for one of a run's many searches, whose sections would have the same names."""
        return Part(self, f"part: {name}")

    def forget(self, section: str) -> None:
        """Leave a section out of the next save."""
        self._sections.pop(section, None)

    def _write(self) -> None:
        if self.path is None:
            return
        try:
            write_text(self.path, self._text())
        except InputError as error:
            self._warn(error.cause)
        except MemoryError:
            self._warn("cannot write: the memory ran out")
        self._saved_at = time.monotonic()

    def _text(self) -> str:
        body = json.dumps(self._sections, separators=(",", ":"))
        header = {"file": _MARK, "format": FORMAT, "instance": self._digest}
        header["sha256"] = hashlib.sha256(body.encode()).hexdigest()
        return f"{json.dumps(header)}\n{body}\n"

    def _warn(self, cause: str) -> None:
        """The run is worth more than its checkpoint, so it goes on, and each save tries again."""
        if not self._warned:
            self._warned = True
            logging.getLogger("flowcert").warning(
                "warning: checkpoint %s: %s; the run goes on, and will try again", self.path, cause
            )

    def _read(self, path: Path) -> dict[str, Any]:
        def refused(cause: str) -> InputError:
            return InputError(f"{cause}; remove it or name another file", file=str(path))

        if not path.is_file():
            raise refused("not a checkpoint")
        try:
            with path.open("rb") as stream:
                header = json.loads(stream.readline(1000))
                marked = isinstance(header, dict) and header.get("file") == _MARK
                body = stream.read().strip() if marked else b""
        except OSError as error:
            raise InputError(f"cannot read: {error.strerror}", file=str(path)) from None
        except (ValueError, RecursionError):
            marked = False
        if not marked:
            raise refused("not a checkpoint, or a damaged one")
        if header.get("format") != FORMAT:
            raise refused(f"the checkpoint has format {header.get('format')}, not {FORMAT}")
        if header.get("sha256") != hashlib.sha256(body).hexdigest():
            raise refused("the checkpoint is damaged: its checksum is wrong")
        if header.get("instance") != self._digest:
            raise refused("the checkpoint belongs to another instance, or other options for it")
        return json.loads(body)


class Part(Checkpoint):
    """A checkpoint that is kept as one section of another."""

    def __init__(self, whole: Checkpoint, section: str) -> None:
        self.path, self._whole, self._section = whole.path, whole, section
        self._sections = whole.load(section) or {}

    def due(self) -> bool:
        return self._whole.due()

    def clear(self) -> None:
        self._whole.forget(self._section)

    def _write(self) -> None:
        self._whole.save(self._section, self._sections)

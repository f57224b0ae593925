"""What a user can tell the readers where a file does not say it, and how they answer back."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from flowcert.models.errors import InputError, shown


@dataclass(frozen=True)
class ReadOptions:
    """Every field is optional.

    For any file:
      normalize: rescale probabilities that miss 1 by no more than rounding can explain.
      encoding: the code page of text that is not UTF-8 and has no byte-order mark.
      decimal: "." or ",", for a table in which a number such as 1,234 could be either.
      sheet: the sheet of a workbook that has several tables.
      ignore: columns of tables, and attributes of topologies, to leave out.

    For a topology or a bare table of edges, which an instance file states for itself:
      source, sink, demand: the one commodity. A node is given by its id or its name.
      capacity: for edges without one. A value of the file format, or text such as "0.1,0.9".
      directed: whether edges are one-way.
    """

    normalize: bool = False
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    source: Any = None
    sink: Any = None
    demand: Any = None
    capacity: Any = None
    directed: bool | None = None
    ignore: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"expected '.' or ',', got {shown(self.decimal)}", "decimal")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(f"unknown encoding {shown(self.encoding)}", "encoding") from None
        names = [self.ignore] if isinstance(self.ignore, str) else self.ignore
        object.__setattr__(self, "ignore", tuple(names))

    def ignores(self, name: str) -> bool:
        return any(name.casefold() == other.strip().casefold() for other in self.ignore)


DEFAULTS = ReadOptions()


def note(*parts: object) -> None:
    """Tell the user of something assumed or left out, as "file: place: what"."""
    logging.getLogger("flowcert").warning("%s", ": ".join(str(part) for part in parts if part))


def listed(names: Sequence[str], most: int = 8) -> str:
    """The first few of `names`, for a message."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more

"""What a user can tell the readers where a file does not say it, and how they answer back."""

import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from flowcert.models.errors import InputError, shown, unknown
from flowcert.models.values import exact, probability, visible


class Prices(NamedTuple):
    """Of an instance that uses prices: the names that it limits, and a selection's `catalog`."""

    limited: tuple[str, ...] = ()
    catalog: Collection[str] | None = None


@dataclass(frozen=True)
class ReadOptions:
    """The options of `Reading` in app/options.py, and the `demand` for a topology."""

    normalize: bool = False
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    source: Any = None
    sink: Any = None
    demand: Any = None
    capacity: Any = None
    directed: bool | None = None
    ignore: Iterable[str] = ()
    column: Any = ()
    unit: Any = None
    availability: Any = None
    merge_two_way: bool = False
    # Only with these is a "length" or "price" read where unknown data would be left out.
    prices: Prices | None = None
    # What has had an effect so far: options, and pairs such as ("ignore", name). Copies share it.
    # ("overruled", name) is a default that every edge has a value of its own for.
    used: set[object] = field(default_factory=set, compare=False, repr=False)
    # The headings and attributes that were met, to suggest one.
    met: dict[str, None] = field(default_factory=dict, compare=False, repr=False)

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
        object.__setattr__(self, "column", _headings(self.column))
        if self.unit is not None and not exact(self.unit, "unit"):
            raise InputError("must be more than 0", "unit")
        if self.availability is not None:
            probability(self.availability, "availability")

    @property
    def catalog(self) -> Collection[str] | None:
        """The ids that a selection's candidates and designs may name."""
        return self.prices.catalog if self.prices else None

    def ignores(self, name: str) -> bool:
        found = [other for other in self.ignore if name.casefold() == other.strip().casefold()]
        self.used.update(("ignore", other) for other in found)
        return bool(found)

    def check_columns(self) -> None:
        """Refuse a heading that no table or graph had, since the answer would lack its data."""
        for name, heading in self.column.items() if "column" in self.used else ():
            if ("column", name) not in self.used:
                raise InputError(unknown("heading", heading, self.met), f"--column {name}")

    def note_unused(self, file: str, spared: Collection[str] = ()) -> list[str]:
        """Name and return the options that did nothing, but none that another file may need."""
        given = [name for name in _TRACKED if getattr(self, name) not in (None, False, {})]
        idle = [name for name in given if name not in self.used and name not in spared]
        unmet = [
            x for x in self.ignore if ("ignore", x) not in self.used and "ignore" not in spared
        ]
        flags = [f"--{x.replace('_', '-')}" for x in idle] + [f"--ignore {shown(x)}" for x in unmet]
        if flags:
            note(file, f"nothing here is affected by {listed(flags)}")
        idle += ["ignore"] if unmet and set(unmet) == set(self.ignore) else []
        return idle + [x for x in ("capacity", "availability") if ("overruled", x) in self.used]


FOR_TOPOLOGIES = ("source", "sink", "capacity", "directed")
_TRACKED = ("encoding", "decimal", "sheet", "column", "unit", "merge_two_way")


def _headings(given: Any) -> dict[str, str]:
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        texts = given if isinstance(given, list | tuple) else [given]
        pairs = [str(text).partition("=")[::2] for text in texts]
    headings: dict[str, str] = {}
    for name, heading in pairs:
        name, text = visible(str(name)), visible(str(heading))
        if not name or not text or not isinstance(heading, str | int):
            cause = f"expected NAME=HEADING, such as capacity=Rating, got {shown(name)}"
            raise InputError(cause, "column")
        if headings.setdefault(name, text) != text:
            raise InputError(f"{shown(name)} is given twice", "column")
    return headings


DEFAULTS = ReadOptions()


def note(*parts: object) -> None:
    """Tell the user of something assumed or left out, as "file: place: what"."""
    logging.getLogger("flowcert").warning("%s", ": ".join(str(part) for part in parts if part))


def listed(names: Sequence[str], most: int = 8) -> str:
    """The first few of `names`, for a message."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more

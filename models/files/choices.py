"""Cells that hold a choice: a slot's candidates, its copies, or the elements of a design."""

import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import chain
from numbers import Number
from typing import Any

from flowcert.models.components import read_candidates, read_copies
from flowcert.models.errors import InputError, shown, unknown
from flowcert.models.files import limits
from flowcert.models.files.documents import parse_json
from flowcert.models.files.numerals import DASHES, Dated, spelt_id
from flowcert.models.values import identifier, visible, whole

# The ids of a selection's catalog, or None where there is none to tell where an id ends.
Known = Collection[str] | None

_NONE = ("none", "existing", "empty", "")
_ANY_MARK = r"[;,|+\n]"
# An id may hold one of these itself, so each is tried alone first, the least likely in an id first.
_MARKS = (r" \+ ", r"\n", ";", r"\|", ", ", ",", r"\s+", r"\+", _ANY_MARK, "/")
_TIMES = (
    re.compile(r"(?P<count>[0-9]{1,9}) ?[xX*\u00d7] ?(?P<id>.+)"),
    re.compile(r"(?P<id>.+?)(?: [xX]| ?[*\u00d7]) ?(?P<count>[0-9]{1,9})"),
)
_COUNT = r"(0|[1-9][0-9]{0,14})"
_EXACTLY = re.compile(_COUNT + r"(?:[.,]0{1,2})?")
_FROM_TO = re.compile(rf"{_COUNT} ?(?:[-\u2013\u2014\u2212\u2026~:;, ]|\.\.\.?|to) ?{_COUNT}")
# The days from 2000 to 2100, as a spreadsheet counts them.
_DAY_NUMBERS = range(36_526, 73_051)
_AS_TEXT = "format the column as text, or write 1..2"


def spelt_candidates(given: Any, known: Known) -> tuple[str, ...]:
    """The ids in a cell or a graph's attribute."""
    if isinstance(given, str):
        given = _ids(given, known, counted=False)
    return checked_candidates([given] if isinstance(given, Number) else given, known)


def checked_candidates(given: Any, known: Known) -> tuple[str, ...]:
    names = read_candidates(given)
    if known is not None:
        for name in names:
            if name not in known:
                raise InputError(unknown("component", name, known))
    return names


def spelt_elements(cell: str, known: Collection[str]) -> list[str]:
    """What a design puts in one slot: "a + a + b", "2 x a + b", or nothing."""
    return [] if cell in DASHES and cell not in known else _ids(cell, known, counted=True)


def _ids(cell: str, known: Known, counted: bool) -> list[str]:
    if isinstance(cell, Dated):
        raise InputError(f"Excel has turned the ids into the date {cell}; format them as text")
    text = visible(cell)
    if known is not None and text in known:
        return [str(text)]
    if text.startswith("["):
        with suppress(InputError):
            text_ids = [identifier(item) for item in parse_json(text)]
            if known is None or all(name in known for name in text_ids):
                return text_ids
    if text[:1] + text[-1:] in ("[]", "()", "{}"):
        inner = text[1:-1].strip()
        text = inner if not re.search(r"^[^(\[]*[)\]]", inner) else text
    if text.casefold() in _NONE and text not in (known or ()):
        return []
    if known is None:
        return [spelt_id(piece.strip("'\"")) for piece in _pieces(text, _ANY_MARK)]
    # Before "1,0" may pass for the id 1 with a decimal comma, it is tried as two.
    for pieces in chain((_pieces(text, mark) for mark in _MARKS), [[spelt_id(text)]]):
        found = [_named(piece, known, counted) for piece in pieces]
        if None not in found:
            return _repeated(filter(None, found))
    name = next(x for x in (*_pieces(text, _ANY_MARK), text) if not _named(x, known, counted))
    raise InputError(unknown("component", spelt_id(name), known))


def _pieces(text: str, mark: str) -> list[str]:
    return [piece.strip() for piece in re.split(mark, text.rstrip(";, "))]


def _named(piece: str, known: Collection[str], counted: bool) -> tuple[str, int] | None:
    """The id, and how often it is meant."""
    return next((found for found in _readings(piece, counted) if found[0] in known), None)


def _readings(piece: str, counted: bool) -> Iterator[tuple[str, int]]:
    yield piece, 1
    yield piece.strip("'\""), 1
    if re.fullmatch(r"[0-9]+\.0*", piece):
        yield piece.partition(".")[0], 1
    # "3 x 2" is three of the id 2, never two of the id 3.
    for form in _TIMES if counted else ():
        if times := form.fullmatch(piece):
            yield times["id"], int(times["count"])
            return


def _repeated(counts: Iterable[tuple[str, int]]) -> list[str]:
    names: list[str] = []
    for name, count in counts:
        limits.check(len(names) + count, limits.MAX_ELEMENTS, "elements in a slot")
        names += [name] * count
    return names


def spelt_copies(given: Any) -> tuple[int, int]:
    """The least and the most, from "0-2", "0..2", "0 to 2", "[0, 2]", or "2" for exactly two."""
    if isinstance(given, Dated):
        raise InputError(f"Excel has turned a range into the date or time {given}; {_AS_TEXT}")
    if isinstance(given, Number):
        given = str(whole(given))
    if not isinstance(given, str):
        return read_copies(given)
    text = " ".join(given.lower().strip("[]()' ").split())
    if one := _EXACTLY.fullmatch(text):
        if int(one[1]) in _DAY_NUMBERS:
            raise InputError(f"{shown(given)} looks like a range turned into a date; {_AS_TEXT}")
        return int(one[1]), int(one[1])
    if pair := _FROM_TO.fullmatch(text):
        return read_copies(pair.groups())
    dated = re.search(
        r"[0-9][-./: ]+\w+[-./:][0-9]|\b0[0-9]|[0-9][-./ ]+\w{3}|\w{3}[-./ ][0-9]", text
    )
    hint = f"; if a spreadsheet made a date of it, {_AS_TEXT}" if dated else ""
    raise InputError(f"expected a number or a range such as 0-2, got {shown(given)}{hint}")

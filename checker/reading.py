"""Reading a stranger's file: its lines, and the values in them."""

import gzip
import json
import re
import unicodedata
import zlib
from collections.abc import Sequence
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any, BinaryIO

import numpy as np

from .limits import MAX_WHOLE, Rejected, Unreadable, within

Array = np.ndarray[Any, Any]
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?')
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_AS_STEPS, _AS_ZEROS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff"), bytes.maketrans(b"123456789", b"0" * 9)
_DECIMAL = re.compile(r"([0-9]{1,800}(\.[0-9]{0,800})?|\.[0-9]{1,800})([eE][+-]?[0-9]{1,3})?")
_RATIO = re.compile(r"([0-9]{1,1000})/([1-9][0-9]{0,999})")
# The characters that flowcert drops from an id, replaces or refuses.
_HIDDEN = re.compile("[\0-\x1f\x7f-\xa0\xad\u2000-\u200b\u200e\u200f\u2028-\u202f\u2060\u2066-\u2069\u3000\ufeff]")


def require(condition: object, cause: str, *values: object) -> None:
    """Values from the file take the place of each {} in the cause."""
    if not condition:
        raise Rejected(cause.format(*map(shown, values)) if values else cause)


class Lines:
    """Reads gzipped JSON Lines, one at a time."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._stream = file, gzip.GzipFile(fileobj=file, mode="rb")
        self.number = self.packed = self.unpacked = 0

    def read(self) -> dict[str, Any] | None:
        """The next line, or None at the end. The first line's decimals are kept exact."""
        self.number += 1
        try:
            line = self._stream.readline(2**24 + 1)
            self.packed = self._file.tell()
        except (OSError, EOFError, zlib.error):
            raise Unreadable("the file is not gzip, or is damaged or cut short") from None
        if not line:
            return None
        self.unpacked += len(line)
        within(len(line), 2**24, "bytes in a line")
        within(self.unpacked, 2**25 + 200 * self.packed, "bytes unpacked from so few")
        within(self.number, 100_000 + 4 * self.packed, "lines from so few bytes")
        if b"0" * 2001 in line.translate(_AS_ZEROS):
            raise Unreadable("more than 2,000 digits in a row, which is the checker's limit")
        brackets = np.frombuffer(_STRING.sub(b"", line).translate(_AS_STEPS, _NOT_BRACKETS), np.int8)
        within(brackets.cumsum(dtype=np.int32).max(initial=0), 32, "levels of nesting")
        real = Decimal if self.number == 1 else float
        try:
            value = json.loads(line.decode(), parse_float=real, parse_constant=real, object_pairs_hook=_object)
        except (ValueError, ArithmeticError):
            value = None
        if type(value) is not dict:
            raise Unreadable("this is not a JSON object")
        return value


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(result := dict(pairs)) < len(pairs):
        raise Unreadable("a key is given twice")
    return result


def shown(value: Any) -> str:
    """A value from the file, short and safe to print."""
    text = str(value) if isinstance(value, Decimal) else ascii(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


def spelt(value: Fraction, digits: int = 17) -> str:
    """A figure for a message. Dots show that it has more digits."""
    figure = Context(digits).divide(value.numerator, value.denominator)
    return f"{figure:g}" + ("" if Fraction(figure) == value else "...")


def mapping(value: Any, what: str) -> dict[Any, Any]:
    require(isinstance(value, dict), what + " must be an object, not {}", value)
    return value


def record(value: Any, what: str, required: str, optional: str = "") -> dict[str, Any]:
    """An object with these keys, which are given as words, and no others."""
    needed = set(required.split())
    unknown = mapping(value, what).keys() - needed - set(optional.split())
    require(not unknown, what + " cannot have the keys {}", sorted(unknown))
    require(needed <= value.keys(), f"{what} needs the keys {sorted(needed)}")
    return value


def listed(value: Any, what: str, length: int | None = None) -> list[Any]:
    require(type(value) is list, what + " must be a list, not {}", value)
    require(length in (None, len(value)), f"{what} must have {length} items, not {len(value)}")
    return value


def flag(value: Any, what: str) -> bool:
    require(type(value) is bool, f"{what} must be true or false")
    return value


def name(value: Any) -> str:
    """An id. One that flowcert would tidy is refused, for it might then equal another."""
    text = str(value) if type(value) is int else value
    tidy = type(text) is str and 0 < len(text) <= 1000 and text == text.strip()
    tidy = tidy and not _HIDDEN.search(text) and unicodedata.is_normalized("NFC", text)
    require(tidy, "{} is not an id in its plain form", value)
    return text


def number(value: Any, what: str) -> Fraction:
    """An exact number from 0 on: a decimal, perhaps in quotes, or a ratio in quotes."""
    text = str(value) if isinstance(value, int | float | str | Decimal) else ""
    if ratio := _RATIO.fullmatch(text):
        return Fraction(int(ratio[1]), int(ratio[2]))
    require(_DECIMAL.fullmatch(text), what + " must be a number from 0 on, of moderate length, not {}", value)
    return Fraction(Decimal(text))


def whole(value: Any, what: str, least: int = 0, most: int = MAX_WHOLE) -> int:
    result = number(value, what)
    require(result.denominator == 1 and least <= result <= most, f"{what} must be whole, from {least} to {most}")
    return int(result)


def probability(value: Any, what: str) -> Fraction:
    percent = isinstance(value, str) and value.endswith("%")
    result = number(value[:-1].rstrip(" "), what) / 100 if percent else number(value, what)
    require(result <= 1, f"{what} must be at most 1")
    return result


def columns(value: Any, what: str, width: int) -> list[Sequence[Any]]:
    even = set(map(type, listed(value, what))) <= {list} and set(map(len, value)) <= {width}
    require(even, f"each item of {what} must be a list of {width}")
    return list(zip(*value, strict=True)) or [()] * width


def integers(values: Sequence[Any], what: str, least: int, most: int) -> Array:
    """JSON integers in a range. True is not 1 here, and -1 is not the last."""
    fit = not values or (set(map(type, values)) == {int} and least <= min(values) and max(values) <= most)
    require(fit, f"{what} must be whole, from {least} to {most}")
    return np.array(values, np.int64)


def reals(values: Sequence[Any], what: str, least: float = -1e150) -> Array:
    """JSON numbers as floats. The comparisons fail for NaN."""
    require(all(type(x) in (float, int) and least <= x <= 1e150 for x in values), f"{what} must be {least} to 1e150")
    return np.array(values, np.float64)

"""The lines of a proof file, and the values in them. Nothing here trusts its input."""

import gzip
import json
import math
import re
import unicodedata
import zlib
from collections.abc import Sequence
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from . import limits
from .limits import MAX_WHOLE, Rejected, Unreadable, require, within

Array = NDArray[Any]

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?')
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_BRACKETS_AS_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_DIGITS_AS_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_DECIMAL = re.compile(r"([0-9]{1,800}(\.[0-9]{0,800})?|\.[0-9]{1,800})([eE][+-]?[0-9]{1,3})?")
_RATIO = re.compile(r"([0-9]{1,1000})/([1-9][0-9]{0,999})")
# The characters that flowcert drops from an id, replaces or refuses.
_HIDDEN = re.compile(
    r"[\x00-\x1f\x7f-\xa0\xad\u2000-\u200b\u200e\u200f\u2028-\u202f\u2060\u2066-\u2069\u3000"
    r"\ud800-\udfff\ufeff\ufffe\uffff]"
)


class Lines:
    """Reads gzipped JSON Lines, one at a time."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._stream = file, gzip.GzipFile(fileobj=file, mode="rb")
        self.number = self.packed = self.unpacked = 0

    def read(self) -> dict[str, Any] | None:
        """The next line, or None at the end. The first line's decimals are kept exact."""
        self.number += 1
        try:
            line = self._stream.readline(limits.MAX_LINE + 1)
            self.packed = self._file.tell()
        except (OSError, EOFError, zlib.error):
            raise Unreadable("the file is not gzip, or is damaged or cut short") from None
        if not line:
            return None
        self.unpacked += len(line)
        self._check_size(line)
        real = Decimal if self.number == 1 else float
        try:
            value = json.loads(
                line.decode(), parse_float=real, parse_constant=real, object_pairs_hook=_object
            )
        except (ValueError, ArithmeticError):
            raise Unreadable("this is not JSON") from None
        if type(value) is not dict:
            raise Unreadable("this is not a JSON object")
        return value

    def _check_size(self, line: bytes) -> None:
        within(len(line), limits.MAX_LINE, "bytes in a line")
        most = limits.FREE_BYTES + limits.BYTES_PER_BYTE * self.packed
        within(self.unpacked, most, "bytes unpacked from so few")
        most = limits.FREE_LINES + limits.LINES_PER_BYTE * self.packed
        within(self.number, most, "lines from so few bytes")
        if b"0" * (limits.MAX_DIGITS + 1) in line.translate(_DIGITS_AS_ZEROS):
            within(math.inf, limits.MAX_DIGITS, "digits in a row")
        brackets = _STRING.sub(b"", line).translate(_BRACKETS_AS_STEPS, _NOT_BRACKETS)
        if len(brackets) > limits.MAX_NESTING:
            depths = np.frombuffer(brackets, np.int8).cumsum(dtype=np.int32)
            within(depths.max(), limits.MAX_NESTING, "levels of nesting")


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
    if not isinstance(value, dict):
        raise Rejected(f"{what} must be an object, not {shown(value)}")
    return value


def record(value: Any, what: str, required: str, optional: str = "") -> dict[str, Any]:
    """An object with these keys, which are given as words, and no others."""
    needed = required.split()
    for key in sorted(mapping(value, what).keys() - needed - set(optional.split())):
        raise Rejected(f"{what} cannot have the key {shown(key)}")
    for key in needed:
        require(key in value, f"{what} needs the key '{key}'")
    return value


def listed(value: Any, what: str, length: int | None = None) -> list[Any]:
    if type(value) is not list:
        raise Rejected(f"{what} must be a list, not {shown(value)}")
    if length is not None and len(value) != length:
        raise Rejected(f"{what} must have {length} items, not {len(value)}")
    return value


def flag(value: Any, what: str) -> bool:
    require(type(value) is bool, f"{what} must be true or false")
    return value


def name(value: Any) -> str:
    """An id. One that flowcert would tidy is refused, for it might then equal another."""
    text = str(value) if type(value) is int else value
    tidy = type(text) is str and 0 < len(text) <= 1000 and text == text.strip()
    if not tidy or _HIDDEN.search(text) or not unicodedata.is_normalized("NFC", text):
        raise Rejected(f"{shown(value)} is not an id in its plain form")
    return text


def number(value: Any, what: str) -> Fraction:
    """An exact number from 0 on: a decimal, perhaps in quotes, or a ratio in quotes."""
    text = str(value) if isinstance(value, int | float | str | Decimal) else ""
    if ratio := _RATIO.fullmatch(text):
        return Fraction(int(ratio[1]), int(ratio[2]))
    if not _DECIMAL.fullmatch(text):
        raise Rejected(f"{what} must be a number from 0 on, of moderate length, not {shown(value)}")
    return Fraction(Decimal(text))


def whole(value: Any, what: str, least: int = 0, most: int = MAX_WHOLE) -> int:
    result = number(value, what)
    if result.denominator != 1 or not least <= result <= most:
        raise Rejected(f"{what} must be a whole number from {least} to {most}, not {shown(value)}")
    return int(result)


def probability(value: Any, what: str) -> Fraction:
    percent = isinstance(value, str) and value.endswith("%")
    result = number(value[:-1].rstrip(" "), what) / 100 if percent else number(value, what)
    require(result <= 1, f"{what} must be at most 1")
    return result


def columns(value: Any, what: str, width: int) -> list[Sequence[Any]]:
    """The columns of a list of lists of one length."""
    if not listed(value, what):
        return [()] * width
    if set(map(type, value)) != {list} or set(map(len, value)) != {width}:
        raise Rejected(f"each item of {what} must be a list of {width}")
    return list(zip(*value, strict=True))


def integers(values: Sequence[Any], what: str, least: int, most: int) -> Array:
    """JSON integers in a range. True is not 1 here, and -1 is not the last."""
    if values and (set(map(type, values)) != {int} or min(values) < least or max(values) > most):
        raise Rejected(f"{what} must be whole, from {least} to {most}")
    return np.array(values, np.int64)


def reals(values: Sequence[Any], what: str, least: float = -1e150) -> Array:
    """JSON numbers as floats. The comparisons fail for NaN."""
    if not all(type(x) in (float, int) and least <= x <= 1e150 for x in values):
        raise Rejected(f"{what} must be numbers from {least:g} to 1e150")
    return np.array(values, np.float64)

"""Turning users' values into exact, immutable ones."""

from decimal import Decimal, InvalidOperation
from fractions import Fraction
from numbers import Integral, Real
from typing import Any, NoReturn, TypeVar

from flowcert.models.errors import InputError, shown

Number = int | float | str | Decimal | Fraction
K = TypeVar("K")
V = TypeVar("V")

# Beyond these, one short number in a file would take minutes of exact arithmetic.
MAX_EXPONENT = 400
MAX_WHOLE = 10**15


class FrozenDict(dict[K, V]):
    """A dict that cannot change. It pickles, hashes and serialises as JSON."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("this mapping is read-only; copy it with dict(...)")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


def exact(value: object, place: str = "") -> Fraction:
    """A non-negative number, exactly. A float counts as the decimal it prints as: 0.1 is 1/10."""
    if isinstance(value, bool) or not isinstance(value, Real | Decimal | str):
        raise InputError(f"expected a number, got {shown(value)}", place)
    if isinstance(value, Fraction):
        number = value
    elif isinstance(value, Integral):
        number = Fraction(int(value))
    else:
        try:
            decimal = Decimal(str(value))
        except InvalidOperation:
            raise InputError(f"expected a number, got {shown(value)}", place) from None
        if not decimal.is_finite():
            raise InputError(f"expected a finite number, got {shown(value)}", place)
        if max(abs(int(decimal.as_tuple().exponent)), decimal.adjusted()) > MAX_EXPONENT:
            raise InputError(f"{shown(value)} has more than {MAX_EXPONENT} digits", place)
        number = Fraction(decimal)
    if number < 0:
        raise InputError(f"must not be negative, got {shown(value)}", place)
    return number


def whole(value: object, place: str = "", least: int = 0) -> int:
    """A whole number from `least` to MAX_WHOLE."""
    number = exact(value, place)
    if number.denominator != 1:
        raise InputError(f"expected a whole number, got {shown(value)}", place)
    if not least <= number <= MAX_WHOLE:
        raise InputError(f"must be from {least} to {MAX_WHOLE:.0e}, got {shown(value)}", place)
    return int(number)


def probability(value: object, place: str = "") -> Fraction:
    """A number from 0 to 1."""
    number = exact(value, place)
    if number > 1:
        raise InputError(f"must be from 0 to 1, got {shown(value)}", place)
    return number


def identifier(value: object, place: str = "") -> str:
    """An id as text. A number is read as text, so that 7, 7.0 and "7" name the same thing."""
    if isinstance(value, bool) or not isinstance(value, Real | Decimal | str):
        raise InputError(f"expected an id (text or a number), got {shown(value)}", place)
    text = str(value)
    if not isinstance(value, str):
        text = text.removesuffix(".0")
    if not text.strip():
        raise InputError("an id must not be empty", place)
    return text

"""Numbers and ids as people write them in cells: decimal commas, percentages, footnote marks."""

import re
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any

from flowcert.models.errors import InputError, shown
from flowcert.models.files.documents import parse_json
from flowcert.models.files.options import note
from flowcert.models.values import MAX_EXPONENT, decimal, exact, visible


class Stored(str):
    """A cell that a workbook holds as a number, so its point is a decimal point."""


class Dated(str):
    """A cell that a workbook holds as a date or a time."""


# How an empty cell is printed.
DASHES = ("", "-", "--", "\u2013", "\u2014")

_CURRENCY = "$\u20ac\u00a3\u00a5\u20b9"
_CODES = "USD EUR GBP CHF JPY CNY INR CAD AUD NZD BRL MXN SEK NOK DKK PLN CZK HUF TWD KRW ZAR TRY"
_MONEY = re.compile(
    rf"(?:US|[ACR]|NT)?[{_CURRENCY}]|{_CODES.replace(' ', '|')}|kr\.?|z\u0142|K\u010d|Ft"
)
_FOOTNOTE = re.compile(r" ?(?:[*\u2020\u2021\u1d43\u1d47\u1d9c]{1,3}|\^\{?[a-z*]{1,3}\}?)$")
_WIDE = str.maketrans(
    "\u2212\u2019\uff0e\uff0c\uff05" + "".join(map(chr, range(0xFF10, 0xFF1A))), "-'.,%0123456789"
)
# What can be read in only one way, and needs no cleaning.
_PLAIN = re.compile(r"[0-9]{1,15}(?:[.,](?:[0-9]{1,2}|[0-9]{4,30}))?|0?[.,][0-9]{1,30}")
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_POWER = re.compile(r" ?[x\u00d7] ?10\^\{?([+-]?[0-9]{1,3})\}?$")
_FRACTION = re.compile(r"[0-9]+ ?/ ?[0-9]+")
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?=[.,]?[0-9])(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group} '][0-9]{{3}})+)"
        rf"(?:[{mark}][0-9]*)?(?:[eE][+-]?[0-9]{{1,4}})?"
    )
    for mark, group in (".,", ",.")
}
_FLOATED = re.compile(
    r"(-?(?:0|[1-9][0-9]*))[.,](?:0{1,2}|0{4,})|[0-9](?:\.[0-9]{1,30})?[eE]\+[01][0-9]"
)
_DOTTED = re.compile(r"[0-9]+[.,][0-9]*[1-9][0-9]*")
_SHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|#+)")


def _bare(cell: str) -> tuple[str, bool]:
    """The digits without what surrounds them, and whether that was a percent sign."""
    text = _FOOTNOTE.sub("", cell.translate(_WIDE)).strip(_CURRENCY + " ")
    percent = text.endswith("%")
    return _POWER.sub(r"e\1", text.removesuffix("%").removesuffix("\\").rstrip()), percent


def _marks(text: str) -> list[str]:
    """The decimal marks under which this is a number."""
    if len(text) > 2 * MAX_EXPONENT:
        return []
    return [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)]


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell) or _marks(_bare(cell)[0]))


class Numerals:
    """Reads the numbers of one table. A number such as 1,234 takes its sense from the others."""

    def __init__(
        self, cells: Iterable[str] = (), given: str | None = None, usual: str = "", file: str = ""
    ) -> None:
        """`usual` is the decimal mark to assume if neither `given` nor `cells` settles it."""
        self._cells, self._given, self._usual, self._file = cells, given, usual, file
        self._seen: set[str] | None = None
        self._noted = False

    def read(self, cell: str, chance: bool = False, percent: bool = False) -> Decimal | Fraction:
        """A `chance` cannot be in the thousands. `percent` says that its column is in percent."""
        if not percent and _PLAIN.fullmatch(cell):
            return Decimal(cell.replace(",", "."))
        if isinstance(cell, Dated):
            raise InputError(f"expected a number, got the date {cell}; Excel may have changed it")
        text, signed = _bare(cell)
        if not (percent or signed) and _FRACTION.fullmatch(text):
            return exact(text)
        marks = _marks(text)
        if not marks:
            raise InputError(f"expected a number, got {shown(cell)}")
        mark = marks[0]
        if _EITHER.fullmatch(text):
            own = text[-4]
            mark = own if chance or isinstance(cell, Stored) else self._settle(cell, own)
        number = decimal(re.sub(rf"[^0-9eE+\-{mark}]", "", text).replace(",", "."))
        if percent or signed:
            sign, digits, exponent = number.as_tuple()
            return Decimal((sign, digits, int(exponent) - 2))
        return number

    def _settle(self, cell: str, own: str) -> str:
        if self._given:
            return self._given
        if self._seen is None:
            texts = {other for other in self._cells if not isinstance(other, Stored)}
            readings = (_marks(_bare(other)[0]) for other in texts)
            self._seen = {marks[0] for marks in readings if len(marks) == 1}
        if not self._seen and own == self._usual:
            return own
        if len(self._seen) != 1:
            raise InputError(
                f"{shown(cell)} is ambiguous: its {own!r} may mark decimals or thousands; "
                "give --decimal . or --decimal ,"
            )
        (mark,) = self._seen
        if mark != own and not self._noted:
            self._noted = True
            note(self._file, f"{shown(cell)} is read as thousands, since decimals have {mark!r}")
        return mark


def without_currency(cell: str) -> tuple[str, str]:
    """A price as a plain number, and the currency before or after it, if any."""
    sign = None if isinstance(cell, Stored | Dated) else _MONEY.search(cell)
    if sign is None or (cell[: sign.start()].strip("- ") and cell[sign.end() :].strip()):
        return cell, ""
    amount = cell[: sign.start()].strip() + cell[sign.end() :].strip()
    # Accountants write "$ -" for nothing, and "14,-" for a whole amount.
    amount = (
        "0" if amount and amount in DASHES else re.sub(r"(?<=[0-9])[.,][-\u2013]+$", "", amount)
    )
    return amount or cell, sign[0]


def spelt_capacity(text: str) -> Any:
    """A capacity of the file format from text: JSON, "0.1,0.9", "0:0.1 4:0.9" or "3"."""
    text = visible(text)
    if text.lower().removeprefix("+") in ("unlimited", "inf", "infinity", "\u221e"):
        return "unlimited"
    if text.startswith("{"):
        return parse_json(text)
    bracketed = text[:1] + text[-1:] in ("[]", "()")
    inner = re.sub(r" ?([:=]) ?", ":", " ".join((text[1:-1] if bracketed else text).split()))
    # With semicolons or spaces between the entries, a comma between digits is a decimal one.
    between = r" ?; ?" if ";" in inner else r",? " if " " in inner else ","
    if between != "," and "." in inner:
        between = r" ?[,;] ?| "
    parts = re.split(between, inner.replace(" %", "%"))
    if any(re.fullmatch(r"0[0-9]+", part) for part in parts[1:]):
        raise InputError(f"{shown(text)} is ambiguous; write a list as 0.1,0.9 and 1000 as 1000")
    numerals = Numerals(usual=".")
    if all(":" in part for part in parts):
        pairs = [part.split(":", 1) for part in parts]
        if len(dict(pairs)) < len(pairs):
            raise InputError(f"{shown(text)} gives a level twice")
        return {key: numerals.read(value, chance=True) for key, value in pairs}
    if len(parts) == 1 and not bracketed:
        return numerals.read(parts[0])
    return [numerals.read(part.strip('"'), chance=True) for part in parts]


def spelt_flag(value: Any) -> bool:
    """True or false, as a cell or a graph attribute has it."""
    word = str(value).strip().lower()
    if word in ("true", "yes", "y", "1", "1.0", "directed", "wahr", "vrai", "verdadero"):
        return True
    if word in ("false", "no", "n", "0", "0.0", "undirected", "falsch", "faux", "falso"):
        return False
    raise InputError(f"expected true or false, got {shown(value)}")


def are_dotted(cells: Iterable[str]) -> bool:
    """Whether there are ids such as 2.1, among which 2.0 is a name and not a spoilt 2."""
    return any(_DOTTED.fullmatch(cell) for cell in cells)


def spelt_id(cell: str, dotted: bool = False) -> str:
    """An id, undoing what a spreadsheet or numpy does to whole numbers: 7.0 is 7."""
    if isinstance(cell, Dated):
        raise InputError(f"Excel has turned an id into the date {cell}; format the column as text")
    if _SHEET_ERROR.fullmatch(cell):
        raise InputError(f"the cell holds the spreadsheet error {shown(cell)}")
    if not dotted and (floated := _FLOATED.fullmatch(cell)):
        number = Decimal(floated[1] or cell)
        if number == int(number):
            return format(number.to_integral_value(), "f")
    return str(cell)

"""What the heading of a column means."""

import re
import shlex
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from flowcert.models.components import OF_SLOTS
from flowcert.models.errors import InputError, shown, unknown
from flowcert.models.files.numerals import spelt_id
from flowcert.models.values import MAX_WHOLE

_NAMES = {
    "id": "id # no nr number component component_id edge edge_id arc link link_id node node_id an",
    "from": "from source src start tail origin u from_node source_node start_node node1 node_1",
    "to": "to target dst sink end head destination v to_node target_node end_node node2 node_2",
    "capacity": "capacity capacities level capacity_level",
    "probability": "probability probabilities prob pr p",
    "cost": "cost costs unit_cost cost_per_unit",
    "weight": "weight weights",
    "lead_time": "lead_time leadtime",
    "availability": "availability",
    "reliability": "reliability",
    "directed": "directed",
    "units": "units",
    "size": "size",
    "name": "name label",
    "remark": "note notes comment comments remark remarks description sum total",
}
# These are apart, since many tables and graphs have a length or a price that is not meant for us.
_PRICED_NAMES = {
    "price": "price prices unit_price purchase_price",
    "stock": "stock in_stock",
    "length": "length lengths",
    "candidates": "candidates candidate",
    "copies": "copies",
    "min_copies": "min_copies min._copies minimum_copies copies_min least_copies",
    "max_copies": "max_copies max._copies maximum_copies copies_max most_copies",
}
COPY_ENDS = ("min_copies", "max_copies")
SLOT_KEYS = (*OF_SLOTS, *COPY_ENDS)
OF_CURVES = ("demand", "duration")
CHANCES = ("level", "probability", "availability", "reliability")
# The names of a node's coordinates, the surest first.
AXES = {
    "x": ("longitude", "lon", "lng", "long", "x", "x_coord", "easting"),
    "y": ("latitude", "lat", "y", "y_coord", "northing"),
}
_LOOKS = {
    "availability": re.compile(r"avail|reliab|prob|uptime|surviv|^pr?$|(?:^|_)p_?(?:up|ok|work)"),
    "failure": re.compile(r"unavail|unreliab|fail|outage|down|mt[bt][fr]|^q$"),
    "capacity": re.compile(
        r"capac|bandwidth|throughput|rating|link_?speed|^speed$|max_?flow|^lanes$"
        r"|(?:^|_)(?:cap|bw|rate_?[abc]?|mva|mw|[kmgt]bps|[sp]_nom)(?:_|$)"
    ),
}
_MEANINGS = {name: key for key, names in _NAMES.items() for name in names.split()}
_PRICED = {name: key for key, names in _PRICED_NAMES.items() for name in names.split()}
_USES = re.compile(r"uses(?: ?[:.] ?|[ _](?![(\[]))(.+)|uses ?[(\[](.+?)[)\]].*", re.IGNORECASE)
_LEVEL = re.compile(
    r"(?:(?:p|pr|prob|probability|cap|capacity|level)[ _]?[(\[=]?(?:[a-z]{1,8} ?= ?)?)?"
    r"([0-9]{1,16})(?:[.,]0{1,2})?[)\]]?(?: ?[kmgt](?:bps|b/s|bit/s|b|w))?\**"
)
_UNIT = re.compile(r"(.+?) ?[(\[]([^()\[\]]*)[)\]]\**")
_BY_COMMODITY = re.compile(r"(cost|weight) ?[:.] ?(.+)", re.IGNORECASE)
# Lin's w_i^1 and c_i^{2}, also as they are once a paste has lost the markup.
_NUMBERED = re.compile(r"([wc])_?i?\^?([1-9][0-9]{0,3})\**")


class Column(NamedTuple):
    """`key` is a key of the file format, or "level", "probability", "units", "size" and the like.

    `of` is the level of a "level", the commodity of a cost or weight, or the name of a use.
    """

    key: str
    of: int | str | None = None
    percent: bool = False


def simplified(heading: str) -> str:
    """A heading without its letter case, unit, markup and punctuation."""
    text = _unmarked(heading)
    if unit := _UNIT.fullmatch(text):
        text = unit[1]
    return re.sub(r"[ _-]+", "_", text.rstrip(" .:*%"))


def meaning(heading: str, commodities: Sequence[str] = ()) -> Column | None:
    """The column that a heading announces, if it is a known one."""
    if len(heading) > 200:
        return None
    if rate := _BY_COMMODITY.fullmatch(heading):
        return Column(rate[1].lower(), rate[2])
    text, name = _unmarked(heading), simplified(heading)
    percent = in_percent(text)
    for spelling in (spelt_id(text) if text[:1].isdigit() else text, name):
        if (level := _LEVEL.fullmatch(spelling)) and int(level[1]) <= MAX_WHOLE:
            return Column("level", int(level[1]), percent)
    if numbered := _NUMBERED.fullmatch(text):
        key, number = "weight" if numbered[1] == "w" else "cost", numbered[2]
        if number not in commodities and int(number) <= len(commodities):
            return Column(key, commodities[int(number) - 1])
        return Column(key, number)
    if name in ("cost", "weight") and (unit := _UNIT.fullmatch(heading)):
        for commodity in commodities:
            if commodity.casefold() == unit[2].strip().casefold():
                return Column(name, commodity)
    if name in _MEANINGS:
        key = _MEANINGS[name]
        return Column(key, None, percent and key in CHANCES)
    return Column("id") if re.fullmatch(r"no\._[a-z]", name) else None


def priced_meaning(heading: str, limited: Sequence[str] = ()) -> Column | None:
    """The same for the columns of prices and selection. A use is spelt as a limit names it."""
    if len(heading) > 200:
        return None
    if uses := _USES.fullmatch(" ".join(heading.split())):
        name = (uses[1] or uses[2]).strip()
        bare = unit[1] if (unit := _UNIT.fullmatch(name)) else name
        alike = (x for y in (name, bare) for x in limited if x.casefold() == y.casefold())
        return Column("uses", name if name in limited else next(alike, bare))
    name = simplified(heading)
    if name == "copies" and (end := re.search(r"\b(min|max)", heading, re.IGNORECASE)):
        name = f"{end[1].lower()}_copies"
    return Column(_PRICED[name]) if name in _PRICED else None


def in_percent(heading: str) -> bool:
    return re.search(r"%|percent|(?<![a-z])pct", heading, re.IGNORECASE) is not None


def is_same(heading: str, wanted: str) -> bool:
    """Whether this is the heading that a user typed, who may leave out its unit."""
    return _unmarked(heading) == _unmarked(wanted) or (
        bool(name := simplified(heading)) and name == re.sub(r"[ _-]+", "_", _unmarked(wanted))
    )


def named(name: str, heading: str, commodities: Sequence[str] = ()) -> Column:
    """The column that `--column NAME=HEADING` makes of a heading."""
    axis = axis_of(name)
    column = Column(axis) if axis else meaning(name, commodities) or priced_meaning(name)
    column = Column(name) if name in OF_CURVES else column
    if column is None:
        names = [*list(_NAMES)[:-1], *AXES, *_PRICED_NAMES, "uses:NAME", *OF_CURVES]
        raise InputError(unknown("name", name, names), "--column")
    key = "availability" if column.key == "reliability" else column.key
    return Column(key, column.of, key in CHANCES and (column.percent or in_percent(heading)))


def axis_of(heading: str) -> str:
    return next((axis for axis, names in AXES.items() if simplified(heading) in names), "")


def advice(heading: str, like: str = "") -> str:
    """What to say of unused data, if its heading looks like a probability's or a capacity's."""
    name = simplified(heading)
    if _LOOKS["failure"].search(name):
        return f"{shown(heading)} is unused; give the chance of being up as 'availability'"
    like = next((key for key, look in _LOOKS.items() if look.search(name)), like)
    flag = shlex.quote(f"{like}={heading[:60]}" if heading.isprintable() else f"{like}=...")
    return like and f"{shown(heading)} is unused; if it is the {like}, give --column {flag}"


def _unmarked(heading: str) -> str:
    text = " ".join(re.sub(r"</?[a-z]+>|[${}]", "", heading[:200].casefold()).split())
    text = unicodedata.normalize("NFKC", text)
    return re.sub(r"^# ?(?=[a-z])", "", text)

"""An instance of format 1, as members that each take one of their choices."""

import math
from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import accumulate, combinations_with_replacement, product
from typing import Any, NamedTuple

from .limits import MAX_CHOICES, MAX_MEMBERS, MAX_NAMES, MAX_WHOLE, Work, within
from .reading import flag, listed, mapping, name, number, probability, record, require, shown, whole

# What an amount is of: ("cost", commodity), ("weight", commodity), ("uses", name), or these two.
Key = tuple[str, str | None]
PRICE: Key = ("price", None)
LEAD_TIME: Key = ("lead_time", None)
ZERO, ONE = Fraction(0), Fraction(1)
# Above every level and threshold. All greater loads count as this, and only "unlimited" has it.
ENDLESS = MAX_WHOLE + 1
MAX_UNITS, MAX_LEVELS, MAX_BITS = 2000, 10_000, 160_000
_ATTRIBUTES = "capacity cost weight lead_time availability"
_PROBLEMS = {
    "assignment": ("kind edge_components", "node_components price_limit limits target"),
    "selection": ("kind components", "mix price_limit limits target"),
    "capacity": ("kind target", "max_units"),
}


class Capacity:
    """Each level is as likely as its share of the total odds."""

    def __init__(self, odds: dict[int, int]) -> None:
        self.odds = {level: odds[level] for level in sorted(odds) if odds[level]}
        self.levels = list(self.odds)
        self._tails = [*accumulate(reversed(self.odds.values()), initial=0)][::-1]
        self.total, self.top = self._tails[0], self.levels[-1]

    def reaching(self, load: int) -> int:
        """The odds of a capacity of at least `load`."""
        return self._tails[bisect_left(self.levels, load)]

    def plus(self, other: "Capacity", enough: int, work: Work) -> "Capacity":
        """The sum of two independent capacities, of which no more than `enough` is of use."""
        if ENDLESS in (self.top, other.top):
            return UNLIMITED
        work.multiply(2 * len(self.odds) * len(other.odds) + 20, self.total.bit_length() + other.total.bit_length())
        odds = Counter[int]()
        for (level, share), (more, other_share) in product(self.odds.items(), other.odds.items()):
            odds[min(level + more, enough)] += share * other_share
        within(len(odds), MAX_LEVELS, "levels of a capacity")
        return Capacity(odds)


NOTHING, UNLIMITED = Capacity({0: 1}), Capacity({ENDLESS: 1})


def binomial(units: int, availability: Fraction, size: int, work: Work) -> Capacity:
    up, total = availability.as_integer_ratio()
    if up in (0, total):
        return Capacity({up * units * size: 1})
    within(units * total.bit_length(), MAX_BITS, "bits in a probability")
    work.spend((units + 10) * (1 + units * total.bit_length() / 100))
    odds = [(total - up) ** units]
    for k in range(units):
        odds.append(odds[k] * ((units - k) * up) // ((k + 1) * (total - up)))
    return Capacity({k * size: share for k, share in enumerate(odds)})


def read_capacity(given: Any, availability: Fraction, work: Work) -> Capacity:
    """Any form of the instance format. The availability acts only on a single figure."""
    if isinstance(given, dict) and "units" in given:
        record(given, "a binomial", "units availability", "size")
        units = whole(given["units"], "units", most=MAX_UNITS)
        size = whole(given.get("size", 1), "size", 1, MAX_WHOLE // max(units, 1))
        return binomial(units, probability(given["availability"], "availability"), size, work)
    if isinstance(given, dict | list):
        return _by_level(given if isinstance(given, dict) else dict(enumerate(given)), work)
    if given == "unlimited" or (isinstance(given, float | Decimal) and given == math.inf):
        return UNLIMITED if availability == 1 else binomial(1, availability, MAX_WHOLE, work)
    rating = whole(given, "a capacity")
    return binomial(1, availability, rating, work) if rating else NOTHING


def _by_level(given: dict[Any, Any], work: Work) -> Capacity:
    within(len(given), MAX_LEVELS, "levels of a capacity")
    work.spend(15 * len(given))
    chances = {whole(key, "a level"): number(x, "a probability") for key, x in given.items()}
    require(len(chances) == len(given), "a level is given twice")
    scale = 1
    for chance in chances.values():
        scale = math.lcm(scale, chance.denominator)
        within(scale.bit_length(), MAX_BITS, "bits in a probability")
    work.multiply(len(chances), scale.bit_length())
    odds = {level: x.numerator * (scale // x.denominator) for level, x in chances.items()}
    require(abs(sum(odds.values()) - scale) * 10**6 <= scale, "probabilities must sum to 1")
    return Capacity(odds)


class Choice(NamedTuple):
    capacity: Capacity
    amounts: dict[Key, Fraction]
    stock: int = 1


@dataclass
class Member:
    """An edge, a listed node, or the demand curve, whose id is None. If it is no slot, its one choice is None."""

    id: str | None
    choices: dict[Any, Choice]
    length: Fraction = ONE


class Commodity(NamedTuple):
    id: str
    supply: dict[str, int | None]
    demand: dict[str, int]


class Instance:
    """Members are the edges, then the listed nodes, then any demand curve."""

    def __init__(self, data: Any, work: Work) -> None:
        optional = "format name description nodes edge_defaults node_defaults budget deadline positions node_names"
        record(data, "the instance", "directed edges commodities problem", optional)
        require(whole(data.get("format", 1), "format") == 1, "the instance's format must be 1")
        self._work, self._denominator = work, 1
        self.budget, self.deadline = self._limit(data, "budget"), self._limit(data, "deadline")
        problem = self._read_problem(data["problem"])
        self.curve: dict[int, Fraction] = {}
        self._read_commodities(listed(data["commodities"], "commodities"))
        self.costs: list[Key] = [("cost", c.id) for c in self.commodities]
        self.weights: list[Key] = [("weight", c.id) for c in self.commodities]
        self.keys = list(dict.fromkeys([PRICE, LEAD_TIME, *self.costs, *self.weights, *self.limits]))

        parts = self._read_graph(data)
        self.members = [Member(name(x["id"]), {None: self._choice(x)}, self._amount(x.get("length", 1))) for x in parts]
        require(len({m.id for m in self.members}) == len(parts), "an edge's or node's id is reused")
        self.catalogs: list[list[int]] = []  # The slots of each, which share their `choices`
        if self.kind == "assignment":
            self._read_assignment(problem)
        elif self.kind == "selection":
            self._read_selection(problem, parts)
        else:
            self._read_capacity_problem(problem, parts)
        for member, part in zip(self.members, parts, strict=True):
            require(None not in member.choices or self._has_capacity(part), "{} needs a capacity", member.id)
        if self.curve:
            scale = math.lcm(*(duration.denominator for duration in self.curve.values()))
            odds = {n: int(self.curve[d] * scale) for n, d in enumerate(sorted(self.curve)[::-1])}
            self.members.append(Member(None, {None: Choice(Capacity(odds), dict.fromkeys(self.keys, ZERO))}))

    def give_units(self, edge: int, options: range) -> None:
        """Set the choices of an edge in a capacity problem."""
        amounts = next(iter(self.members[edge].choices.values())).amounts
        capacities = {n: binomial(n, self._up[edge], 1, self._work) for n in options}
        self.members[edge].choices = {n: Choice(x, amounts | {PRICE: Fraction(n)}) for n, x in capacities.items()}

    def _amount(self, given: Any, what: str = "length") -> Fraction:
        """A number that will be added to others, so their common denominator must be moderate."""
        value = number(given, what)
        self._denominator = math.lcm(self._denominator, value.denominator)
        within(self._denominator.bit_length(), 4096, "bits in the amounts' common denominator")
        self._work.spend(5)
        return value

    def _limit(self, data: dict[str, Any], key: str) -> Fraction | None:
        return None if data.get(key) is None else self._amount(data[key], key)

    def _by_name(self, given: Any, what: str) -> dict[str, Fraction]:
        return {name(key): self._amount(x, what) for key, x in mapping(given, what).items()}

    def _read_problem(self, given: Any) -> dict[str, Any]:
        kind = given.get("kind") if isinstance(given, dict) else None
        require(kind in list(_PROBLEMS), "proofs are for assignment, selection and capacity problems only")
        self.kind, problem = str(kind), {key: value for key, value in given.items() if value is not None}
        record(problem, "the problem", *_PROBLEMS[self.kind])
        self.target = probability(problem["target"], "target") if "target" in problem else None
        named = self._by_name(problem.get("limits", {}), "limits")
        within(len(named), MAX_NAMES, "limits")
        self.limits: dict[Key, Fraction] = {("uses", key): x for key, x in named.items()}
        if (price := self._limit(problem, "price_limit")) is not None:
            self.limits[PRICE] = price
        return problem

    def _read_commodities(self, items: list[Any]) -> None:
        within(len(items), MAX_NAMES, "commodities")
        self.commodities = [self._commodity(item) for item in items]
        self.demand = sum(sum(c.demand.values()) for c in self.commodities)
        within(self.demand, MAX_WHOLE, "units of demand")
        require(self.demand, "the demand is 0")
        require(len({c.id for c in self.commodities}) == len(items), "a commodity's id is reused")
        self.curve = self.curve if len(self.curve) > 1 else {}
        require(not self.curve or (len(items) == 1 and self.kind != "capacity"), "there can be no demand curve here")

    def _commodity(self, item: Any) -> Commodity:
        item = {key: x for key, x in mapping(item, "a commodity").items() if x is not None}
        start = "supply" if "supply" in item else "source"
        if "demand_curve" in item:
            record(item, "a commodity", f"id {start} sink demand_curve")
            given = mapping(item["demand_curve"], "demand_curve")
            curve = {whole(d, "a demand"): self._amount(x, "a duration") for d, x in given.items()}
            require(len(curve) == len(given), "a demand of the curve is given twice")
            curve = {demand: duration for demand, duration in curve.items() if duration}
            require(curve and len(self.curve) < 2, "this demand curve is empty, or a second one")
            self.curve, wanted = curve, {name(item["sink"]): max(curve)}
        elif isinstance(item.get("demand"), dict):
            wanted = record(item, "a commodity", f"id {start} demand")["demand"]
        else:
            record(item, "a commodity", f"id {start} sink demand")
            wanted = {name(item["sink"]): item["demand"]}
        offered = item["supply"] if start == "supply" else {name(item["source"]): None}
        within(len(mapping(offered, "supply")) + len(wanted), MAX_MEMBERS, "terminals")
        supply = {name(v): None if x in (None, "unlimited") else whole(x, "a supply") for v, x in offered.items()}
        demand = {name(node): whole(units, "a demand") for node, units in wanted.items()}
        require(supply and demand and not supply.keys() & demand.keys(), "a commodity needs sources and other sinks")
        require(len(supply) + len(demand) == 2 or self.deadline is None, "a deadline needs one source and one sink")
        return Commodity(name(item["id"]), supply, demand)

    def _read_graph(self, data: dict[str, Any]) -> list[dict[str, Any]]:
        """Returns the edges and the listed nodes, with their defaults filled in."""
        keys = _ATTRIBUTES + " length" + (" candidates copies" if self.kind == "selection" else "")

        def filled(role: str, required: str, optional: str) -> list[dict[str, Any]]:
            items, defaults = data.get(f"{role}s"), data.get(f"{role}_defaults")
            items = listed([] if items is None else items, f"'{role}s'")
            defaults = record({} if defaults is None else defaults, "the defaults", "", optional)
            return [defaults | record(x, f"each {role}", required, optional) for x in items]

        edges, nodes = filled("edge", "id from to", f"{keys} directed"), filled("node", "id", keys)
        require(edges, "the instance has no edges")
        within(len(edges) + len(nodes), MAX_MEMBERS, "edges and listed nodes")
        directed = flag(data["directed"], "directed")
        self.edges = [(name(x["from"]), name(x["to"]), flag(x.get("directed", directed), "directed")) for x in edges]
        self.nodes = {name(x["id"]): m for m, x in enumerate(nodes, len(edges))}
        ends = {end for edge in self.edges for end in edge[:2]}
        unknown = {node for c in self.commodities for node in (*c.supply, *c.demand)} - ends - self.nodes.keys()
        require(not unknown, "there are no nodes {}", sorted(unknown))
        # A node that states no capacity, and cannot fail, never limits flow.
        return edges + [{"capacity": "unlimited"} | x if _availability(x) == 1 else x for x in nodes]

    def _choice(self, part: dict[str, Any]) -> Choice:
        """What an edge, a node or an entry of a catalog brings."""
        self._work.spend(30 + len(self.keys))
        amounts = {key: self._amount(part.get(key[0], 0), key[0]) for key in (PRICE, LEAD_TIME)}
        ids = [commodity.id for commodity in self.commodities]
        for of, default in (("cost", ZERO), ("weight", ONE)):
            given = part.get(of, int(default))
            rates = self._by_name(given if type(given) is dict else dict.fromkeys(ids, given), of)
            require(rates.keys() <= set(ids), f"a {of} names an unknown commodity")
            amounts |= {(of, c): rates.get(c, default) for c in ids}
        uses = self._by_name(part.get("uses", {}), "uses")
        amounts |= {key: uses.get(str(key[1]), ZERO) for key in self.limits if key != PRICE}
        stock = MAX_WHOLE if part.get("stock") == "unlimited" else whole(part.get("stock", 1), "stock")
        return Choice(read_capacity(part.get("capacity", 1), _availability(part), self._work), amounts, stock)

    def _entries(self, problem: dict[str, Any], key: str) -> dict[str, Choice]:
        items = listed(problem[key], f"'{key}'")
        within(len(items), MAX_CHOICES, "entries in a catalog")
        for item in items:
            record(item, "an entry of a catalog", "id", f"{_ATTRIBUTES} price uses stock")
            require(self._has_capacity(item), "an entry needs a capacity")
            endless = item.get("stock", "unlimited") == "unlimited"
            require(endless or self.kind == "assignment", "a selection has no limit on stock")
        entries = {name(item["id"]): self._choice(item) for item in items}
        require(len(entries) == len(items), "an entry's id is reused")
        return entries

    def _read_assignment(self, problem: dict[str, Any]) -> None:
        edges, nodes = list(range(len(self.edges))), list(self.nodes.values())
        for key, slots in (("edge_components", edges), ("node_components", nodes)):
            if key in problem and slots:
                choices = {id: x for id, x in self._entries(problem, key).items() if x.stock}
                require(sum(x.stock for x in choices.values()) >= len(slots), f"too few {key}")
                self.catalogs.append(slots)
                for m in slots:
                    self.members[m].choices = choices

    def _read_selection(self, problem: dict[str, Any], parts: list[dict[str, Any]]) -> None:
        entries, mix = self._entries(problem, "components"), flag(problem.get("mix", True), "mix")
        for m, part in enumerate(parts):
            if not (ids := sorted(map(name, listed(part.get("candidates", []), "candidates")))):
                continue
            require(len(entries.keys() & ids) == len(ids), "a candidate is unknown or given twice")
            copies = listed(part.get("copies", [1, 1]), "copies", 2)
            least = whole(copies[0], "copies", 0, MAX_UNITS)
            most = whole(copies[1], "copies", least, MAX_UNITS)
            count = math.comb(len(ids) + most, most) if mix else 1 + len(ids) * most
            within(count, MAX_CHOICES, f"options for the slot {shown(part['id'])}")
            # Each option is a smaller one and one more element.
            own = self.members[m].choices[None].amounts
            options: dict[tuple[str, ...], Choice] = {(): Choice(NOTHING, own)}
            load = math.ceil(self.demand * max(ONE, *(own[key] for key in self.weights)))
            enough = min(load, MAX_WHOLE) if self.deadline is None else MAX_WHOLE
            for n in range(1, most + 1):
                for key in combinations_with_replacement(ids, n) if mix else [(x,) * n for x in ids]:
                    fewer, entry = options[key[:-1]], entries[key[-1]]
                    bought = {of: fewer.amounts[of] + entry.amounts[of] for of in {PRICE, *self.limits}}
                    options[key] = Choice(fewer.capacity.plus(entry.capacity, enough, self._work), own | bought)
                    self._work.spend(10 + n / 10 + 3 * len(self.keys))
            self.members[m].choices = {key: x for key, x in options.items() if len(key) >= least}
            self.catalogs.append([m])
        require(self.catalogs, "no edge or listed node has candidates")

    def _read_capacity_problem(self, problem: dict[str, Any], parts: list[dict[str, Any]]) -> None:
        """Every edge gets the most units for now: its true choices depend on the flows."""
        edges = parts[: len(self.edges)]
        require(all("availability" in edge for edge in edges), "every edge needs an availability")
        self._up = [_availability(edge) for edge in edges]
        self.most_units = whole(problem.get("max_units", self.demand), "max_units", 1, MAX_UNITS)
        for m in range(len(edges)):
            self.give_units(m, range(self.most_units, self.most_units + 1))
            self.members[m].length = ONE
            self.catalogs.append([m])

    def _has_capacity(self, part: dict[str, Any]) -> bool:
        """An availability alone stands for one unit, which flowcert allows only for a demand of 1."""
        return "capacity" in part or ("availability" in part and self.demand == 1)


def _availability(part: dict[str, Any]) -> Fraction:
    return probability(part.get("availability", 1), "availability")

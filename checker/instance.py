"""An instance of format 1, as members that each take one of their choices."""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

from . import limits
from .capacity import MAX_UNITS, NOTHING, Capacity, binomial, read_capacity
from .limits import MAX_WHOLE, Rejected, Work, require, within
from .reading import flag, listed, mapping, name, number, probability, record, shown, whole

# What an amount is of: ("cost", commodity), ("weight", commodity), ("uses", name), or these two.
Key = tuple[str, str | None]
PRICE: Key = ("price", None)
LEAD_TIME: Key = ("lead_time", None)
ZERO, ONE = Fraction(0), Fraction(1)

_ATTRIBUTES = "capacity cost weight lead_time availability"
_PROBLEMS = {
    "assignment": ("kind edge_components", "node_components price_limit limits target"),
    "selection": ("kind components", "mix price_limit limits target"),
    "capacity": ("kind target", "max_units"),
}


class Choice(NamedTuple):
    capacity: Capacity
    amounts: dict[Key, Fraction]
    stock: int = 1
    unrated: bool = False  # It states only an availability.


@dataclass
class Member:
    """An edge, a listed node, or the demand curve, whose id is None.

    One that is no slot has a single choice, None. The slots of a catalog share their `choices`.
    """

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
        optional = "format name description nodes edge_defaults node_defaults budget deadline"
        optional += " positions node_names problem"
        record(data, "the instance", "directed edges commodities", optional)
        require(whole(data.get("format", 1), "format") == 1, "the instance's format must be 1")
        self._work, self._denominator = work, 1
        self.budget, self.deadline = self._limit(data, "budget"), self._limit(data, "deadline")
        problem = self._read_problem(data.get("problem"))
        self.curve: dict[int, Fraction] = {}
        self._read_commodities(listed(data["commodities"], "commodities"))
        self.costs: list[Key] = [("cost", c.id) for c in self.commodities]
        self.weights: list[Key] = [("weight", c.id) for c in self.commodities]
        self.keys = list(
            dict.fromkeys([PRICE, LEAD_TIME, *self.costs, *self.weights, *self.limits])
        )

        parts = self._read_graph(data)
        self.members = [
            Member(name(x["id"]), {None: self._choice(x)}, self._amount(x.get("length", 1)))
            for x in parts
        ]
        require(len({m.id for m in self.members}) == len(parts), "an edge's or node's id is reused")
        self.catalogs: list[list[int]] = []  # The slots of each
        if self.kind == "assignment":
            self._read_assignment(problem)
        elif self.kind == "selection":
            self._read_selection(problem, parts)
        else:
            self._read_capacity_problem(problem, parts)
        self._check_capacities(parts)
        if self.curve:
            scale = math.lcm(*(duration.denominator for duration in self.curve.values()))
            odds = {n: int(self.curve[d] * scale) for n, d in enumerate(sorted(self.curve)[::-1])}
            nothing = dict.fromkeys(self.keys, ZERO)
            self.members.append(Member(None, {None: Choice(Capacity(odds), nothing)}))

    def give_units(self, edge: int, options: range) -> None:
        """Set the choices of an edge in a capacity problem."""
        amounts = next(iter(self.members[edge].choices.values())).amounts
        self.members[edge].choices = {
            n: Choice(binomial(n, self._up[edge], 1, self._work), amounts | {PRICE: Fraction(n)})
            for n in options
        }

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
        if kind not in list(_PROBLEMS):
            raise Rejected("proofs are for assignment, selection and capacity problems only")
        self.kind = str(kind)
        problem = {key: value for key, value in given.items() if value is not None}
        record(problem, "the problem", *_PROBLEMS[self.kind])
        self.target = probability(problem["target"], "target") if "target" in problem else None
        named = self._by_name(problem.get("limits", {}), "limits")
        within(len(named), limits.MAX_NAMES, "limits")
        self.limits: dict[Key, Fraction] = {("uses", key): x for key, x in named.items()}
        if (price := self._limit(problem, "price_limit")) is not None:
            self.limits[PRICE] = price
        return problem

    def _read_commodities(self, items: list[Any]) -> None:
        within(len(items), limits.MAX_NAMES, "commodities")
        self.commodities = [self._commodity(item) for item in items]
        self.demand = sum(sum(c.demand.values()) for c in self.commodities)
        within(self.demand, MAX_WHOLE, "units of demand")
        require(self.demand, "the demand is 0")
        require(len({c.id for c in self.commodities}) == len(items), "a commodity's id is reused")
        if len(self.curve) == 1:
            self.curve = {}
        alone = len(items) == 1 and self.kind != "capacity"
        require(alone or not self.curve, "this instance cannot have a demand curve")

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
        within(len(mapping(offered, "supply")) + len(wanted), limits.MAX_MEMBERS, "terminals")
        supply = {
            name(node): None if units in (None, "unlimited") else whole(units, "a supply")
            for node, units in offered.items()
        }
        demand = {name(node): whole(units, "a demand") for node, units in wanted.items()}
        require(supply and demand, "a commodity needs a source and a sink")
        require(not supply.keys() & demand.keys(), "a node is both a source and a sink")
        one_pair = len(supply) + len(demand) == 2
        require(one_pair or self.deadline is None, "a deadline needs one source and one sink")
        return Commodity(name(item["id"]), supply, demand)

    def _read_graph(self, data: dict[str, Any]) -> list[dict[str, Any]]:
        """Returns the edges and the listed nodes, with their defaults filled in."""
        keys = _ATTRIBUTES + " length" + (" candidates copies" if self.kind == "selection" else "")

        def filled(role: str, required: str, optional: str) -> list[dict[str, Any]]:
            items, defaults = data.get(f"{role}s"), data.get(f"{role}_defaults")
            items = listed([] if items is None else items, f"'{role}s'")
            within(len(items), limits.MAX_MEMBERS, f"{role}s")
            defaults = record({} if defaults is None else defaults, "the defaults", "", optional)
            return [defaults | record(x, f"each {role}", required, optional) for x in items]

        edges, nodes = filled("edge", "id from to", f"{keys} directed"), filled("node", "id", keys)
        require(edges, "the instance has no edges")
        within(len(edges) + len(nodes), limits.MAX_MEMBERS, "edges and listed nodes")
        directed = flag(data["directed"], "directed")
        self.edges = [
            (name(x["from"]), name(x["to"]), flag(x.get("directed", directed), "directed"))
            for x in edges
        ]
        self.nodes = {name(x["id"]): m for m, x in enumerate(nodes, len(edges))}
        known = {end for edge in self.edges for end in edge[:2]} | self.nodes.keys()
        for commodity in self.commodities:
            for node in (*commodity.supply, *commodity.demand):
                require(node in known, f"there is no node {shown(node)}")
        for node in nodes:
            if "capacity" not in node and _availability(node) == 1:
                node["capacity"] = "unlimited"
        return edges + nodes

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
        stock = part.get("stock", 1)
        stock = MAX_WHOLE if stock == "unlimited" else whole(stock, "stock")
        capacity = read_capacity(part.get("capacity", 1), _availability(part), self._work)
        return Choice(capacity, amounts, stock, "capacity" not in part)

    def _entries(self, problem: dict[str, Any], key: str) -> dict[str, Choice]:
        items = listed(problem[key], f"'{key}'")
        within(len(items), limits.MAX_CHOICES, "entries in a catalog")
        for item in items:
            record(item, "an entry of a catalog", "id", f"{_ATTRIBUTES} price uses stock")
            require(item.keys() & {"capacity", "availability"}, "an entry needs a capacity")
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
            within(count, limits.MAX_CHOICES, f"options for the slot {shown(part['id'])}")
            # Each option is a smaller one and one more element.
            own = self.members[m].choices[None].amounts
            options: dict[tuple[str, ...], Choice] = {(): Choice(NOTHING, own)}
            enough = self._greatest_load(own)
            for n in range(1, most + 1):
                for key in (
                    combinations_with_replacement(ids, n) if mix else [(x,) * n for x in ids]
                ):
                    options[key] = self._beside(options[key[:-1]], entries[key[-1]], enough)
                    self._work.spend(10 + n / 10 + 3 * len(self.keys))
            self.members[m].choices = {key: x for key, x in options.items() if len(key) >= least}
            self.catalogs.append([m])
        require(self.catalogs, "no edge or listed node has candidates")

    def _greatest_load(self, amounts: dict[Key, Fraction]) -> int:
        if self.deadline is not None:
            return MAX_WHOLE
        load = self.demand * max(ONE, *(amounts[key] for key in self.weights))
        return min(math.ceil(load), MAX_WHOLE)

    def _beside(self, option: Choice, entry: Choice, enough: int) -> Choice:
        bought = {key: option.amounts[key] + entry.amounts[key] for key in {PRICE, *self.limits}}
        capacity = option.capacity.plus(entry.capacity, enough, self._work)
        return Choice(capacity, option.amounts | bought, 1, option.unrated or entry.unrated)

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

    def _check_capacities(self, parts: list[dict[str, Any]]) -> None:
        """An availability alone stands for one unit, which is right only if no load is above 1."""
        for member, part in zip(self.members, parts, strict=True):
            stated = None not in member.choices or part.keys() & {"capacity", "availability"}
            require(stated, f"{shown(member.id)} needs a capacity")
        self._work.spend(sum(len(member.choices) for member in self.members))
        choices = [x for member in self.members for x in member.choices.values()]
        if unrated := [x for x in choices if x.unrated]:
            active = [("weight", c.id) for c in self.commodities if any(c.demand.values())]
            light = self.demand == 1 and all(x.amounts[active[0]] <= 1 for x in unrated)
            if self.deadline is not None:
                times = [self.deadline, *(x.amounts[LEAD_TIME] for x in choices)]
                light = light and all(time.denominator == 1 for time in times)
            require(light, "an availability without a capacity is enough only for loads of 1")


def _availability(part: dict[str, Any]) -> Fraction:
    return probability(part.get("availability", 1), "availability")

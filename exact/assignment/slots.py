"""The slots of an assignment problem, the components that may fill them, and designs as arrays."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flowcert.exact.assignment.stock import count_fillings, draw_fillings, fillings
from flowcert.exact.graph.scaling import whole_multiples
from flowcert.exact.runtime import support
from flowcert.models.capacity import Capacity
from flowcert.models.components import Component
from flowcert.models.errors import InputError, shown, unknown
from flowcert.models.network import Network, changed
from flowcert.models.problems import AssignmentProblem


class Part(NamedTuple):
    """The slots that draw on one catalog, and that catalog's rows in `Slots.entries`."""

    slots: range
    entries: range


class Slots:
    """The slots are the first components of the network: its edges, then perhaps its nodes.

    `entries` holds the edge catalog, the node catalog, and then the nodes that are not slots. A
    catalog's entry has a row for each piece of its stock, so no design takes a row twice. As an
    array, a design is `picks`: the row of `entries` for every component of the network.

    A demand curve adds one last fixed component, the `relief`. Its capacity is the amount by which
    the demand of the moment is below the greatest, and a flow for a lower demand needs that much.

    An evaluator lists at most `most_flows`. If there are more, it raises TooManyFlows, unless it is
    `restricted`: then it does with some, and its reliabilities are lower bounds.
    """

    def __init__(
        self, network: Network, most_flows: float = math.inf, restricted: bool = False
    ) -> None:
        problem = network.problem
        if not isinstance(problem, AssignmentProblem):
            raise InputError("the instance poses no assignment problem")
        support.ASSIGNMENT.require(network)
        self.network, self.most_flows, self.restricted = network, most_flows, restricted
        self.ids = tuple(slot.id for slot in problem.supplies(network))
        self.problem, edges = problem, len(network.edges)
        catalogs = (
            (range(edges), problem.edge_components),
            (range(edges, len(self.ids)), problem.node_components or ()),
        )
        entries, parts = list[Component](), []
        self.catalogs: list[dict[str, Component]] = []
        self.pieces: list[dict[str, range]] = []
        for places, catalog in catalogs:
            if places:
                start, pieces = len(entries), {}
                for entry in catalog:
                    stock = entry.in_stock(len(places))
                    pieces[entry.id] = range(len(entries), len(entries) + stock)
                    entries += [entry] * stock
                parts.append(Part(places, range(start, len(entries))))
                self.catalogs.append({entry.id: entry for entry in catalog})
                self.pieces.append(pieces)
        fixed, self.relief = network.components[len(self.ids) :], None
        if len(network.steps) > 1:
            fixed, self.relief = (*fixed, _relief(network)), len(network.components)
        self.entries, self.parts = (*entries, *fixed), tuple(parts)
        self.fixed = range(len(entries), len(self.entries))
        self.width = len(self.ids) + len(fixed)
        # A node catalog without nodes has no slots, but its ids are known.
        self._known = dict.fromkeys(entry.id for entry in problem.entries())

    def choices(self, component: int) -> range:
        """The rows of `entries` that may stand at a component of the network."""
        for part in self.parts:
            if component in part.slots:
                return part.entries
        place = component - len(self.ids)
        return self.fixed[place : place + 1]

    def count(self) -> int:
        """The number of designs."""
        return math.prod(count_fillings(rows, len(part.slots)) for part, rows in self._stocks())

    def every(self) -> Iterator[tuple[int, ...]]:
        """Every design, lazily: `itertools.product` would list each part's fillings first."""
        (first, lines), *others = self._stocks()
        rest = tuple(self.fixed)
        for hubs in fillings(others[0][1], len(others[0][0].slots)) if others else [()]:
            tail = hubs + rest
            for rows in fillings(lines, len(first.slots)):
                yield rows + tail

    def _stocks(self) -> list[tuple[Part, list[range]]]:
        return [(p, list(own.values())) for p, own in zip(self.parts, self.pieces, strict=True)]

    def first(self) -> np.ndarray:
        """The design that takes each catalog's first components, in order."""
        rows = [row for part in self.parts for row in part.entries[: len(part.slots)]]
        return np.array([*rows, *self.fixed], np.int64)

    def random(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Evenly drawn designs, one per row."""
        picks = np.tile(self.first(), (count, 1))
        for (slots, _), rows in self._stocks():
            picks[:, slots.start : slots.stop] = draw_fillings(rows, len(slots), count, rng)
        return picks

    def check_ids(self, design: Mapping[str, str]) -> None:
        """Raise InputError for a slot or a component that the problem does not know."""
        slots = set(self.ids)
        for slot, name in design.items():
            if slot not in slots:
                raise InputError(unknown("slot", slot, self.ids))
            if name not in self._known:
                raise InputError(unknown("component", name, self._known), f"slot {shown(slot)}")

    def violations(self, design: Mapping[str, str]) -> list[str]:
        """The rules of slots and stock that a design of known ids breaks."""
        found = []
        for part, rows, kind in zip(self.parts, self.pieces, ("an edge", "a node"), strict=False):
            users: dict[str, list[str]] = {}
            for slot in self.ids[part.slots.start : part.slots.stop]:
                name = design.get(slot)
                if name is None:
                    found.append(f"slot {shown(slot)} has no component")
                elif name not in rows:
                    found.append(f"slot {shown(slot)} needs {kind} component, not {shown(name)}")
                else:
                    users.setdefault(name, []).append(slot)
            for name, where in users.items():
                if len(where) > (stock := len(rows[name])):
                    words = {0: "but is out of stock", 1: "more than once"}
                    excess = words.get(stock, f"more often than its stock of {stock}")
                    places = ", ".join(map(shown, where))
                    found.append(f"component {shown(name)} is used {excess}: in {places}")
        return found

    def chosen(self, design: Mapping[str, str]) -> list[Component] | None:
        """Each slot's entry, whatever the stock; None if a slot lacks one of its own type."""
        found = []
        for part, catalog in zip(self.parts, self.catalogs, strict=True):
            for slot in part.slots:
                if (entry := catalog.get(design.get(self.ids[slot], ""))) is None:
                    return None
                found.append(entry)
        return found

    def rows(self, design: Mapping[str, str]) -> np.ndarray | None:
        """Picks that may repeat a row, or None if a slot lacks an entry that is in stock at all."""
        picks = self.first()
        for part, pieces in zip(self.parts, self.pieces, strict=True):
            taken: dict[range, int] = {}
            for slot in part.slots:
                if not (rows := pieces.get(design.get(self.ids[slot], ""))):
                    return None
                taken[rows] = taken.get(rows, -1) + 1
                picks[slot] = rows[taken[rows] % len(rows)]
        return picks

    def picks(self, design: Mapping[str, str]) -> np.ndarray:
        """A legal design as an array. Raises InputError for any other."""
        self.check_ids(design)
        picks, violations = self.rows(design), self.violations(design)
        if picks is None or violations:
            raise InputError(violations[0])
        return picks

    def design(self, picks: np.ndarray) -> dict[str, str]:
        return {slot: self.entries[row].id for slot, row in zip(self.ids, picks, strict=False)}

    def built(self, picks: np.ndarray) -> Network:
        return self.filled([self.entries[row] for row in picks[: len(self.ids)]])

    def filled(self, chosen: Sequence[Component]) -> Network:
        """The network with each entry's attributes in its slot."""
        brought, parts = ("capacity", "cost", "weight", "lead_time"), self.network.components
        slots = [
            changed(slot, **{name: getattr(entry, name) for name in brought})
            for slot, entry in zip(parts, chosen, strict=False)
        ]
        return self.network.with_components([*slots, *parts[len(slots) :]])


def _relief(network: Network) -> Component:
    odds = whole_multiples([share for share, _ in network.steps])
    levels = [network.total_demand - step.total_demand for _, step in network.steps]
    return Component("relief", Capacity.from_odds(dict(zip(levels, odds, strict=True))))

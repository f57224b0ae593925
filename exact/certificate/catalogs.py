"""Each kind of problem as catalogs: slots, and the choices that may fill them."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

from flowcert.exact.capacity.rules import Rules
from flowcert.exact.runtime.watch import Watch
from flowcert.models.capacity import Capacity
from flowcert.models.components import Component, changed
from flowcert.models.network import Network
from flowcert.models.problems import AssignmentProblem, SelectionProblem
from flowcert.models.purchases import Bill


class Choice(NamedTuple):
    """`name` is what a design says, and `part` what then stands in the slot, with its price."""

    name: Any
    stock: int
    part: Component


class Catalog(NamedTuple):
    """`slots` are places in the network's components."""

    slots: Sequence[int]
    choices: list[Choice]


def catalogs_of(network: Network, watch: Watch) -> list[Catalog]:
    problem, edges = network.problem, len(network.edges)
    if isinstance(problem, AssignmentProblem):
        catalogs = [_entries(range(edges), problem.edge_components)]
        if problem.node_components is not None and network.nodes:
            nodes = range(edges, len(network.components))
            catalogs.append(_entries(nodes, problem.node_components))
        return catalogs
    if isinstance(problem, SelectionProblem):
        slots = [(i, slot) for i, slot in enumerate(network.components) if slot.candidates]
        return [Catalog([i], _options(problem, slot, watch)) for i, slot in slots]
    rules = Rules(network, watch)
    return [
        Catalog([i], [_units(edge, count) for count in range(rules.lows[i], rules.highs[i] + 1)])
        for i, edge in enumerate(network.edges)
    ]


def _entries(slots: range, entries: Sequence[Component]) -> Catalog:
    choices = (Choice(entry.id, entry.in_stock(len(slots)), entry) for entry in entries)
    return Catalog(slots, [choice for choice in choices if choice.stock])


def _options(problem: SelectionProblem, slot: Component, watch: Watch) -> list[Choice]:
    entries = {entry.id: entry for entry in problem.components}
    capacities: dict[tuple[str, ...], Capacity] = {(): Capacity.of(0)}
    (least, most), each, choices = slot.copies, changed(slot, length=Fraction(1)), []
    for count in range(most + 1):
        alike = dict.fromkeys((name,) * count for name in slot.candidates)
        for names in (
            combinations_with_replacement(slot.candidates, count) if problem.mix else alike
        ):
            watch.check()
            if names:
                capacities[names] = capacities[names[:-1]].plus(entries[names[-1]].distribution)
            if count >= least:
                bill = Bill.of((each, entries[name]) for name in names)
                part = changed(slot, capacity=capacities[names], price=bill.price, uses=bill.uses)
                choices.append(Choice(names, 1, part))
    return choices


def _units(edge: Component, count: int) -> Choice:
    capacity = Capacity.binomial(count, edge.availability or 0)
    return Choice(count, 1, changed(edge, capacity=capacity, price=Fraction(count)))

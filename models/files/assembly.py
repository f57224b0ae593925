"""Putting a network together from what was read, and saying what may have been misread."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from flowcert.models.components import Commodity, Component, Edge, Node, changed
from flowcert.models.errors import InputError, shown
from flowcert.models.files import directions
from flowcert.models.files.idle import note_idle_keys
from flowcert.models.files.options import Prices, ReadOptions, listed, note
from flowcert.models.files.records import ComponentBuilder
from flowcert.models.files.tables import Record
from flowcert.models.files.topology import Topology
from flowcert.models.network import Network
from flowcert.models.problems import CapacityProblem, SelectionProblem
from flowcert.models.variations import varied_parts


class Assembly:
    """One network on its way. `changes` are those of `vary`.

    They apply before it is checked, since another demand or problem may be what makes it whole.
    """

    def __init__(
        self, options: ReadOptions, file: str = "", changes: Mapping[str, Any] | None = None
    ) -> None:
        self.options, self.file, self.changes = options, file, changes or {}
        self.builder = ComponentBuilder(options)
        self.topology: Topology | None = None
        # Whether the edges were written for flowcert, and so are as they are meant.
        self.own_edges = False

    def use_prices(self, prices: Prices | None) -> None:
        """From here on, read what only an instance with prices means."""
        if prices is not None:
            self.options, self.builder.catalog = (
                replace(self.options, prices=prices),
                prices.catalog,
            )

    def network(
        self,
        edges: Sequence[Edge],
        commodities: Sequence[Commodity],
        nodes: Sequence[Node],
        **parts: Any,
    ) -> Network:
        """`parts` are the other arguments of `Network`. The edges say whether they are directed."""
        self.options.check_columns()
        topology = self.topology
        zones = topology.graph.zones if topology else frozenset()
        split = directions.split_zones(zones, commodities)
        edges = self._two_way(edges, split, len(commodities) > 1)
        positions = topology.positions() if topology else {}
        positions |= self.builder.positions | dict(parts.pop("positions", ()))
        if zones:
            edges = directions.around_zones(edges, zones, commodities, self.file)
            commodities = [c.renamed(str, lambda node: split.get(node, node)) for c in commodities]
            positions |= {arrival: positions.get(zone) for zone, arrival in split.items()}
            nodes = _beside_zones(edges, commodities, nodes, zones, split)
        parts = {"node_names": topology and topology.node_names(), **parts}
        parts["commodities"] = commodities
        parts |= varied_parts(commodities, parts.get("problem"), self.changes)
        network = Network(edges, nodes=nodes, positions=positions, **parts)
        self._note_certain(network)
        # A graph's "reliability" that does nothing is no part of the instance, or of its digest.
        if idle := self.builder.aliased & note_unused_availability(network, self.file):
            plain: list[Any] = [
                changed(x, availability=None) if x.id in idle else x for x in network.components
            ]
            network = network.replace(edges=plain[: len(edges)], nodes=plain[len(edges) :])
        note_idle_keys(network, self.file)
        return network

    def of_records(
        self,
        records: tuple[list[Record], list[Record]],
        commodities: Sequence[Commodity],
        given: Mapping[str, Any],
        **parts: Any,
    ) -> Network:
        """The network of bare edges and nodes. `given` are the options' defaults for edges."""
        (edges, nodes), build = records, partial(self.builder.components, file=self.file)
        defaults = self.builder.given_defaults(given, edges, self.file)
        built = build(edges, "edge", defaults | {"directed": parts["directed"]})
        return self.network(built, commodities, build(nodes, "node", {}), **parts)

    def _two_way(
        self, edges: Sequence[Edge], split: Mapping[str, str], several: bool
    ) -> list[Edge]:
        # The two directions at a zone that is split lead to different nodes.
        at_split = {edge.id for edge in edges if edge.start in split or edge.end in split}
        edges = [changed(e, directed=True) if e.id in at_split else e for e in edges]
        apart = at_split | (self.topology.one_way if self.topology else set())
        if self.options.merge_two_way:
            merged = directions.merge_two_way(edges, apart, self.file)
            if len(merged) < len(edges):
                self.options.used.add("merge_two_way")
            return merged
        if not self.own_edges:
            # A single flow never needs both directions, so two one-way edges serve it as one would.
            doubtful = [e for e in edges if e.id not in apart and (several or not e.directed)]
            declared = self.topology is not None and self.topology.graph.directed is False
            directions.note_two_way(doubtful, declared, self.file)
        return edges

    def _note_certain(self, network: Network) -> None:
        selecting = isinstance(network.problem, SelectionProblem)
        supplied = network.problem and network.problem.supplies(network)
        if self.own_edges or (supplied and not selecting):
            return
        certain = [
            shown(edge.id)
            for edge in network.edges
            if edge.availability is None and isinstance(edge.rating, int) and edge.rating
            if not (selecting and edge.candidates)
        ]
        if len(certain) == len(network.edges) and not selecting:
            if all(len(node.distribution.levels) < 2 for node in network.nodes):
                note(
                    self.file,
                    "no edge can fail, since none has an availability; give --availability",
                )
        elif certain and (selecting or any(x.availability is not None for x in network.edges)):
            cause = f"no availability for {listed(certain)}, so they never fail"
            note(self.file, f"{cause}; --availability gives a default")


def _beside_zones(
    edges: Sequence[Edge],
    commodities: Sequence[Commodity],
    nodes: Sequence[Node],
    zones: frozenset[str],
    split: Mapping[str, str],
) -> list[Node]:
    """The listed nodes once the zones have lost edges. A terminal that is cut off must be one."""
    for node in nodes:
        if node.id in split:
            raise InputError("a zone that both sends and receives cannot be listed", node.label)
    touched = {end for edge in edges for end in (edge.start, edge.end)}
    terminals = dict.fromkeys(node for commodity in commodities for node in commodity.terminals)
    kept = {x.id: x for x in nodes if x.id in touched or x.id in terminals or x.id not in zones}
    return [*kept.values(), *(Node(x) for x in terminals if x not in touched and x not in kept)]


def note_unused_availability(network: Network, file: str) -> set[str]:
    """The ids of the components whose availability does nothing. A network notes them once."""
    problem = network.problem
    supplied = {part.id for part in problem.supplies(network)} if problem else set()

    def unused(part: Component, in_network: bool) -> bool:
        if in_network and part.id in supplied:
            return not isinstance(problem, CapacityProblem)
        return part.rating is None

    parts = [(part, True) for part in network.components]
    parts += [(entry, False) for entry in (problem.entries() if problem else ())]
    idle = [part.id for part, own in parts if part.availability is not None and unused(part, own)]
    if idle and not vars(network).get("_noted"):
        vars(network)["_noted"] = True
        note(
            file,
            f"the availability of {listed([shown(name) for name in idle])} is unused: it applies "
            "to a capacity that is a whole number, not to a distribution or a catalog's slot",
        )
    return set(idle)

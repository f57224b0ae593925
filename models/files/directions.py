"""What the ends of edges imply: streets listed in both directions, and zones that flow avoids."""

from collections.abc import Collection, Sequence
from typing import Any

from flowcert.models.components import Commodity, Edge, changed
from flowcert.models.errors import shown
from flowcert.models.files.options import listed, note


def _pairs(edges: Sequence[Edge], alike: bool) -> list[tuple[Edge, Edge]]:
    """Edges that run between the same nodes in opposite directions, each in one pair at most."""
    waiting: dict[tuple[Any, ...], list[Edge]] = {}
    pairs = []
    for edge in edges:
        own = (edge.capacity, edge.cost, edge.weight, edge.lead_time, edge.availability)
        data = (*own, edge.length, frozenset(edge.candidates), edge.copies) * alike
        if others := waiting.get((edge.end, edge.start, *data)):
            pairs.append((others.pop(), edge))
        elif edge.start != edge.end:
            waiting.setdefault((edge.start, edge.end, *data), []).append(edge)
    return pairs


def _named(pairs: Sequence[tuple[Edge, Edge]]) -> str:
    return listed([f"{shown(edge.start)} - {shown(edge.end)}" for edge, _ in pairs], 3)


def merge_two_way(edges: Sequence[Edge], apart: Collection[str], file: str) -> list[Edge]:
    """One undirected edge for each pair with equal attributes, unless its id is to stay `apart`."""
    free = [edge for edge in edges if edge.id not in apart]
    pairs = _pairs(free, alike=True)
    kept, gone = ({pair[side].id for pair in pairs} for side in (0, 1))
    if unequal := _pairs([e for e in free if e.id not in kept and e.id not in gone], alike=False):
        note(file, f"not merged, since their two directions differ: {_named(unequal)}")
    return [changed(e, directed=False) if e.id in kept else e for e in edges if e.id not in gone]


def note_two_way(edges: Sequence[Edge], declared: bool, file: str) -> None:
    """A graph that is `declared` undirected may well have a few parallel edges."""
    pairs = _pairs(edges, alike=declared)
    if pairs and (not declared or 4 * len(pairs) >= len(edges)):
        note(
            file,
            f"listed in both directions, and read as two edges that fail independently: "
            f"{_named(pairs)}; if each is one two-way street or line, give --merge-two-way",
        )


def split_zones(zones: Collection[str], commodities: Sequence[Commodity]) -> dict[str, str]:
    """A zone that sends and receives becomes two nodes. This names those that receive."""
    sources = {node for commodity in commodities for node in commodity.supply}
    sinks = (node for commodity in commodities for node in commodity.demand)
    return {node: f"{node} (in)" for node in sinks if node in zones and node in sources}


def around_zones(
    edges: Sequence[Edge], zones: Collection[str], commodities: Sequence[Commodity], file: str
) -> list[Edge]:
    """The edges with which flow can start or end in a zone, but never pass through one."""
    sources = {node for commodity in commodities for node in commodity.supply}
    sinks = {node for commodity in commodities for node in commodity.demand}
    split, kept = split_zones(zones, commodities), []
    for edge in edges:
        if edge.start not in zones and edge.end not in zones:
            kept.append(edge)
            continue
        ways = [(edge.start, edge.end), (edge.end, edge.start)][: 1 if edge.directed else 2]
        for start, end in ways:
            if (start not in zones or start in sources) and (end not in zones or end in sinks):
                kept.append(changed(edge, start=start, end=split.get(end, end), directed=True))
                break
    arrivals = f"; flow arrives at {listed([shown(x) for x in split.values()])}" if split else ""
    note(
        file,
        f"{len(zones)} zones carry no through flow, so {len(edges) - len(kept)} edges that these "
        f"sources and sinks cannot use are left out{arrivals}",
    )
    return kept

"""The network, drawn with its design and each component's importance."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.patches import FancyArrowPatch

from flowcert.models.display.formats import printable
from flowcert.models.network import Network

MOST_DRAWN = 3000
MOST_LABELLED = 140
MOST_COMPARED, MOST_BY_DISTANCES = 80, 400
LEGEND = "importance: share of the network's unreliability\nremoved if the component never degraded"
GREY = "#8d949c"
# Without the palest end, which would vanish on white.
SHADES = LinearSegmentedColormap.from_list("shades", colormaps["YlOrRd"](np.linspace(0.25, 1, 16)))


def short(text: str, most: int = 16) -> str:
    text = printable(text)
    return text if len(text) <= most else text[: most - 1] + "\N{HORIZONTAL ELLIPSIS}"


def _terminals(network: Network) -> tuple[list[str], list[str]]:
    sources = [node for commodity in network.commodities for node in commodity.supply]
    return sources, [node for commodity in network.commodities for node in commodity.demand]


def _layout(network: Network) -> dict[str, complex]:
    """Positions in the complex plane, turned so that flow runs from left to right."""
    graph = nx.Graph((e.start, e.end) for e in network.edges if e.start != e.end)
    graph.add_nodes_from(network.vertices)
    # Unconnected parts are tied together, or they would be drawn far apart and tiny.
    nx.add_path(graph, [min(part) for part in nx.connected_components(graph)])
    sources, sinks = _terminals(network)
    places = nx.bfs_layout(graph, sources[0])
    if 2 < len(graph) <= MOST_COMPARED and graph.size() <= MOST_LABELLED:
        places = min(_layouts(graph, places), key=lambda option: _clutter(graph, option))
    elif 2 < len(graph) <= MOST_BY_DISTANCES:
        places = nx.kamada_kawai_layout(graph, pos=_shaken(nx.spectral_layout(graph)))
    points = {node: complex(*xy) for node, xy in places.items()}
    heading = np.mean([points[n] for n in sinks]) - np.mean([points[n] for n in sources])
    turn = complex(abs(heading) / heading) if abs(heading) > 1e-9 else 1
    return {node: point * turn for node, point in points.items()}


def _shaken(places: Mapping[str, Any]) -> dict[str, Any]:
    """Nodes that start on one spot or one line would stay there."""
    rng = np.random.default_rng(0)
    return {node: xy + rng.normal(0, 0.01, 2) for node, xy in places.items()}


def _layouts(graph: Any, layered: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    starts = [layered, nx.spectral_layout(graph)]
    starts += [nx.spring_layout(graph, iterations=300, seed=seed) for seed in range(6)]
    for start in starts:
        even = nx.kamada_kawai_layout(graph, pos=_shaken(start))
        yield even
        yield nx.spring_layout(graph, pos=even, iterations=200, seed=0)
    yield from starts[2:]


def _clutter(graph: Any, places: Mapping[str, Any]) -> float:
    """How badly the drawn distances fit those in the graph, and more for each crossing."""
    hops = nx.floyd_warshall_numpy(graph)
    xy = np.array([places[node] for node in graph])
    ratios = np.linalg.norm(xy[:, None] - xy, axis=2)[hops > 0] / hops[hops > 0]
    starts, ends = np.array([[complex(*places[n]) for n in edge] for edge in graph.edges]).T
    along = (ends - starts).conj()[:, None]
    sides = [(along * (points - starts[:, None])).imag for points in (starts, ends)]
    straddles = sides[0] * sides[1] < -1e-12
    return float(ratios.std() / ratios.mean() + 0.03 * (straddles & straddles.T).sum())


def draw_network(
    axes: Axes, network: Network, labels: Mapping[str, str], criticality: Mapping[str, float]
) -> None:
    """Draw it. `labels` says what the design puts where; edges that it leaves out are dashed."""
    axes.set_axis_off()
    if len(network.edges) > MOST_DRAWN:
        axes.text(0.5, 0.5, f"{len(network.edges):,} edges are too many to draw", ha="center")
        return
    points = _layout(network)
    scale = ScalarMappable(Normalize(0, max(criticality.values(), default=0) or 1), SHADES)
    colours = dict(zip(criticality, scale.to_rgba(np.array([*criticality.values()])), strict=True))
    size = min(1.0, max(0.2, math.sqrt(14 / len(points))))
    _draw_edges(axes, network, points, labels, colours, size)
    _draw_nodes(axes, network, points, labels, colours, size)
    axes.margins(0.07, 0.1)
    if criticality:
        axes.figure.colorbar(scale, ax=axes, shrink=0.7, pad=0.01, label=LEGEND)


def _draw_edges(
    axes: Axes,
    network: Network,
    points: Mapping[str, complex],
    labels: Mapping[str, str],
    colours: Mapping[str, Any],
    size: float,
) -> None:
    edges = [edge for edge in network.edges if edge.start != edge.end]
    totals = Counter(frozenset((edge.start, edge.end)) for edge in edges)
    seen: Counter[frozenset[str]] = Counter()
    for edge in edges:
        pair = frozenset((edge.start, edge.end))
        bend = (seen[pair] - (totals[pair] - 1) / 2) * min(0.35, 1.2 / totals[pair])
        bend *= 1 if edge.start < edge.end else -1
        seen[pair] += 1
        start, end = points[edge.start], points[edge.end]
        used = edge.id in labels or not labels
        arrow = FancyArrowPatch(
            (start.real, start.imag),
            (end.real, end.imag),
            arrowstyle="-|>" if edge.directed else "-",
            connectionstyle=f"arc3,rad={bend}",
            mutation_scale=16 * size,
            shrinkA=12 * size,
            shrinkB=12 * size,
            color=colours.get(edge.id, GREY),
            linewidth=1 + 2.2 * size if used else 1,
            linestyle="-" if used else "--",
        )
        axes.add_patch(arrow)
        if len(edges) <= MOST_LABELLED:
            text = short(edge.id) + (f": {short(labels[edge.id])}" if edge.id in labels else "")
            # Anchored to the curve itself, whose shape depends on the final size of the axes.
            spot = (0.5, 0.5) if not bend else _on_curve(start, end, bend)
            box = {"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none", "alpha": 0.95}
            font: Any = {"fontsize": 4.5 + 4.5 * size, "ha": "center", "va": "center", "bbox": box}
            axes.annotate(text, spot, xycoords=arrow, **font)


def _on_curve(start: complex, end: complex, bend: float) -> tuple[float, float]:
    """Where the middle of a bent edge lies, as shares of its bounding box."""
    control = (start + end) / 2 - 1j * bend * (end - start)
    t = np.linspace(0, 1, 21)
    curve = (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end
    x, y = ((axis[10] - axis.min()) / (np.ptp(axis) or 1) for axis in (curve.real, curve.imag))
    return x, y


def _draw_nodes(
    axes: Axes,
    network: Network,
    points: Mapping[str, complex],
    labels: Mapping[str, str],
    colours: Mapping[str, Any],
    size: float,
) -> None:
    terminals = {node for side in _terminals(network) for node in side}
    listed = network.node_index
    for marker, nodes in (("s", terminals), ("o", points.keys() - terminals)):
        ordered = sorted(nodes)
        axes.scatter(
            [points[node].real for node in ordered],
            [points[node].imag for node in ordered],
            s=480 * size**2,
            marker=marker,
            facecolors="white",
            edgecolors=[colours.get(n, GREY) if n in listed else "#30363d" for n in ordered],
            linewidths=[1 + 2.2 * size if node in listed else 0.8 for node in ordered],
            zorder=3,
        )
    if len(points) > MOST_LABELLED:
        return
    font: Any = {"fontsize": 4 + 5 * size, "ha": "center"}
    above: Any = {"xytext": (0, 14 * size), "textcoords": "offset points", "va": "bottom"}
    for node, point in points.items():
        spot = point.real, point.imag
        axes.annotate(short(node), spot, va="center", zorder=4, **font)
        if node in labels and node in listed:
            axes.annotate(short(labels[node]), spot, color="#1f5fa8", zorder=4, **above, **font)

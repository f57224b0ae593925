"""The network, drawn with its design and each component's importance."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.patches import FancyArrowPatch
from matplotlib.text import Annotation

from flowcert.models.display.formats import printable
from flowcert.models.network import Network
from flowcert.models.problems import SelectionProblem
from flowcert.output.labels import DrawnEdge, Label, Placer
from flowcert.output.layout import has_map, layout, projected, terminals

MOST_DRAWN = 3000
MOST_LABELLED = 140
# A name of so many characters fits inside its node.
LONGEST_INSIDE = 3
LONGEST_LABEL = 28
LEGEND = "importance: share of the network's unreliability\nremoved if the component never degraded"
LEGEND_INCHES = 1.2
GREY = "#8d949c"
# Without the palest end, which would vanish on white.
SHADES = LinearSegmentedColormap.from_list("shades", colormaps["YlOrRd"](np.linspace(0.25, 1, 16)))


def short(text: str, most: int = 16) -> str:
    text = printable(text)
    return text if len(text) <= most else text[: most - 1] + "\N{HORIZONTAL ELLIPSIS}"


def drawing_size(network: Network) -> tuple[float, float]:
    """In inches. A map has its own shape, within reason."""
    width = min(13.0, 6 + 0.9 * math.sqrt(len(network.vertices)))
    if not has_map(network):
        return width, 0.58 * width
    points = np.array([*projected(network.positions).values()])
    across, up = (max(0.45, float(axis.max())) for axis in (points.real, points.imag))
    longest = width - LEGEND_INCHES
    return max(6.0, across * longest + LEGEND_INCHES), up * longest


def draw_network(
    axes: Axes, network: Network, labels: Mapping[str, str], criticality: Mapping[str, float]
) -> None:
    """Draw it. `labels` says what the design puts where; edges that it leaves out are dashed."""
    axes.set_axis_off()
    if len(network.edges) > MOST_DRAWN:
        axes.text(0.5, 0.5, f"{len(network.edges):,} edges are too many to draw", ha="center")
        return
    scale = ScalarMappable(Normalize(0, max(criticality.values(), default=0) or 1), SHADES)
    colours = dict(zip(criticality, scale.to_rgba(np.array([*criticality.values()])), strict=True))
    drawing = _Drawing(axes, network, labels, colours)
    arcs, on_edges = drawing.edges()
    on_nodes = drawing.nodes()
    Placer(axes, drawing.points, drawing.radius + drawing.thick / 2, arcs, on_nodes + on_edges)
    axes.margins(0.07, 0.1)
    if has_map(network):
        axes.margins(0.06)
        axes.set_aspect("equal", adjustable="datalim")
    if criticality:
        axes.figure.colorbar(scale, ax=axes, shrink=0.7, pad=0.01, label=LEGEND)


class _Drawing:
    """`size` shrinks everything as the network grows. `radius` and `thick` are in points."""

    def __init__(
        self, axes: Axes, network: Network, labels: Mapping[str, str], colours: Mapping[str, Any]
    ) -> None:
        self.axes, self.network, self.labels, self.colours = axes, network, labels, colours
        self.size = min(1.0, max(0.2, math.sqrt(14 / len(network.vertices))))
        # Large nodes would have to move off their places on a map.
        fitting = max(map(len, network.vertices)) <= LONGEST_INSIDE and not network.node_names
        self.inside = fitting and not has_map(network)
        self.radius, self.thick = (11 if self.inside else 6) * self.size, 1 + 2.2 * self.size
        extent = 0.85 * 72 * (max(drawing_size(network)) - LEGEND_INCHES)
        self.points = layout(network, 3 * (self.radius + self.thick / 2) / extent)

    def text(self, text: str, node: str, **style: Any) -> Annotation:
        spot = self.points[node].real, self.points[node].imag
        style |= {"ha": "center", "va": "center", "zorder": 4, "in_layout": False}
        return self.axes.annotate(text, spot, (0, 0), textcoords="offset points", **style)

    def edges(self) -> tuple[list[DrawnEdge], list[Label]]:
        edges = [edge for edge in self.network.edges if edge.start != edge.end]
        totals = Counter(frozenset((edge.start, edge.end)) for edge in edges)
        seen: Counter[frozenset[str]] = Counter()
        arcs, texts, labels = [], [], self.labels
        selecting = isinstance(self.network.problem, SelectionProblem)
        for number, edge in enumerate(edges):
            pair = frozenset((edge.start, edge.end))
            bend = (seen[pair] - (totals[pair] - 1) / 2) * min(0.35, 1.2 / totals[pair])
            bend *= 1 if edge.start < edge.end else -1
            seen[pair] += 1
            start, end = self.points[edge.start], self.points[edge.end]
            used = edge.id in labels or not labels
            if selecting:  # An existing link is there, and an empty slot is not.
                used = not edge.candidates or labels.get(edge.id, "none") != "none" or not labels
            arrow = FancyArrowPatch(
                (start.real, start.imag),
                (end.real, end.imag),
                arrowstyle="-|>" if edge.directed else "-",
                connectionstyle=f"arc3,rad={bend}",
                mutation_scale=16 * self.size,
                shrinkA=self.radius + self.size,
                shrinkB=self.radius + self.size,
                color=self.colours.get(edge.id, GREY),
                linewidth=self.thick if used else 1,
                linestyle="-" if used else "--",
            )
            self.axes.add_patch(arrow)
            arcs.append(DrawnEdge(edge.start, edge.end, bend))
            if len(edges) <= MOST_LABELLED:
                text = short(edge.id)
                text += f": {short(labels[edge.id], LONGEST_LABEL)}" if edge.id in labels else ""
                style: Any = {"fontsize": 4.5 + 4.5 * self.size, "bbox": _backing(0.95)}
                texts.append(Label(self.text(text, edge.start, **style), number))
        return arcs, texts

    def nodes(self) -> list[Label]:
        points, listed = self.points, self.network.node_index
        ends = {node for side in terminals(self.network) for node in side}
        for marker, nodes in (("s", ends), ("o", points.keys() - ends)):
            ordered = sorted(nodes)
            self.axes.scatter(
                [points[node].real for node in ordered],
                [points[node].imag for node in ordered],
                s=(2 * self.radius) ** 2,
                marker=marker,
                facecolors="white",
                edgecolors=[
                    self.colours.get(n, GREY) if n in listed else "#30363d" for n in ordered
                ],
                linewidths=[self.thick if node in listed else 0.8 for node in ordered],
                zorder=3,
            )
        texts = []
        for node in points if len(points) <= MOST_LABELLED else ():
            parts = (
                [short(self.labels[node], LONGEST_LABEL)]
                if node in self.labels and node in listed
                else []
            )
            if self.inside:
                self.text(short(node), node, fontsize=4 + 5 * self.size)
            else:
                name = self.network.node_names.get(node)
                parts.insert(0, f"{short(name)} ({short(node)})" if name else short(node))
            if parts:
                style: Any = {"fontsize": 5 + 4 * self.size, "bbox": _backing(0.7)}
                style |= {"color": "#1f5fa8", "weight": "normal" if self.inside else "bold"}
                texts.append(Label(self.text(": ".join(parts), node, **style), node))
        return texts


def _backing(opacity: float) -> dict[str, Any]:
    return {"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none", "alpha": opacity}

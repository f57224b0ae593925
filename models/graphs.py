"""Networks from and to networkx graphs."""

from collections.abc import Iterable, Mapping
from typing import Any

from flowcert.models.components import Commodity
from flowcert.models.errors import InputError
from flowcert.models.files.graph_formats import Graph
from flowcert.models.files.options import ReadOptions
from flowcert.models.files.records import Builder, note_unused_availability
from flowcert.models.files.topology import Topology
from flowcert.models.files.writing import attributes_to_data
from flowcert.models.network import Network
from flowcert.models.problems import Problem
from flowcert.models.values import Number


def from_networkx(
    graph: Any,
    *,
    source: Any = None,
    sink: Any = None,
    demand: int | None = None,
    capacity: Any = None,
    cost: Number | Mapping[str, Number] | None = None,
    weight: Number | Mapping[str, Number] | None = None,
    lead_time: Number | None = None,
    availability: Number | None = None,
    commodities: Iterable[Commodity] | None = None,
    nodes: Iterable[Any] = (),
    budget: Number | None = None,
    deadline: Number | None = None,
    problem: Problem | None = None,
    name: str | None = None,
    ignore: Iterable[str] = (),
    normalize: bool = False,
) -> Network:
    """A network from a Graph, DiGraph, MultiGraph or MultiDiGraph.

    Give `source`, `sink` and `demand`, or `commodities`. Edges and nodes may have the attributes
    of the file format; `capacity` to `availability` are the defaults for edges. `weight` is the
    capacity that a unit takes, so `ignore=["weight"]` where it is a length. A node is listed if it
    has an attribute or is in `nodes`. Edges are e1, e2, ... unless each has its own `id`, or key.

    >>> import networkx
    >>> from_networkx(networkx.path_graph(3), source=0, sink=2, demand=1, capacity=[0.1, 0.9])
    <Network '': 2 edges, 3 nodes>
    """
    options = ReadOptions(
        normalize=normalize, ignore=(ignore,) if isinstance(ignore, str) else tuple(ignore)
    )
    topology = Topology(_plain(graph), options, named=False)
    terminals = [value is not None for value in (source, sink, demand)]
    if all(terminals) and commodities is None:
        ends = topology.find(source, "source"), topology.find(sink, "sink")
        commodities = [Commodity("flow", *ends, demand)]
    elif any(terminals) or commodities is None:
        raise InputError("give either 'source', 'sink' and 'demand', or 'commodities'")
    commodities = tuple(commodities)
    edges, listed = topology.records(
        keep={node for c in commodities for node in (*c.supply, *c.demand)},
        wanted={topology.find(node, "nodes") for node in nodes},
    )
    builder = Builder(options)
    rates = {"cost": cost, "weight": weight, "lead_time": lead_time, "availability": availability}
    defaults = builder.given_defaults({"capacity": capacity, **rates}, edges, "")
    network = Network(
        builder.components(edges, "edge", defaults, ""),
        commodities,
        directed=graph.is_directed(),
        nodes=builder.components(listed, "node", {}, ""),
        budget=budget,
        deadline=deadline,
        problem=problem,
        name=str(graph.name) if name is None else name,
    )
    note_unused_availability(network, "")
    return network


def to_networkx(network: Network) -> Any:
    """A MultiGraph, or a MultiDiGraph if any edge is directed, keyed by edge id.

    Attributes are values of the file format. In a MultiDiGraph, an undirected edge appears once,
    with `directed` False.
    """
    import networkx

    directed = any(edge.directed for edge in network.edges)
    graph = (networkx.MultiDiGraph if directed else networkx.MultiGraph)(name=network.name)
    graph.add_nodes_from(network.vertices)
    for node in network.nodes:
        # Some attribute must show that the node is listed.
        graph.add_node(node.id, **(attributes_to_data(node) or {"cost": 0}))
    for edge in network.edges:
        own = {"directed": False} if directed and not edge.directed else {}
        graph.add_edge(edge.start, edge.end, edge.id, id=edge.id, **own, **attributes_to_data(edge))
    return graph


def _plain(graph: Any) -> Graph:
    if not hasattr(graph, "is_multigraph"):
        raise InputError(f"expected a networkx graph, got a {type(graph).__name__}")
    if graph.is_multigraph():
        edges = [
            (start, end, {"id": key, **data} if isinstance(key, str) else data)
            for start, end, key, data in graph.edges(keys=True, data=True)
        ]
    else:
        edges = list(graph.edges(data=True))
    return Graph(list(graph.nodes(data=True)), edges, graph.is_directed())

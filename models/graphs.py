"""Networks from and to networkx graphs."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

from flowcert.models.components import Commodity, read_candidates, read_copies
from flowcert.models.errors import InputError
from flowcert.models.files.assembly import Assembly
from flowcert.models.files.graph_formats import BareGraph
from flowcert.models.files.options import ReadOptions
from flowcert.models.files.purchases import prices_of
from flowcert.models.files.topology import Topology
from flowcert.models.files.writing import attributes_to_data
from flowcert.models.keywords import FlowLimits, check_names, spelt_out
from flowcert.models.network import Network
from flowcert.models.problems import Problem
from flowcert.models.values import CapacitySpec, Id, Number, RateSpec

if TYPE_CHECKING:
    import networkx


@spelt_out
def from_networkx(
    graph: "networkx.Graph",
    *,
    source: Hashable | None = None,
    sink: Hashable | None = None,
    demand: int | None = None,
    demand_curve: Mapping[Any, Number] | None = None,
    capacity: CapacitySpec | None = None,
    cost: RateSpec | None = None,
    weight: RateSpec | None = None,
    lead_time: Number | None = None,
    availability: Number | None = None,
    length: Number | None = None,
    candidates: Iterable[Id] | None = None,
    copies: Iterable[int] | None = None,
    commodities: Iterable[Commodity] | None = None,
    nodes: Iterable[Hashable] = (),
    problem: Problem | None = None,
    name: str | None = None,
    ignore: Iterable[str] = (),
    normalize: bool = False,
    column: Mapping[str, str] | Sequence[str] = (),
    unit: Number | None = None,
    merge_two_way: bool = False,
    **limits: Unpack[FlowLimits],
) -> Network:
    """A network from a Graph, DiGraph, MultiGraph or MultiDiGraph.

    Give `source`, `sink` and `demand` or `demand_curve`; or `commodities`. Edges and nodes may have
    the attributes of the file format; `capacity` to `copies` are the defaults for edges. A graph's
    `length`, `candidates` and `copies` count only if the `problem` uses prices. `weight` is the
    capacity that a unit takes, so `ignore=["weight"]` where it is a length. A node is listed if it
    has an attribute or is in `nodes`. Edges are e1, e2, ... unless each has its own `id`, or key.
    `column` says which attribute is which, as in {"capacity": "rating"}; capacities are divided by
    `unit`; and `merge_two_way` makes one undirected edge of a pair in opposite directions.

    >>> import networkx
    >>> from_networkx(networkx.path_graph(3), source=0, sink=2, demand=1, capacity=[0.1, 0.9])
    <Network '': 2 edges, 3 nodes>
    """
    check_names(limits, FlowLimits)
    options = ReadOptions(
        normalize, ignore=ignore, column=column, unit=unit, merge_two_way=merge_two_way
    )
    assembly = Assembly(options, changes=limits)
    assembly.use_prices(prices_of(problem))
    topology = assembly.topology = Topology(_plain(graph), assembly.options, named=False)
    wanted = demand if demand_curve is None else demand_curve
    terminals = [value is not None for value in (source, sink, wanted)]
    if all(terminals) and commodities is None:
        ends = topology.find(source, "source"), topology.find(sink, "sink")
        commodities = [Commodity("flow", *ends, demand, demand_curve=demand_curve)]
    elif any(terminals) or commodities is None:
        raise InputError("give either 'source', 'sink' and 'demand', or 'commodities'")
    find = partial(topology.find, place="commodities")
    commodities = [commodity.renamed(find, find) for commodity in commodities]
    records = topology.records(
        keep={node for c in commodities for node in c.terminals},
        wanted={topology.find(node, "nodes") for node in nodes},
    )
    rates = {"cost": cost, "weight": weight, "lead_time": lead_time, "availability": availability}
    name, directed = str(graph.name) if name is None else name, graph.is_directed()
    given: dict[str, Any] = {"capacity": capacity, **rates, "length": length}
    # As tuples, since an iterator would serve only the first edge.
    given["candidates"] = None if candidates is None else read_candidates(candidates, "candidates")
    given["copies"] = None if copies is None else read_copies(copies, "copies")
    network = assembly.of_records(
        records, commodities, given, directed=directed, problem=problem, name=name
    )
    options.note_unused("")
    return network


def to_networkx(network: Network) -> "networkx.MultiGraph":
    """A MultiGraph, or a MultiDiGraph if any edge is directed, keyed by edge id.

    Attributes are values of the file format. In a MultiDiGraph, an undirected edge appears once,
    with `directed` False. A node's position is its `pos`. The demands, limits and problem are
    no part of it.
    """
    import networkx

    directed = any(edge.directed for edge in network.edges)
    graph = (networkx.MultiDiGraph if directed else networkx.MultiGraph)(name=network.name)
    graph.add_nodes_from(network.vertices)
    networkx.set_node_attributes(graph, dict(network.positions), "pos")
    for node in network.nodes:
        # Some attribute must show that the node is listed.
        graph.add_node(node.id, **(attributes_to_data(node) or {"cost": 0}))
    for edge in network.edges:
        own = {"directed": False} if directed and not edge.directed else {}
        graph.add_edge(edge.start, edge.end, edge.id, id=edge.id, **own, **attributes_to_data(edge))
    return graph


def _plain(graph: Any) -> BareGraph:
    if not hasattr(graph, "is_multigraph"):
        raise InputError(f"expected a networkx graph, got a {type(graph).__name__}")
    if graph.is_multigraph():
        edges = [
            (start, end, {"id": key, **data} if isinstance(key, str) else data)
            for start, end, key, data in graph.edges(keys=True, data=True)
        ]
    else:
        edges = list(graph.edges(data=True))
    return BareGraph(list(graph.nodes(data=True)), edges, graph.is_directed())

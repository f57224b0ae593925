"""Reading an instance: a file of format 1, or a topology or table of edges with its options."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from flowcert.models.components import Commodity, Component
from flowcert.models.errors import InputError, located, shown, unknown
from flowcert.models.files import limits, schema
from flowcert.models.files.documents import parse_document
from flowcert.models.files.graph_formats import (
    Graph,
    from_node_link,
    is_node_link,
    parse_gml,
    parse_graphml,
)
from flowcert.models.files.options import DEFAULTS, ReadOptions, note
from flowcert.models.files.records import Builder, note_unused_availability
from flowcert.models.files.source import FilePath, Source, open_table
from flowcert.models.files.tables import Record, Role, read_table
from flowcert.models.files.topology import Topology
from flowcert.models.network import Network
from flowcert.models.problems import PROBLEMS, Problem
from flowcert.models.values import whole
from flowcert.models.version import FORMAT


def read_instance(path: FilePath, options: ReadOptions = DEFAULTS) -> Network:
    """Read an instance (JSON, TOML), a topology (GraphML, GML, node-link JSON) or a table of edges.

    An instance states its own commodities, so `options.demand` leaves it as it is.
    """
    with located(file=os.fspath(path)):
        source, options = open_table(path, options)
        content = _content(source)
        if content is None or isinstance(content, Graph):
            return _bare_network(source, content, options)
        return _Reader(Path(path).parent, options, source.name).network(content)


def instance_from_data(
    data: Mapping[str, Any], folder: FilePath | None = None, options: ReadOptions = DEFAULTS
) -> Network:
    """Read what a JSON file would hold. The paths of tables are relative to `folder`."""
    if is_node_link(data):
        return _bare_network(Source("", "json"), from_node_link(data), options)
    return _Reader(Path(folder or ""), options).network(data)


def read_catalog(path: FilePath, options: ReadOptions = DEFAULTS) -> tuple[Component, ...]:
    """Read a table of components, for an AssignmentProblem."""
    return _Reader(Path(), options).components(os.fspath(path), "", "component", {})


def _content(source: Source) -> Any:
    """A Graph, the data of a document, or None for a table."""
    if source.format in ("table", "xlsx"):
        return None
    if source.format in ("graphml", "gml"):
        return (parse_graphml if source.format == "graphml" else parse_gml)(source.text)
    data = parse_document(source)
    if not isinstance(data, dict | list):
        raise InputError(f"expected an object with keys, got {schema.described(data)}")
    return from_node_link(data) if isinstance(data, dict) and is_node_link(data) else data


def _bare_network(source: Source, graph: Graph | None, options: ReadOptions) -> Network:
    """The network of a file that has only edges and nodes, with the rest from the options."""
    edges = [] if graph else read_table(source, "edge", options)
    directed = graph.directed if graph and options.directed is None else options.directed
    if edges and all("directed" in values for _, values in edges):
        directed = bool(directed)
    missing = [f"--{key}" for key in ("source", "sink", "demand") if getattr(options, key) is None]
    missing += ["--directed or --undirected"] if directed is None else []
    if missing:
        raise InputError(f"this file has only a topology, so give {', '.join(missing)}")
    start, end, nodes = options.source, options.sink, list[Record]()
    if graph:
        topology = Topology(graph, options, source.name)
        start, end = topology.find(start, "source"), topology.find(end, "sink")
        edges, nodes = topology.records(keep=(start, end))
    lacking = sum("capacity" not in values for _, values in edges)
    if lacking and options.capacity is None:
        raise InputError(
            f"{lacking} of {len(edges)} edges have no capacity; "
            "give a default, such as --capacity 0.05,0.1,0.85"
        )
    builder = Builder(options)
    defaults = builder.given_defaults({"capacity": options.capacity}, edges, source.name)
    network = Network(
        builder.components(edges, "edge", defaults, source.name),
        [Commodity("flow", start, end, options.demand)],
        directed=bool(directed),
        nodes=builder.components(nodes, "node", {}, source.name),
        name=_printable((graph.name if graph else "") or Path(source.name).stem),
    )
    note_unused_availability(network, source.name)
    return network


class _Reader:
    """Reads one instance of format 1, with the tables that it names."""

    def __init__(self, folder: Path, options: ReadOptions, file: str = "") -> None:
        self.folder, self.options, self.file = folder, options, file
        self.builder = Builder(options)
        self.commodities: list[Commodity] = []
        self.directed = False
        # The nodes of a topology that was named as `edges`.
        self.graph_nodes: list[Record] = []

    def network(self, data: Any) -> Network:
        _check_format(data)
        data = schema.InstanceKeys.checked(data)
        for key in ("source", "sink", "capacity", "directed"):
            if getattr(self.options, key) is not None:
                raise InputError(f"--{key} is for topologies and tables; an instance has its own")
        self.directed = data["directed"]
        self.commodities = self._commodities(data["commodities"])
        edge_defaults = self._defaults(data, "edge_defaults", schema.EdgeAttributes)
        node_defaults = self._defaults(data, "node_defaults", schema.Attributes)
        edges = self.components(data["edges"], "edges", "edge", edge_defaults)
        if data.get("nodes") is None:
            nodes = self.builder.components(self.graph_nodes, "node", node_defaults, self.file)
        else:
            nodes = self.components(data["nodes"], "nodes", "node", node_defaults)
        if node_defaults and not nodes:
            note(self.file, "node_defaults", "no node is listed in 'nodes', so they apply to none")
        with located("problem"):
            problem = None if data.get("problem") is None else self._problem(data["problem"])
        network = Network(
            edges,
            self.commodities,
            directed=data["directed"],
            nodes=nodes,
            budget=data.get("budget"),
            deadline=data.get("deadline"),
            problem=problem,
            name=_printable(data.get("name") or Path(self.file).stem),
            description=_printable(data.get("description") or ""),
        )
        note_unused_availability(network, self.file)
        return network

    def components(
        self, given: Any, key: str, role: Role, defaults: Mapping[str, Any]
    ) -> tuple[Any, ...]:
        """The components of a list, or of the file at a path."""
        if not isinstance(given, str | os.PathLike):
            with located(key):
                records = _listed_records(given, role)
                return self.builder.components(records, role, defaults, self.file)
        path = self.folder / given
        if not os.path.lexists(path):
            path = self.folder / os.fspath(given).replace("\\", "/")  # Written on Windows.
        if key and not (os.path.lexists(path) or os.path.lexists(str(path).rpartition("#")[0])):
            raise InputError(f"the table {shown(str(given))} is not at {str(path)[:300]!r}", key)
        with located(file=str(path)):
            return self.builder.components(self._records(path, role), role, defaults, str(path))

    def _records(self, path: Path, role: Role) -> list[Record]:
        source, options = open_table(path, self.options)
        content = _content(source)
        if content is None:
            return read_table(source, role, options, [c.id for c in self.commodities])
        if not isinstance(content, Graph):
            return _listed_records(content, role)
        if role != "edge":
            raise InputError(f"expected a table of {role}s, but this is a topology")
        if content.directed not in (None, self.directed):
            kind = "directed" if content.directed else "undirected"
            raise InputError(f"the graph is {kind}, and the instance's 'directed' must agree")
        ends = {node for c in self.commodities for node in (*c.supply, *c.demand)}
        edges, self.graph_nodes = Topology(content, options, source.name).records(keep=ends)
        return edges

    def _commodities(self, items: Sequence[Any]) -> list[Commodity]:
        limits.check(len(items), limits.MAX_COMMODITIES, "commodities")
        commodities = []
        for number, item in enumerate(items, 1):
            with located(f"commodities, item {number}"):
                commodities.append(Commodity(**schema.CommodityKeys.checked(item)))
        return commodities

    def _defaults(self, data: Mapping[str, Any], key: str, keys: type[schema.Keys]) -> Any:
        with located(key):
            values = {} if data.get(key) is None else keys.checked(data[key])
        return self.builder.defaults(values, key, self.file)

    def _problem(self, data: Any) -> Problem:
        kind = data.get("kind") if isinstance(data, Mapping) else None
        if isinstance(kind, str) and kind not in PROBLEMS:
            raise InputError(unknown("kind", kind, PROBLEMS))
        if isinstance(data, Mapping) and kind is None:
            raise InputError(f"needs a 'kind': one of {', '.join(PROBLEMS)}")
        values = schema.PROBLEM_KEYS.get(str(kind), schema.ProblemKeys).checked(data)
        for key in ("edge_components", "node_components"):
            if key in values and (values[key] is not None or key == "edge_components"):
                values[key] = self.components(values[key], key, "component", {})
        return PROBLEMS[values.pop("kind")](**values)


def _check_format(data: Any) -> None:
    """This comes first, because a later format may have keys that are unknown here."""
    if isinstance(data, Mapping) and whole(data.get("format", FORMAT), "format", 1) != FORMAT:
        raise InputError(
            f"the file has format {shown(data['format'])}, but this version reads format {FORMAT}; "
            "upgrade flowcert"
        )


def _listed_records(items: Any, role: Role) -> list[Record]:
    if not isinstance(items, list | tuple):
        raise InputError(f"expected a list or the path of a table, got {schema.described(items)}")
    limits.check(len(items), limits.MAX_COMPONENTS, "components")
    keys = schema.EdgeKeys if role == "edge" else schema.ComponentKeys
    records = []
    for number, item in enumerate(items, 1):
        place = f"item {number}"
        try:
            records.append(Record(place, keys.checked(item)))
        except InputError:
            name = item.get("id") if isinstance(item, Mapping) else None
            with located(place if name is None else f"{place}, {role} {shown(name)}"):
                raise
    return records


def _printable(text: str) -> str:
    """A name or description that is safe to print: no terminal codes, no halves of characters."""
    return "".join(c if c.isprintable() or c in "\n\u200c\u200d" else " " for c in text)

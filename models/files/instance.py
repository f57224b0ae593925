"""Reading an instance: a file of format 1, or a topology or table of edges with its options."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from flowcert.models.components import Commodity, Component, read_demand_curve
from flowcert.models.errors import InputError, located, shown, unknown
from flowcert.models.files import flow_formats, graph_formats, limits, schema
from flowcert.models.files.assembly import Assembly
from flowcert.models.files.columns import Role
from flowcert.models.files.curves import read_curve
from flowcert.models.files.documents import parse_document, parse_xml
from flowcert.models.files.graph_formats import BareGraph, from_node_link, is_node_link
from flowcert.models.files.options import DEFAULTS, FOR_TOPOLOGIES, Prices, ReadOptions, note
from flowcert.models.files.purchases import announced, names_purchases, prices_of
from flowcert.models.files.source import FilePath, Source, open_table
from flowcert.models.files.tables import Record, read_table
from flowcert.models.files.topology import Topology
from flowcert.models.keywords import LIMITS
from flowcert.models.network import Network
from flowcert.models.problems import PROBLEMS, Problem
from flowcert.models.values import identifier, whole
from flowcert.models.version import FORMAT

Changes = Mapping[str, Any] | None


def read_instance(
    path: FilePath, options: ReadOptions = DEFAULTS, changes: Changes = None
) -> Network:
    """Read an instance (JSON, TOML), a topology or a table of edges, with the changes of `vary`.

    An instance states its own commodities, so `options.demand` leaves it as it is.
    """
    with located(file=os.fspath(path)):
        source, options = open_table(path, options)
        content = _content(source)
        if content is None or isinstance(content, BareGraph):
            return _bare_network(source, content, options, changes)
        return _read(content, Path(path).parent, options, source.name, changes)


def instance_from_data(
    data: Mapping[str, Any],
    folder: FilePath | None = None,
    options: ReadOptions = DEFAULTS,
    changes: Changes = None,
) -> Network:
    """Read what a JSON file would hold. The paths of tables are relative to `folder`."""
    if is_node_link(data):
        return _bare_network(Source("", "json"), from_node_link(data), options, changes)
    return _read(data, Path(folder or ""), options, "", changes)


def read_catalog(path: FilePath, options: ReadOptions = DEFAULTS) -> tuple[Component, ...]:
    """Read a table of components, for an assignment or selection problem."""
    options = replace(options, prices=Prices()) if names_purchases(options) else options
    defaults = {} if options.availability is None else {"availability": options.availability}
    catalog = _Reader(Path(), Assembly(options)).components(
        os.fspath(path), "", "component", defaults
    )
    with located(file=os.fspath(path)):
        options.check_columns()
    return catalog


def _content(source: Source) -> Any:
    """A BareGraph, the data of a document, or None for a table."""
    match source.format:
        case "table" | "xlsx":
            return None
        case "xml":
            root = parse_xml(source.text)
            if root.find("networkStructure") is not None:
                return flow_formats.parse_sndlib_xml(root, source.name)
            return graph_formats.parse_graphml(root)
        case "gml":
            return graph_formats.parse_gml(source.text)
        case "edgelist":
            return graph_formats.parse_edge_list(source.text)
        case "sndlib":
            return flow_formats.parse_sndlib(source)
        case "tntp":
            return flow_formats.parse_tntp(source)
        case "dimacs":
            return flow_formats.parse_dimacs(source)
    data = parse_document(source)
    if not isinstance(data, dict | list):
        raise InputError(f"expected an object with keys, got {schema.described(data)}")
    return from_node_link(data) if isinstance(data, dict) and is_node_link(data) else data


def _bare_network(
    source: Source, graph: BareGraph | None, options: ReadOptions, changes: Changes
) -> Network:
    """The network of a file that has only edges and nodes, with the rest from the options."""
    edges = [] if graph else read_table(source, "edge", options)
    directed = graph.directed if graph and options.directed is None else options.directed
    if edges and all("directed" in values for _, values in edges):
        directed = bool(directed)
    start, end = graph.terminals if graph else (None, None)
    start = start if options.source is None else options.source
    end = end if options.sink is None else options.sink
    needed = {"--source": start, "--sink": end, "--demand": options.demand}
    needed["--directed or --undirected"] = directed
    if missing := [flag for flag, value in needed.items() if value is None]:
        raise InputError(f"this file has only a topology, so give {', '.join(missing)}")
    assembly, nodes = Assembly(options, source.name, changes), list[Record]()
    if graph:
        topology = assembly.topology = Topology(graph, options, source.name)
        start, end = topology.find(start, "source"), topology.find(end, "sink")
        edges, nodes = topology.records(keep=(start, end))
    options.check_columns()
    given = {"capacity": options.capacity, "availability": options.availability}
    lacking = sum(not values.keys() & {*given, "reliability"} for _, values in edges)
    if lacking and all(value is None for value in given.values()):
        raise InputError(
            f"{lacking} of {len(edges)} edges have no capacity; give a default, such as "
            "--capacity 0.05,0.1,0.85 or --availability 0.99, or --column capacity=HEADING"
        )
    name = _printable((graph.name if graph else "") or Path(source.name).stem)
    flow = Commodity("flow", start, end, options.demand)
    return assembly.of_records((edges, nodes), [flow], given, directed=bool(directed), name=name)


def _read(data: Any, folder: Path, given: ReadOptions, file: str, changes: Changes) -> Network:
    """An instance of format 1. Options that are given win over those that it states."""
    _check_format(data)
    data = schema.INSTANCE.checked(data)
    for key in FOR_TOPOLOGIES:
        if getattr(given, key) is not None:
            raise InputError(f"--{key} is for topologies and tables; an instance has its own")
    own = ReadOptions(
        **{key: data[key] for key in schema.READING_KEYS if data.get(key) is not None},
        used=given.used,
    )
    options = replace(
        given,
        ignore=(*own.ignore, *given.ignore),
        column=own.column | given.column,
        unit=own.unit if given.unit is None else given.unit,
        availability=own.availability if given.availability is None else given.availability,
        merge_two_way=own.merge_two_way or given.merge_two_way,
    )
    network = _Reader(folder, Assembly(options, file, changes)).network(data)
    own.note_unused(file)
    return network


class _Reader:
    """Reads one instance of format 1, with the tables that it names."""

    def __init__(self, folder: Path, assembly: Assembly) -> None:
        self.folder, self.assembly = folder, assembly
        self.file, self.builder = assembly.file, assembly.builder
        self.commodities: list[Commodity] = []
        self.directed = False
        # The nodes of a topology that was named as `edges`, unless the instance lists its own.
        self.graph_nodes: list[Record] = []
        self.lists_nodes = False

    @property
    def options(self) -> ReadOptions:
        return self.assembly.options

    def network(self, data: Mapping[str, Any]) -> Network:
        self.directed, self.lists_nodes = data["directed"], data.get("nodes") is not None
        self.commodities = self._commodities(data["commodities"])
        # The problem comes first: it says whether a length is read, and which ids are candidates.
        self.assembly.use_prices(
            announced(data.get("problem"), self.assembly.changes, self.options)
        )
        with located("problem"):
            problem = None if data.get("problem") is None else self._problem(data["problem"])
        self.assembly.use_prices(prices_of(problem))
        edge_defaults = self._defaults(data, "edge_defaults", schema.EDGE)
        if edge_defaults.get("directed") is None:
            edge_defaults["directed"] = self.directed
        node_defaults = self._defaults(data, "node_defaults", schema.COMPONENT)
        edges = self.components(data["edges"], "edges", "edge", edge_defaults)
        if self.lists_nodes:
            nodes = self.components(data["nodes"], "nodes", "node", node_defaults)
            if any(len(values) > 1 for _, values in self.graph_nodes):
                note(self.file, "nodes", "these replace the attributes of the topology's nodes")
        else:
            nodes = self.builder.components(self.graph_nodes, "node", node_defaults, self.file)
        if node_defaults and not nodes:
            note(self.file, "node_defaults", "no node is listed in 'nodes', so they apply to none")
        drawing = {
            key: {self._node(node, key): value for node, value in data[key].items() if node != ""}
            for key in ("positions", "node_names")
            if isinstance(data.get(key), Mapping)
        }
        return self.assembly.network(
            edges,
            self.commodities,
            nodes,
            directed=data["directed"],
            **{name: data.get(name) for name in LIMITS},
            problem=problem,
            name=_printable(data.get("name") or Path(self.file).stem),
            description=_printable(data.get("description") or ""),
            **drawing,
        )

    def components(
        self, given: Any, key: str, role: Role, defaults: Mapping[str, Any]
    ) -> tuple[Any, ...]:
        """The components of a list, or of the file at a path."""
        if not isinstance(given, str | os.PathLike):
            with located(key):
                return self._built(self._listed_records(given, role), role, defaults, self.file)
        path = self._path(given, key)
        with located(file=str(path)):
            records = self._records(path, role)
        if role == "edge" and (topology := self.assembly.topology):
            records = self._from_topology(topology, str(path))
        with located(file=str(path)):
            return self._built(records, role, defaults, str(path))

    def _path(self, given: FilePath, key: str) -> Path:
        path = self.folder / given
        if not os.path.lexists(path):
            path = self.folder / os.fspath(given).replace("\\", "/")  # Written on Windows.
        if key and not (os.path.lexists(path) or os.path.lexists(str(path).rpartition("#")[0])):
            raise InputError(f"the table {shown(str(given))} is not at {str(path)[:300]!r}", key)
        return path

    def _curve(self, given: FilePath) -> Any:
        path = self._path(given, "demand_curve")
        with located(file=str(path)):
            source, options = open_table(path, self.options)
            if source.format not in ("table", "xlsx"):
                raise InputError("expected a table of demands and durations")
            return read_demand_curve(read_curve(source, options))

    def _built(
        self, records: list[Record], role: Role, defaults: Mapping[str, Any], file: str
    ) -> tuple[Any, ...]:
        if role == "edge" and (availability := self.options.availability) is not None:
            if defaults.get("availability") is None:
                more = self.builder.given_defaults({"availability": availability}, records, file)
                defaults = {**defaults, **more}
            else:
                self.options.used.add(("overruled", "availability"))
                note(self.file, "'edge_defaults' has an availability, so the other is not used")
        for place, values in records if role == "node" and self.assembly.topology else ():
            values["id"] = self._node(values["id"], place)
        return self.builder.components(records, role, defaults, file)

    def _listed_records(self, items: Any, role: Role) -> list[Record]:
        self.assembly.own_edges |= role == "edge"
        if not isinstance(items, list | tuple):
            cause = f"expected a list or the path of a table, got {schema.described(items)}"
            raise InputError(cause)
        limits.check(len(items), limits.MAX_COMPONENTS, "components")
        keys, records = schema.EDGE if role == "edge" else schema.COMPONENT, []
        for number, item in enumerate(items, 1):
            place = f"item {number}"
            try:
                records.append(Record(place, keys.checked(item)))
            except InputError:
                name = item.get("id") if isinstance(item, Mapping) else None
                with located(place if name is None else f"{place}, {role} {shown(name)}"):
                    raise
        return records

    def _records(self, path: Path, role: Role) -> list[Record]:
        source, options = open_table(path, self.options)
        content = _content(source)
        if content is None:
            return read_table(source, role, options, [c.id for c in self.commodities])
        if not isinstance(content, BareGraph):
            return self._listed_records(content, role)
        if role != "edge":
            raise InputError(f"expected a table of {role}s, but this is a topology")
        if content.directed and not self.directed and (content.drawn or options.merge_two_way):
            options = replace(options, directed=False)
        elif content.directed not in (None, self.directed):
            kind = "directed" if content.directed else "undirected"
            hint = ", or 'merge_two_way' be true" if content.directed else ""
            raise InputError(f"the graph is {kind}, and the instance's 'directed' must agree{hint}")
        self.assembly.topology = Topology(content, options, source.name)
        return []

    def _from_topology(self, topology: Topology, file: str) -> list[Record]:
        def terminal(node: str) -> str:
            return self._node(node, "commodities", strict=not self.lists_nodes)

        self.commodities = [c.renamed(terminal, terminal) for c in self.commodities]
        with located(file=file):
            ends = {node for commodity in self.commodities for node in commodity.terminals}
            edges, self.graph_nodes = topology.records(keep=ends)
        return edges

    def _node(self, given: Any, place: str, strict: bool = False) -> str:
        """A node of the topology by its id or name. An instance may list further ones."""
        topology = self.assembly.topology
        if topology and (strict or topology.fits(given, place)):
            return topology.resolve(given, place)
        return identifier(given, place)

    def _commodities(self, items: Sequence[Any]) -> list[Commodity]:
        limits.check(len(items), limits.MAX_COMMODITIES, "commodities")
        commodities = []
        for number, item in enumerate(items, 1):
            with located(f"commodities, item {number}"):
                curved = isinstance(item, Mapping) and "demand_curve" in item
                keys = schema.WITH_CURVE if curved else schema.COMMODITY
                values = keys.checked(item)
                if isinstance(values.get("demand_curve"), str | os.PathLike):
                    values["demand_curve"] = self._curve(values["demand_curve"])
                commodities.append(Commodity(**values))
        return commodities

    def _defaults(self, data: Mapping[str, Any], key: str, keys: schema.Keys) -> Any:
        with located(key):
            values = {} if data.get(key) is None else keys._replace(required=()).checked(data[key])
        return self.builder.defaults(values, key, self.file)

    def _problem(self, data: Any) -> Problem:
        kind = data.get("kind") if isinstance(data, Mapping) else None
        if isinstance(kind, str) and kind not in PROBLEMS:
            raise InputError(unknown("kind", kind, PROBLEMS))
        if isinstance(data, Mapping) and kind is None:
            raise InputError(f"needs a 'kind': one of {', '.join(PROBLEMS)}")
        values = schema.Keys.of_problem(PROBLEMS.get(str(kind), Problem)).checked(data)
        for key in ("components", "edge_components", "node_components"):
            if key in values and (values[key] is not None or key != "node_components"):
                values[key] = self.components(values[key], key, "component", {})
        return PROBLEMS[values.pop("kind")](**values)


def _check_format(data: Any) -> None:
    """This comes first, because a later format may have keys that are unknown here."""
    if isinstance(data, Mapping) and whole(data.get("format", FORMAT), "format", 1) != FORMAT:
        raise InputError(
            f"the file has format {shown(data['format'])}, but this version reads format {FORMAT}; "
            "upgrade flowcert"
        )


def _printable(text: str) -> str:
    """A name or description that is safe to print: no terminal codes, no halves of characters."""
    return "".join(c if c.isprintable() or c in "\n\u200c\u200d" else " " for c in text)

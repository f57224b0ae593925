"""From a bare graph to the records of an instance: names, ids and the attributes that count."""

import difflib
from collections.abc import Collection, Mapping
from typing import Any

from flowcert.models.errors import InputError, located, shown, unknown
from flowcert.models.files import limits
from flowcert.models.files.documents import parse_json
from flowcert.models.files.graph_formats import Graph
from flowcert.models.files.numerals import Numerals, spelt_capacity, spelt_flag
from flowcert.models.files.options import ReadOptions, listed, note
from flowcert.models.files.tables import Record
from flowcert.models.values import identifier

ATTRIBUTES = ("capacity", "cost", "weight", "lead_time", "availability")


def node_id(node: Any, place: str = "") -> str:
    """A node as text. The pairs of networkx's grids, which JSON makes lists, become "(0, 1)"."""
    if isinstance(node, tuple | list) and node:
        return identifier(f"({', '.join(node_id(part, place) for part in node)})", place)
    return identifier(node, place)


class Topology:
    """A graph's edges and nodes as records.

    With `named`, nodes go by their names if each has its own. Otherwise they go by their ids.
    """

    def __init__(self, graph: Graph, options: ReadOptions, file: str = "", named: bool = True):
        limits.check(max(len(graph.edges), len(graph.nodes)), limits.MAX_COMPONENTS, "components")
        self.graph, self._options, self._file, self._named = graph, options, file, named
        self._nodes: dict[str, Mapping[str, Any]] = {}
        for number, (node, attributes) in enumerate(graph.nodes, 1):
            key = node_id(node, f"node {number}")
            if key in self._nodes:
                raise InputError("duplicate id", f"node {shown(key)}")
            self._nodes[key] = attributes
        self._names = {key: _name(attributes) for key, attributes in self._nodes.items()}
        unique = len(set(self._names.values()) - {""}) == len(self._names)
        self._called = self._names if named and unique else {key: key for key in self._nodes}
        self._keys: dict[Any, str | None] = {}

    def find(self, given: Any, place: str) -> str:
        """The node with this id or name. "id:7" and "name:7" say which is meant."""
        text = node_id(given, place)
        if not self._named and text in self._nodes:
            return text
        how, _, rest = text.partition(":")
        if how not in ("id", "name") or text in self._nodes or text in self._names.values():
            how, rest = "", text
        found = [
            key
            for key, name in self._names.items()
            if (key == rest and how != "name") or (name == rest and how != "id")
        ]
        if not found:
            names = [name for name in self._names.values() if name]
            raise InputError(unknown("node", rest, [*names, *self._nodes]), place)
        if len(found) > 1:
            choices = listed([f"id:{key} (named {shown(self._names[key])})" for key in found], 4)
            raise InputError(f"{shown(text)} fits several nodes; write one of {choices}", place)
        return self._called[found[0]]

    def records(
        self, keep: Collection[str], wanted: Collection[str] = ()
    ) -> tuple[list[Record], list[Record]]:
        """The edges; and the nodes with attributes, those `wanted`, and isolated ones to `keep`."""
        edges = [self._edge(number, *edge) for number, edge in enumerate(self.graph.edges, 1)]
        touched = {values[end] for _, values in edges for end in ("from", "to")}
        nodes = []
        for key, attributes in self._nodes.items():
            name = self._called[key]
            with located(f"node {shown(name)}"):
                values = self._values(attributes)
            if (values or name in wanted) if name in touched else name in keep:
                nodes.append(Record("", {**values, "id": name}))
        taken = {values["id"] for _, values in nodes}
        for (_, values), name in zip(edges, self._edge_ids(taken), strict=True):
            values["id"] = name
        return edges, nodes

    def _edge(self, number: int, start: Any, end: Any, attributes: Mapping[str, Any]) -> Record:
        with located(f"edge {number}"):
            values = self._values(attributes)
            for key, node in (("from", node_id(start)), ("to", node_id(end))):
                if node not in self._nodes:
                    raise InputError(unknown("node", node, self._nodes))
                values[key] = self._called[node]
            if attributes.get("directed") is not None:
                with located("directed"):
                    values["directed"] = spelt_flag(attributes["directed"])
        return Record("", values)

    def _edge_ids(self, taken: set[str]) -> list[str]:
        """The graph's own ids if they tell the edges apart; or else e1, e2, ... in order."""
        given = [attributes.get("id") for _, _, attributes in self.graph.edges]
        ids = [node_id(name, "id of an edge") for name in given if name not in (None, "")]
        if len(set(ids) - taken) == len(given):
            return ids
        prefix = "e"
        while any(f"{prefix}{number}" in taken for number in range(1, len(given) + 1)):
            prefix += "e"
        # networkx writes the key of a parallel edge as its id, and those mean nothing.
        if not all(name.isdigit() for name in ids):
            note(
                self._file,
                f"edge ids are missing or repeated, so edges are {prefix}1, {prefix}2, ...",
            )
        return [f"{prefix}{number}" for number in range(1, len(given) + 1)]

    def _values(self, attributes: Mapping[Any, Any]) -> dict[str, Any]:
        values = {}
        for name, value in attributes.items():
            if name not in self._keys:
                self._keys[name] = self._key(str(name))
            key = self._keys[name]
            if key is None or value is None or (isinstance(value, str) and not value.strip()):
                continue
            if key in values:
                raise InputError(f"{shown(key)} is given twice")
            with located(key):
                values[key] = _from_text(key, value) if isinstance(value, str) else value
        return values

    def _key(self, name: str) -> str | None:
        """The attribute that `name` is, if any. Graphs carry many others, which are left alone."""
        key = name.strip().lower().replace(" ", "_").replace("-", "_")
        if self._options.ignores(name):
            return None
        if key == "weight":
            note(
                self._file,
                "'weight' is read as the capacity that one unit of flow takes; "
                "if it is a length, have it ignored (--ignore weight)",
            )
        if key in ATTRIBUTES:
            return key
        if near := difflib.get_close_matches(key[:100], ATTRIBUTES, n=1, cutoff=0.85):
            note(self._file, f"the attribute {shown(name)} is ignored; is it {shown(near[0])}?")
        return None


def _name(attributes: Mapping[str, Any]) -> str:
    name = next((attributes[k] for k in ("name", "label", "Name", "Label") if k in attributes), "")
    try:
        return node_id(" ".join(name.split()) if isinstance(name, str) else name)
    except InputError:
        return ""


def _from_text(key: str, text: str) -> Any:
    if key == "capacity":
        return spelt_capacity(text)
    if text.lstrip().startswith("{"):
        return parse_json(text)
    return Numerals(usual=".").read(text.strip(), chance=key == "availability")

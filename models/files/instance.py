"""Reading an instance."""

import csv
import json
from decimal import Decimal
from pathlib import Path

from flowcert.models.components import Commodity, Component, Edge, Node
from flowcert.models.files.options import ReadOptions
from flowcert.models.network import Network
from flowcert.models.problems import PROBLEMS


def read_catalog(path, options=ReadOptions()):
    with open(path, newline="") as stream:
        return tuple(
            Component(
                capacity={k: v or 0 for k, v in row.items() if k.isdigit()},
                **{k: v for k, v in row.items() if not k.isdigit()},
            )
            for row in csv.DictReader(stream)
        )


def read_instance(path, options=ReadOptions()) -> Network:
    return instance_from_data(
        json.loads(Path(path).read_text(), parse_float=Decimal), Path(path).parent
    )


def instance_from_data(data, folder=None, options=ReadOptions()) -> Network:
    data = dict(data)
    data.pop("format", None)
    edges = [{**data.get("edge_defaults", {}), **e} for e in data.pop("edges")]
    nodes = [Node(**{**data.get("node_defaults", {}), **n}) for n in data.pop("nodes", [])]
    data.pop("edge_defaults", None)
    data.pop("node_defaults", None)
    if problem := dict(data.pop("problem", None) or {}):
        for key in ("edge_components", "node_components"):
            if key in problem:
                v = problem[key]
                problem[key] = (
                    read_catalog(Path(folder or ".") / v)
                    if isinstance(v, str)
                    else [Component(**c) for c in v]
                )
        data["problem"] = PROBLEMS[problem.pop("kind")](**problem)
    return Network(
        [Edge(start=e.pop("from"), end=e.pop("to"), **e) for e in edges],
        [Commodity(**c) for c in data.pop("commodities")],
        nodes=nodes,
        **data,
    )

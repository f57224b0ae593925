"""From whatever a user calls an instance to a Network."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

from flowcert.instances import shipped
from flowcert.models.components import Component
from flowcert.models.errors import InputError, located, unknown
from flowcert.models.files.atomic import write_text
from flowcert.models.files.instance import instance_from_data, read_catalog, read_instance
from flowcert.models.files.options import ReadOptions
from flowcert.models.files.writing import instance_to_data
from flowcert.models.network import Network
from flowcert.models.variations import vary
from flowcert.options import Changes, Loading, Reading
from flowcert.output.targets import check_target

Instance = Network | Mapping[str, Any] | str | os.PathLike[str]


def given(options: Mapping[str, Any], group: Any) -> dict[str, Any]:
    """The options of one TypedDict that are set."""
    return {k: v for k, v in options.items() if k in group.__annotations__ and v is not None}


def check_names(options: Mapping[str, Any], group: Any) -> None:
    for name in options.keys() - group.__annotations__.keys():
        raise TypeError(unknown("option", name, group.__annotations__))


def claim_options(options: Mapping[str, Any]) -> ReadOptions:
    """Those of a command's options that also say how to read a claim."""
    reading = given(options, Reading)
    return ReadOptions(
        **{k: reading[k] for k in ("encoding", "decimal", "sheet", "ignore") if k in reading}
    )


def origin(instance: Instance) -> str:
    """The file or shipped name that messages should give, if there is one."""
    return os.fspath(instance) if isinstance(instance, str | os.PathLike) else ""


def load(instance: Instance, **options: Unpack[Loading]) -> Network:
    """Open a file, a shipped instance's name, a dict in the file format or a Network, and vary it.

    >>> load("bridge", demand=2).total_demand
    2
    """
    check_names(options, Loading)
    reading, changes = given(options, Reading), given(options, Changes)
    reading["demand"] = changes.get("demand")  # A topology has none of its own.
    name = origin(instance)
    if isinstance(instance, Network):
        network = instance
    elif isinstance(instance, Mapping):
        network = instance_from_data(instance, options=ReadOptions(**reading))
    elif not name:
        raise InputError("an instance is a file, a shipped instance's name, a dict or a Network")
    elif name in shipped.names() and not os.path.isfile(name):
        network = read_instance(shipped.path(name), ReadOptions(**reading))
    elif os.path.exists(name) or Path(name).suffix or os.sep in name:
        network = read_instance(Path(name), ReadOptions(**reading))
    else:
        raise InputError(
            f"no such file, and {unknown('instance', name, shipped.names())}", file=name
        )
    with located(file=name):
        return vary(network, **changes)


def load_catalog(path: str | os.PathLike[str], **options: Unpack[Reading]) -> tuple[Component, ...]:
    """Read a table of components, to build an AssignmentProblem in Python."""
    check_names(options, Reading)
    return read_catalog(path, ReadOptions(**given(options, Reading)))


def instance_text(network: Network) -> str:
    """A self-contained instance file in JSON, with one component on each line."""

    def written(value: Any, margin: str) -> str:
        inner = margin + " "
        if isinstance(value, dict) and "id" not in value:
            lines = [f"{inner}{json.dumps(k)}: {written(v, inner)}" for k, v in value.items()]
            return "{\n" + ",\n".join(lines) + f"\n{margin}}}"
        if isinstance(value, list):
            return "[\n" + ",\n".join(inner + json.dumps(item) for item in value) + f"\n{margin}]"
        return json.dumps(value)

    return written(instance_to_data(network), "") + "\n"


def save(network: Network, path: str | os.PathLike[str]) -> None:
    """Write a network as a self-contained instance file in JSON."""
    check_target(path, {".json": "json"})
    write_text(path, instance_text(network))

"""From whatever a user calls an instance to a Network."""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from flowcert.instances import shipped
from flowcert.models.components import Component
from flowcert.models.errors import InputError, unknown
from flowcert.models.files.assembly import note_unused_availability
from flowcert.models.files.atomic import write_text
from flowcert.models.files.idle import note_idle_keys
from flowcert.models.files.instance import instance_from_data, read_catalog, read_instance
from flowcert.models.files.options import FOR_TOPOLOGIES, ReadOptions, note
from flowcert.models.files.writing import instance_to_data
from flowcert.models.keywords import check_names
from flowcert.models.network import Network
from flowcert.models.variations import vary
from flowcert.options import Changes, Loading, Reading, documented
from flowcert.output.targets import check_target

Instance = Network | Mapping[str, Any] | str | os.PathLike[str]
_FOR_CLAIMS = ("encoding", "decimal", "sheet", "ignore")


def given(options: Mapping[str, Any], group: Any) -> dict[str, Any]:
    """The options of one TypedDict that are set."""
    return {k: v for k, v in options.items() if k in group.__annotations__ and v is not None}


def claim_options(options: Mapping[str, Any]) -> ReadOptions:
    """Those of a command's options that also say how to read a claim."""
    reading = given(options, Reading)
    return ReadOptions(**{k: reading[k] for k in _FOR_CLAIMS if k in reading})


def origin(instance: Instance) -> str:
    """The file or shipped name that messages should give, if there is one."""
    return os.fspath(instance) if isinstance(instance, str | os.PathLike) else ""


@documented
def load(instance: Instance, **options: Unpack[Loading]) -> Network:
    """An instance as a Network, with the changes that the options ask for.

    >>> load("bridge", demand=2).total_demand
    2
    """
    check_names(options, Loading)
    return open_instance(instance, options)[0]


def open_instance(
    instance: Instance, options: Mapping[str, Any], claim: bool = False, any_demand: bool = False
) -> tuple[Network, list[str]]:
    """As `load`, and also the options for reading that had no effect.

    With `claim`, some options may be meant for a file of claims instead. With `any_demand`, the
    command has no use for the demand, so a topology, which has none of its own, needs none.
    """
    reading, changes = given(options, Reading), given(options, Changes)
    name, spared = origin(instance), _FOR_CLAIMS if claim else ()
    if isinstance(instance, Network):
        return _varied(instance, {k: v for k, v in reading.items() if k not in spared}, changes)
    how = ReadOptions(**reading, demand=changes.get("demand", 1 if any_demand else None))
    if isinstance(instance, Mapping):
        network = instance_from_data(instance, None, how, changes)
    elif not name:
        raise InputError("an instance is a file, a shipped instance's name, a dict or a Network")
    elif name in shipped.names() and not os.path.isfile(name):
        try:
            network = read_instance(shipped.path(name), how, changes)
        except InputError as error:
            raise InputError(error.cause, error.place, name) from None
    elif os.path.exists(name) or Path(name).suffix or os.sep in name:
        network = read_instance(Path(name), how, changes)
    else:
        raise InputError(
            f"no such file, and {unknown('instance', name, shipped.names())}", file=name
        )
    return network, how.note_unused(name, spared)


def _varied(
    network: Network, reading: dict[str, Any], changes: dict[str, Any]
) -> tuple[Network, list[str]]:
    """A network is read already, so of the options for files only the availability applies."""
    if "availability" in reading and any(edge.availability is None for edge in network.edges):
        up = reading.pop("availability")
        edges = [
            replace(e, availability=up) if e.availability is None else e for e in network.edges
        ]
        network = network.replace(edges=edges)
    idle = _note_idle("", reading, "a Network")
    network = vary(network, **changes)
    note_unused_availability(network, "")
    note_idle_keys(network, "")
    return network, idle


def _note_idle(file: str, options: Mapping[str, Any], subject: str) -> list[str]:
    idle = [name for name, value in options.items() if value is not False or name == "directed"]
    if idle:
        note(file, f"{subject} is not affected by {', '.join(idle)}")
    return idle


@documented
def load_catalog(path: str | os.PathLike[str], **options: Unpack[Reading]) -> tuple[Component, ...]:
    """Read a table of components, to build an AssignmentProblem or SelectionProblem in Python."""
    check_names(options, Reading)
    reading = given(options, Reading)
    how = ReadOptions(**reading)
    catalog = read_catalog(path, how)
    how.note_unused(os.fspath(path))
    for_edges = {name: reading[name] for name in FOR_TOPOLOGIES if name in reading}
    _note_idle(os.fspath(path), for_edges, "a catalog")
    return catalog


def instance_text(network: Network) -> str:
    """A self-contained instance file in JSON, with one component on each line."""

    def written(value: Any, margin: str) -> str:
        inner = margin + " "
        if isinstance(value, dict) and "id" not in value:
            lines = [f"{inner}{json.dumps(k)}: {written(v, inner)}" for k, v in value.items()]
            return "{\n" + ",\n".join(lines) + f"\n{margin}}}"
        if isinstance(value, list) and any(isinstance(item, dict) for item in value):
            return "[\n" + ",\n".join(inner + json.dumps(item) for item in value) + f"\n{margin}]"
        return json.dumps(value)

    return written(instance_to_data(network), "") + "\n"


def save(network: Network, path: str | os.PathLike[str]) -> None:
    """Write a network as a self-contained instance file in JSON."""
    check_target(path, {".json": "json"})
    write_text(path, instance_text(network))

"""A flow as the JSON values that a checkpoint keeps."""

from dataclasses import astuple

from flowcert.models.designs import Flow, Route


def flow_to_json(flow: Flow) -> list:
    return [astuple(route) for route in flow]


def flow_of_json(routes: list) -> Flow:
    return tuple(Route(name, tuple(path), units) for name, path, units in routes)

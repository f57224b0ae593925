"""The shapes that designs take."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass


@dataclass(frozen=True)
class Route:
    """Whole `units` of one `commodity` on one `path`, given as edge ids from source to sink."""

    commodity: str
    path: tuple[str, ...]
    units: int


Flow = tuple[Route, ...]

Selection = Mapping[str, tuple[str, ...]]

# In order: assignment, selection, capacity, allocation or routing, plans.
Design = Mapping[str, str] | Selection | Mapping[str, int] | Flow | tuple[Flow, ...]


def flow_to_json(flow: Flow) -> list:
    """A flow as a checkpoint keeps it."""
    return [astuple(route) for route in flow]


def flow_of_json(routes: list) -> Flow:
    return tuple(Route(name, tuple(path), units) for name, path, units in routes)

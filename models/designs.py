"""The shapes that designs take."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Route:
    """Whole units of one commodity on one path, given as edge ids from source to sink."""

    commodity: str
    path: tuple[str, ...]
    units: int


Flow = tuple[Route, ...]

# In order: assignment, capacity, allocation or routing, plans.
Design = Mapping[str, str] | Mapping[str, int] | Flow | tuple[Flow, ...]

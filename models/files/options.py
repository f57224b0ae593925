"""What a user can tell the readers where a file does not say it."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class ReadOptions:
    """Every field is optional."""

    normalize: bool = False
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    source: Any = None
    sink: Any = None
    demand: Any = None
    capacity: Any = None
    directed: bool | None = None

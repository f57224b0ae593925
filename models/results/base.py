"""What every result has, its JSON form, and the results that involve no computing."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction
from os import PathLike, fspath
from typing import Any, ClassVar

from flowcert.models.components import set_fields
from flowcert.models.values import FrozenDict
from flowcert.models.version import FORMAT, VERSION


def jsonable(value: Any) -> Any:
    """A value as the dicts, lists, text and numbers of JSON."""
    if isinstance(value, StrEnum):
        return value.value
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Result):
        return value.to_dict()
    if is_dataclass(value):
        return {f.name: jsonable(getattr(value, f.name)) for f in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, Fraction | Decimal):
        return int(value) if value == int(value) else float(value)
    if isinstance(value, PathLike):
        return fspath(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    return [jsonable(item) for item in value]


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return FrozenDict({key: _frozen(item) for key, item in value.items()})
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


@dataclass(frozen=True, kw_only=True)
class Result:
    """What every result records: its `instance`, that one's `digest`, the `seed` and `version`.

    `seconds` leaves out imports, compiling and reading files. `ignored` has the options that had no
    effect, and `options` the others. Where a result names edges, `ends` has each edge's two nodes,
    and `sources` each commodity's sources.
    """

    command: ClassVar[str]
    ends: Mapping[str, tuple[str, str]] = field(default_factory=dict, repr=False)
    sources: Mapping[str, tuple[str, ...]] = field(default_factory=dict, repr=False)
    instance: str
    digest: str | None
    options: Mapping[str, Any]
    ignored: Mapping[str, Any] = field(default_factory=dict)
    seed: int | None
    seconds: float
    version: str = VERSION

    def __post_init__(self) -> None:
        set_fields(self, **{f.name: _frozen(getattr(self, f.name)) for f in fields(self)})

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        # A stable sort puts the answer before the record of how it was obtained.
        names = sorted((f.name for f in fields(self)), key=Result.__annotations__.__contains__)
        content = {name: jsonable(getattr(self, name)) for name in names}
        return {"format": FORMAT, "command": self.command, **content}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    def summary(self) -> str:
        """The text that the command prints."""
        from flowcert.models.display.formats import render
        from flowcert.models.display.views import tables_of

        return render(tables_of(self), "text")

    def __str__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from flowcert.models.display.formats import render
        from flowcert.models.display.views import tables_of

        return render([table.shortened(60) for table in tables_of(self)], "html")


@dataclass(frozen=True, kw_only=True)
class ExportResult(Result):
    """The `file` that the model was written to."""

    command = "export"
    file: str


@dataclass(frozen=True, kw_only=True)
class VerifyResult(Result):
    """Whether a proof file's `claim` on a problem of this `kind` is `verified`, and the `reason`.

    It is `optimal` if the bound that is proved is within the tolerance of the claimed design. The
    checker went through so many `steps`, and closed so many `regions`.
    """

    command = "verify"
    verified: bool
    optimal: bool
    reason: str
    kind: str
    claim: Mapping[str, Any]
    steps: int
    regions: int

    @property
    def refuted(self) -> bool:
        """Whether the file fails to prove its statement."""
        return not self.verified


@dataclass(frozen=True, kw_only=True)
class Shipped:
    """A shipped instance: its `kind` of problem, its counts of `edges` and `nodes`, its source."""

    name: str
    kind: str | None
    edges: int
    nodes: int
    description: str


@dataclass(frozen=True, kw_only=True)
class InstancesResult(Result):
    """The shipped instances. For a single one, `template` is its whole file."""

    command = "instances"
    instances: tuple[Shipped, ...]
    template: Mapping[str, Any] | None

"""Each command's flags, made from the options of its function."""

import inspect
from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, TypedDict, get_args

import typer

from flowcert.options import Changes, Common, Estimating, Reading, Searching, Tuning, own_options


class Output(TypedDict, total=False):
    json: Annotated[bool | None, "Print one JSON object."]
    format: Annotated[str | None, "Print the main table as csv, markdown or latex.", "FORM"]
    table: Annotated[str | None, "Write the main table as .csv, .md or .tex.", "FILE"]
    plot: Annotated[str | None, "Write a figure as .png, .svg or .pdf.", "FILE"]
    report: Annotated[str | None, "Write a self-contained .html page.", "FILE"]


# An option is shown under the first of the command's groups that has it.
_PANELS: dict[Any, str] = {
    Changes: "Changes to the instance",
    Reading: "Reading files",
    Common: "Limits",
    Searching: "Search",
    Tuning: "Heuristics (defaults: the paper's)",
    Estimating: "Estimates",
    Output: "Output",
}
_SPELLINGS = {"directed": "--directed/--undirected", "count_only": "--count"}
# These are given by place, and so is what each command has first.
_ARGUMENTS = ("claim", "claims", "file")

OUTPUTS = tuple(Output.__annotations__)


def signature(
    command: str, own: Mapping[str, Any], group: Any, without: Collection[str]
) -> inspect.Signature:
    """What typer reads: the command's `own` parameters with their defaults, then the shared."""
    entries = own_options(command)
    placed = {next(iter(own)), *_ARGUMENTS}
    parameters = [
        _parameter(name, default, None, name in placed, *entries[name])
        for name, default in own.items()
    ]
    hints = group.__annotations__ | Output.__annotations__
    groups = [keys for keys in _PANELS if keys.__annotations__.keys() <= hints.keys()]
    for name, hint in hints.items():
        kind, _, *placeholder = get_args(hint)
        if name not in without and (placeholder or kind == bool | None):
            panel = next(_PANELS[keys] for keys in groups if name in keys.__annotations__)
            parameters.append(_parameter(name, None, panel, False, *get_args(hint)))
    return inspect.Signature(parameters)


def _parameter(
    name: str,
    default: Any,
    panel: str | None,
    placed: bool,
    kind: Any,
    text: str,
    placeholder: str | None = None,
) -> inspect.Parameter:
    if Sequence[str] in get_args(kind):
        kind, text = list[str], f"{text} May be repeated."
    elif kind | None not in (bool | None, int | None, float | None):
        kind = str  # Numbers of the model stay text, so that they are read as exact decimals.
    if placed:
        how = typer.Argument(metavar=placeholder, help=text)
    else:
        spelling = _SPELLINGS.get(name, "--" + name.replace("_", "-"))
        how = typer.Option(spelling, metavar=placeholder, help=text, rich_help_panel=panel)
    hint: Any = Annotated[kind | None, how]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=hint)

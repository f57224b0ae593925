"""The commands and their own arguments. Each calls the public function of the same name."""

from collections.abc import Collection
from inspect import Parameter
from typing import Annotated, Any

import typer

import flowcert
from flowcert.cli.options import OUTPUTS, signature
from flowcert.options import OF_PROBLEMS, Common, Estimating, Reporting, Searching, Sweeping, Tuning

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

REQUIRED = Parameter.empty
_SUMMARIES = {
    "reliability": "The probability that the network carries its demand.",
    "enumerate": "List minimal paths, flows or boundary points.",
    "solve": "Find the best design, with a proof or a bound.",
    "certify": "Check a claimed design and figure. Exits with 1 if either is refuted.",
    "compare": "Run the published heuristic, and ours, beside the proof.",
    "levels": "Reliability at every demand, and the expected capacity.",
    "importance": "How much each component matters.",
    "tradeoff": "The best reliability for each price, or each total capacity.",
    "sweep": "Evaluate or solve over a range of demands or limits.",
    "export": "Write the MILP model as LP or MPS.",
    "verify": "Check a proof file. Exits with 1 if its statement is not proved.",
    "instances": "List the shipped instances, or print one as a template.",
}


def _version(asked: bool) -> None:
    if asked:
        print(f"flowcert {flowcert.__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Exact reliability and proved optimal designs for stochastic-flow networks.

    Start with: flowcert compare bridge-assignment --budget 200
    """


def _run(command: str, flags: dict[str, Any]) -> None:
    from flowcert.cli.running import run

    # Only a claim or a proof file can be refuted.
    if getattr(run(command, flags), "refuted", False):
        raise typer.Exit(1)


def _instances(name: str | None, **flags: Any) -> None:
    from flowcert.cli.progress import ProgressLine
    from flowcert.loading import instance_text
    from flowcert.unused import warn_unused

    changes = {"demand": flags["demand"], "budget": flags["budget"]}
    with ProgressLine():
        warn_unused(flags, changes if name is None else (), "there is no NAME to change")
        warn_unused(flags, ["time_limit"], "nothing is computed")
    if name is not None:
        # The template is itself one JSON object, so --json changes nothing.
        print(instance_text(flowcert.load(flowcert.instances.load(name), **changes)), end="")
    else:
        result = flowcert.instances.describe()
        print(result.to_json() if flags["json"] else result.summary())


def _add(command: str, group: Any, without: Collection[str] = (), **own: Any) -> None:
    """A command with its `own` parameters and their defaults, and the flags of `group`."""

    def call(**flags: Any) -> None:
        return _instances(**flags) if command == "instances" else _run(command, flags)

    own = own if command in ("instances", "verify") else {"instance": REQUIRED, **own}
    call.__signature__ = signature(command, own, group, without)  # type: ignore[attr-defined]
    app.command(command, help=_SUMMARIES[command])(call)


_POSING = "kind", *OF_PROBLEMS
_SAVING = "checkpoint", "checkpoint_interval"
_LISTING: dict[str, Any] = {"what": "points", "engine": "auto", "count_only": False, "limit": None}
_NOT_FOR_LIST = {*Common.__annotations__, *OUTPUTS} - {"demand", "budget", "time_limit", "json"}
_add("reliability", Estimating, _POSING, engine="auto", design=None)
_add("enumerate", Common, _POSING, **_LISTING, design=None)
_add("solve", Tuning, method="exact", proof=None)
_add("certify", Searching, claim=REQUIRED, cross_check=False, proof=None)
_add("compare", Tuning, runs=5, methods=None)
_add("levels", Estimating, _POSING, design=None)
_add("importance", Estimating, _POSING, design=None)
_add("tradeoff", Searching, claims=None)
_add("sweep", Sweeping, _SAVING, values=REQUIRED, over="demand", method="exact", design=None)
_add("export", Common, {*OUTPUTS} - {"json"}, file=REQUIRED)
_add("verify", Reporting, {*OUTPUTS} - {"json"}, file=REQUIRED, instance=None)
_add("instances", Common, _NOT_FOR_LIST, name=None)

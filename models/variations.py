"""The same network with another demand, limit or problem."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from flowcert.models.components import Commodity
from flowcert.models.errors import InputError, shown, unknown
from flowcert.models.keywords import LIMITS
from flowcert.models.network import Network
from flowcert.models.problems import PROBLEMS, PricedProblem, Problem
from flowcert.models.values import whole


def vary(network: Network, **changes: Any) -> Network:
    """A copy with the changes that are not None. "none" removes a limit or the problem."""
    parts = varied_parts(network.commodities, network.problem, changes)
    return network.replace(**parts) if parts else network


def varied_parts(
    commodities: Sequence[Commodity], problem: Problem | None, changes: Mapping[str, Any]
) -> dict[str, Any]:
    """The arguments of `Network` that the changes replace."""
    given = {name: value for name, value in changes.items() if value is not None}
    parts: dict[str, Any] = {}
    if "demand" in given:
        parts["commodities"] = _with_demand(commodities, given.pop("demand"))
    for limit in LIMITS:
        if limit in given:
            parts[limit] = _unless_lifted(given.pop(limit))
    if given:
        parts["problem"] = _with_options(problem, given)
    return parts


def _unless_lifted(limit: Any) -> Any:
    return None if limit in ("none", "inf", math.inf) else limit


def _with_limits(limits: Mapping[str, Any], changes: Any) -> dict[str, Any]:
    """`changes` is a mapping, or texts such as "mass=170". The limits that it omits stay."""
    if not isinstance(changes, Mapping):
        texts = changes if isinstance(changes, list | tuple) else [changes]
        if texts == ["none"]:
            return {}
        pairs = [str(text).rpartition("=") for text in texts]
        for text, (name, _, _) in zip(texts, pairs, strict=True):
            if not name:
                raise InputError(f"expected NAME=MOST, as in mass=170, got {shown(text)}", "limits")
        changes = {name.strip(): most.strip() for name, _, most in pairs}
    merged = {**limits, **changes}
    return {name: most for name, most in merged.items() if _unless_lifted(most) is not None}


def _with_demand(commodities: Sequence[Commodity], demand: Any) -> list[Commodity]:
    """`demand` is one number for every commodity, or one for each sink of each, in order."""
    if hasattr(demand, "tolist"):
        demand = demand.tolist()
    if isinstance(demand, str):
        demand = demand.split(",") if "," in demand else whole(demand, "demand")
    sinks = sum(len(commodity.demand) for commodity in commodities)
    if isinstance(demand, Mapping):
        raise InputError("expected a number, or a list with one for each sink", "demand")
    if not isinstance(demand, list | tuple):
        if sinks > len(commodities):
            cause = f"a commodity has several sinks: give {sinks} numbers, one for each in order"
            raise InputError(cause, "demand")
        demand = [demand] * sinks
    if len(demand) != sinks:
        raise InputError(f"got {len(demand)} numbers for {sinks} sinks", "demand")
    units = iter([whole(value, "demand") for value in demand])
    return [
        Commodity(c.id, supply=c.supply, demand={sink: next(units) for sink in c.demand})
        for c in commodities
    ]


def _with_options(problem: Problem | None, options: dict[str, Any]) -> Problem | None:
    kind = options.pop("kind", problem.kind if problem else "none")
    if kind != "none" and kind not in PROBLEMS:
        raise InputError(unknown("kind", kind, [*PROBLEMS, "none"]))
    names = [] if kind == "none" else [field.name for field in fields(PROBLEMS[kind])]
    for name in options.keys() - names:
        subject = "a network without a problem" if kind == "none" else f"the {kind} problem"
        raise InputError(f"does not apply to {subject}", name)
    if kind == "none":
        return None
    if issubclass(PROBLEMS[kind], PricedProblem):
        for name in options.keys() & {"price_limit", "target"}:
            options[name] = _unless_lifted(options[name])
        if "limits" in options:
            options["limits"] = _with_limits(
                getattr(problem, "limits", None) or {}, options["limits"]
            )
    if problem is not None and problem.kind == kind:
        options = {name: getattr(problem, name) for name in names} | options
    for name in PROBLEMS[kind].required():
        if name not in options:
            raise InputError(f"the {kind} problem needs '{name}'")
    return PROBLEMS[kind](**options)

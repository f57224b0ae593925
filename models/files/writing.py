"""A network as the plain values of an instance file."""

from dataclasses import fields
from decimal import Decimal
from fractions import Fraction
from typing import Any

from flowcert.models.capacity import Capacity
from flowcert.models.components import OF_ENTRIES, OF_SLOTS, Commodity, Component, Edge
from flowcert.models.errors import InputError
from flowcert.models.keywords import LIMITS
from flowcert.models.network import Network
from flowcert.models.problems import Problem
from flowcert.models.version import FORMAT


def instance_to_data(network: Network) -> dict[str, Any]:
    """JSON values that name no other file, and read back to the same digest."""
    data = {
        "format": FORMAT,
        "name": network.name or None,
        "description": network.description or None,
        "directed": network.directed,
        **{name: _value(getattr(network, name)) for name in LIMITS},
        "commodities": [_commodity(commodity) for commodity in network.commodities],
        "problem": network.problem and _problem(network.problem),
        "edges": _with_lengths([_edge(edge, network.directed) for edge in network.edges]),
        "nodes": _with_lengths([_value(node) for node in network.nodes]) or None,
        "positions": {node: list(at) for node, at in network.positions.items()} or None,
        "node_names": dict(network.node_names) or None,
    }
    return _given(data)


def attributes_to_data(component: Component) -> dict[str, Any]:
    """The attributes that differ from the format's defaults."""
    data = {
        "capacity": _stated_capacity(component),
        "cost": None if component.cost == 0 else _value(component.cost),
        "weight": None if component.weight == 1 else _value(component.weight),
        "lead_time": _value(component.lead_time or None),
        "availability": _value(component.availability),
    }
    data |= {key: _value(getattr(component, key)) for key in component.given(OF_ENTRIES + OF_SLOTS)}
    return _given(data)


def _with_lengths(parts: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Where some have a length all state it, since the reader takes a gap for an oversight."""
    if any("length" in part for part in parts):
        return [part | {"length": part.get("length", 1)} for part in parts]
    return parts


def _given(data: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in data.items() if value is not None}


def _value(value: Any) -> Any:
    if isinstance(value, Fraction):
        return _number(value)
    if isinstance(value, Component):
        return {"id": value.id, **attributes_to_data(value)}
    if isinstance(value, tuple):
        return [_value(item) for item in value]
    if isinstance(value, dict):
        return {key: _value(item) for key, item in value.items()}
    return value


def _number(number: Fraction) -> int | float | str:
    """A float where its printed digits are the number exactly; otherwise text such as "1/3"."""
    if number.denominator == 1:
        return number.numerator
    if number < 10**17 and Fraction(Decimal(repr(float(number)))) == number:
        return float(number)
    return str(number)


def _edge(edge: Edge, directed: bool) -> dict[str, Any]:
    own = {} if edge.directed == directed else {"directed": bool(edge.directed)}
    return {"id": edge.id, "from": edge.start, "to": edge.end, **own, **attributes_to_data(edge)}


def _commodity(commodity: Commodity) -> dict[str, Any]:
    data: dict[str, Any] = {"id": commodity.id}
    if list(commodity.supply.values()) == [None]:
        (data["source"],) = commodity.supply
    else:
        data["supply"] = {n: "unlimited" if u is None else u for n, u in commodity.supply.items()}
    if (curve := commodity.demand_curve) is not None:
        (data["sink"],) = commodity.demand
        data["demand_curve"] = {str(demand): _number(time) for demand, time in curve.items()}
    elif len(commodity.demand) == 1:
        ((data["sink"], data["demand"]),) = commodity.demand.items()
    else:
        data["demand"] = dict(commodity.demand)
    return data


def _problem(problem: Problem) -> dict[str, Any]:
    values = {field.name: _value(getattr(problem, field.name)) for field in fields(problem)}
    return {"kind": problem.kind, **_given(values)}


def _stated_capacity(component: Component) -> Any:
    """The capacity in a form to which the availability applies once if it does, and else never."""
    if (rating := component.rating) is not None or component.capacity is None:
        return None if rating == "unknown" else rating
    levels = component.capacity.levels
    if len(levels) == 1 and component.availability is not None:
        return {str(levels[0]): 1}
    return _capacity(component.capacity)


def _capacity(capacity: Capacity) -> Any:
    levels = capacity.levels
    if len(levels) < 2:
        return levels[0] if levels else "unlimited"
    total = sum(capacity.odds)
    if total > 10**15 and (binomial := _binomial(capacity)):
        return binomial
    chances = {k: _number(Fraction(n, total)) for k, n in zip(levels, capacity.odds, strict=True)}
    if levels[-1] < len(levels) + 2:
        return [chances.get(level, 0) for level in range(levels[-1] + 1)]
    return {str(level): chance for level, chance in chances.items()}


def _binomial(capacity: Capacity) -> dict[str, Any] | None:
    """The short form, if any: a large binomial's probabilities have thousands of digits."""
    units, size = len(capacity.levels) - 1, capacity.levels[1]
    up, down = capacity.odds[1], units * capacity.odds[0]
    availability = Fraction(up, up + down)
    try:
        if Capacity.binomial(units, availability, size) != capacity:
            return None
    except InputError:
        return None
    return {"units": units, "availability": _number(availability), "size": size}

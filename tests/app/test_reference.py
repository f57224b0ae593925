"""The shipped instances against values that were computed apart from flowcert."""

import pytest
from pytest import approx

import flowcert


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("bridge", 0.611415),
        ("manufacturing", 0.6838494643001),
        ("six-node-routing", 0.9908304000146),
        ("oct-routing", 0.9847776943047),
        ("two-sink-allocation", 0.4372448165),
        ("grid-3x3", 0.8842870654062),
        ("grid-4x4", 0.892238708980164),
        ("grid-5x5", 0.893442754727873),
        ("grid-50x4", 0.873611041682632),
    ],
)
def test_reliability(name, expected):
    result = flowcert.reliability(name)
    assert result.reliability == approx(expected, abs=1e-10)
    assert result.unreliability == approx(1 - expected, abs=1e-10)


@pytest.mark.parametrize("engine", ["native", "milp"])
@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("manufacturing", {"paths": 7, "flows": 22, "points": 12}),
        ("six-node-routing", {"flows": 168, "points": 33}),
        ("grid-3x3", {"points": 150}),
    ],
)
def test_counts(name, counts, engine):
    for what, count in counts.items():
        result = flowcert.enumerate(name, what, "auto" if what == "paths" else engine)
        assert (len(set(result.items)), result.complete) == (count, True)


@pytest.mark.parametrize(
    ("name", "changes", "objective"),
    [
        ("bridge-assignment", {}, 0.830915868879),
        ("bridge-assignment", {"budget": 200}, 0.955292447553),
        ("bridge-assignment", {"budget": "none"}, 0.998325606799),
        ("bridge-capacity", {"target": 0.9}, 15),
        ("bridge-capacity", {"target": 0.99}, 18),
        ("bridge-capacity", {}, 21),
        ("eight-node-capacity", {}, 30),
        ("two-sink-allocation", {}, 0.329849124996),
        ("three-sink-allocation", {}, 0.782964553958),
        ("six-node-routing", {}, 0.8330534063309),
        ("oct-routing", {}, 0.6898697810560),
        ("manufacturing", {"kind": "plans", "count": 1}, 0.643849989830),
        ("manufacturing", {"kind": "plans", "count": 2}, 0.680545587726),
        ("manufacturing", {"kind": "plans", "count": 3}, 0.682331273164),
    ],
)
def test_optima(name, changes, objective):
    result = flowcert.solve(name, **changes)
    assert result.status == "optimal"
    assert result.objective == approx(objective, abs=1e-11)
    assert result.bound == approx(objective, abs=1e-9)

"""Instances and whole files, against brute force."""

import copy
import random
from fractions import Fraction

import pytest

from flowcert.checker import Unreadable, verify
from flowcert.checker.limits import Rejected
from flowcert.checker.statement import choice_key, reliability
from flowcert.models.files.instance import instance_from_data
from tests import brute
from tests.checker import prover


def choices(instance, design):
    design = {slot: list(x) if type(x) is tuple else x for slot, x in design.items()}
    return [
        member.choices[choice_key(instance, m, design[member.id]) if member.id in design else None]
        for m, member in enumerate(instance.members)
    ]


@pytest.mark.parametrize("seed", range(40))
def test_the_true_statement_is_proved_and_a_false_one_is_not(seed, tmp_path):
    rng, file = random.Random(seed), tmp_path / "proof"
    problem, data = prover.random_case(rng, 60)
    rows, network = prover.brute_designs(problem), prover.network_of(data)
    for _, chance, design in rows:
        assert reliability(network, choices(network.instance, design)) == chance
    first = prover.plain_setup(network, rng)
    steps = [first, *prover.exhaustive(prover.setup_of(network, first))]
    target = problem.problem.target
    claim = prover.true_claim(rows, target)
    report = verify(prover.write(file, data, claim, steps))
    assert report.verified, report.reason
    assert report.optimal == (claim["design"] is not None)
    assert report.steps == len(steps) - 1
    if claim["design"] is None:
        assert "infeasible" in report.reason
        return
    bound = Fraction(claim["bound"]) + Fraction(-1 if target is None else 1, 10**30)
    for false in [None] + [str(bound)] * (bound >= 0):
        assert not verify(
            prover.write(file, data, prover.NO_CLAIM | {"bound": false}, steps)
        ).verified


@pytest.mark.parametrize("seed", range(40))
def test_critical_edges(seed):
    problem = prover.MAKERS[-1](random.Random(seed))
    instance = prover.network_of(prover.instance_to_data(problem)).instance
    designs = brute.capacity_designs(problem)
    for edge in instance.members[: len(instance.edges)]:
        assert set(edge.choices) == {design[edge.id] for design in designs}


SMALL = {
    "directed": False,
    "budget": 5,
    "commodities": [{"id": "f", "source": "s", "sink": "t", "demand": 2}],
    "edge_defaults": {"length": 2},
    "node_defaults": {"capacity": "unlimited", "availability": "99%"},
    "nodes": [{"id": 7}],
    "edges": [
        {"id": "a", "from": "s", "to": 7},
        {"id": "b", "from": "7", "to": "t"},
        {"id": "c", "from": "s", "to": "t"},
    ],
    "problem": {
        "kind": "assignment",
        "price_limit": 12,
        "edge_components": [
            {"id": "p", "capacity": [0.1, 0.2, "7/10"], "cost": 1, "price": 2},
            {"id": "q", "capacity": {"0": 0.1, "2": 0.9000001}, "cost": {"f": 1}, "price": 3},
            {"id": "r", "capacity": {"units": 2, "availability": 0.5, "size": 2}, "stock": 2},
            {"id": "w", "capacity": 1, "availability": 0.5, "cost": 2, "price": 1},
        ],
    },
}


@pytest.fixture(scope="module")
def small():
    network = prover.network_of(SMALL)
    first = prover.plain_setup(network)
    claim = prover.true_claim(brute.priced_designs(instance_from_data(SMALL)), None)
    return claim, [first, *prover.exhaustive(prover.setup_of(network, first))]


def test_every_inline_form_is_read_as_flowcert_reads_it(small, tmp_path):
    report = verify(prover.write(tmp_path / "proof", SMALL, *small))
    assert (report.verified, report.optimal, report.kind) == (True, True, "assignment")
    assert report.reason.startswith("Proved optimal")


@pytest.mark.parametrize(
    ("change", "verified", "words"),
    [
        ({"bound": "0.9999"}, True, "a bound only"),
        ({"bound": "0.9999", "design": None, "objective": None}, True, "No design is claimed"),
        ({"bound": "0.5"}, False, "better than the bound"),
        ({"objective": "0.5000"}, False, "does not round"),
        ({"design": {"a": "p", "b": "p", "c": "r"}}, False, "beyond its stock"),
        ({"design": {"a": "p", "b": "q"}}, False, "every slot"),
        ({"design": {"a": "p", "b": "q", "c": "x"}}, False, "not a choice"),
    ],
)
def test_other_claims(small, tmp_path, change, verified, words):
    report = verify(prover.write(tmp_path / "proof", SMALL, small[0] | change, small[1]))
    assert (report.verified, report.optimal) == (verified, False)
    assert words in report.reason


def test_a_design_beyond_a_limit_is_not_feasible(small, tmp_path):
    data = SMALL | {"problem": SMALL["problem"] | {"price_limit": 1}}
    assert "not feasible" in verify(prover.write(tmp_path / "proof", data, *small)).reason


def test_lines_must_be_neither_missing_nor_left_over(small, tmp_path):
    claim, steps = small
    for wrong in ([], steps[:1], steps[1:], steps[:-1], [*steps, {"rule": "close"}]):
        assert not verify(prover.write(tmp_path / "proof", SMALL, claim, wrong)).verified


def test_a_price_is_optimal_if_no_other_fits_above_the_bound(small, tmp_path):
    data = SMALL | {"problem": SMALL["problem"] | {"target": 0.9}}
    claim = prover.true_claim(brute.priced_designs(instance_from_data(data)), Fraction(9, 10))
    for less, optimal in ((0, True), (Fraction(3, 2), True), (2, False)):
        weaker = claim | {"bound": str(Fraction(claim["bound"]) - less)}
        report = verify(prover.write(tmp_path / "proof", data, weaker, small[1]))
        assert (report.verified, report.optimal) == (True, optimal)
        assert "Among designs of equal price, nothing is claimed" in report.reason


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"types": [[["p"], ["q"], ["r", "w"]]]}, None),
        ({"types": [[["p"], ["q"], ["w", "r"]]]}, "not at least as good"),
        ({"types": [[["p"], ["q"], ["r"]]]}, "left out"),
        ({"types": [[["p"], ["q"], ["r"], ["w"], ["r"]]]}, "twice"),
        ({"chains": [["a", "b", "7"], ["c"]]}, None),
        ({"chains": [["a", "c"], ["b", "7"]]}, "different units"),
        ({"chains": [["a", "b"], ["c"]]}, "leave out"),
        ({"chains": [["a", "b", "7"], ["c"], ["c"]]}, "twice"),
        ({"charges": [{"of": "cost", "name": "f", "scale": "1"}] * 2}, "twice"),
        ({"charges": [{"of": "cost", "name": "g", "scale": "1"}]}, "unknown"),
        ({"charges": [{"of": "price", "scale": "0"}]}, "above 0"),
        ({"charges": [{"of": "price", "scale": "1e15"}]}, r"2\^50"),
    ],
)
def test_the_setup_is_checked(small, change, words):
    step = small[1][0] | change
    if "chains" in change:
        step["chains"] = [{"members": ids, "thresholds": [1, 2]} for ids in change["chains"]]
    if words is None:
        prover.setup_of(prover.network_of(SMALL), step)
    else:
        with pytest.raises(Rejected, match=words):
            prover.setup_of(prover.network_of(SMALL), step)


def test_slots_of_one_group_need_one_length(small):
    data = copy.deepcopy(SMALL)
    data["edges"][0]["length"] = 1
    chains = [{"members": ids, "thresholds": [1]} for ids in (["a", "b", "7"], ["c"])]
    with pytest.raises(Rejected, match="length"):
        prover.setup_of(prover.network_of(data), small[1][0] | {"chains": chains})


@pytest.mark.parametrize(
    "change",
    [
        {"unit": 2},
        {"edges": "edges.csv"},
        {"budget": True},
        {"budget": -1},
        {"budget": float("nan")},
        {"budget": "1e999999999"},
        {"format": 2},
        {"problem": {"kind": "routing"}},
        {"problem": {"kind": []}},
        {"nodes": [{"id": "7 "}]},
        {"nodes": [{"id": "7\u200b"}]},
        {"nodes": [{"id": 7.0}]},
        {"nodes": [{"id": "a"}]},
        {"nodes": [{"id": "7", "price": 1}]},
        {"nodes": [{"id": "7", "capacity": None}]},
        {"nodes": [{"id": "7", "capacity": [0.5, 0.4]}]},
        {"nodes": [{"id": "7", "capacity": {"1": 0.5, "1.0": 0.5}}]},
        {"node_defaults": {"availability": 0.5}},
    ],
)
def test_an_instance_that_could_be_misread_is_refused(small, tmp_path, change):
    with pytest.raises(Unreadable, match="line 1: "):
        verify(prover.write(tmp_path / "proof", SMALL | change, *small))

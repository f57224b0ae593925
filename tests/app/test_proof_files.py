"""Proof files from the solver, through the checker."""

import gzip
import json
import random
import shutil
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import flowcert
from flowcert import InputError, checker, proofs
from flowcert.checker import counting, limits
from flowcert.exact.certificate import kernels, steps
from flowcert.exact.certificate.setup import Setup
from flowcert.exact.runtime.job import Job, Outcome
from flowcert.judging import Finding
from flowcert.kinds import kind_of
from flowcert.models.files.checkpoint import Checkpoint
from flowcert.models.files.instance import instance_from_data
from flowcert.models.files.writing import instance_to_data
from flowcert.models.network import changed
from flowcert.models.variations import vary
from tests import brute, strategies
from tests.exact.assignment.meshes import mesh, priced_mesh
from tests.exact.assignment.priced import for_money
from tests.exact.selection.cases import meshes
from tests.exact.watches import Countdown, in_instalments


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("proofs") / "proof.jsonl.gz"


def read(file):
    return [json.loads(line) for line in gzip.decompress(file.read_bytes()).splitlines()]


def verdict(file, lines):
    file.write_bytes(gzip.compress("".join(json.dumps(x) + "\n" for x in lines).encode(), 1))
    try:
        return checker.verify(file).verified
    except checker.Unreadable:
        return False


def proved(network, file, **options):
    """Solve and verify. Gives the result, and the rules that its file uses."""
    result = flowcert.solve(network, proof=file, **options)
    checked = flowcert.verify(file, network)
    assert checked.verified, checked.reason
    assert checked.optimal == (result.status == "optimal")
    return result, Counter(line.get("rule") for line in read(file))


def optimum(network):
    """By brute force: the best objective, or None."""
    if network.problem.kind == "capacity":
        return (brute.best_capacity(network) or [None])[0]
    best = brute.best_priced(brute.priced_designs(network), network.problem.target)
    return best and best[network.problem.target is None]


@settings(max_examples=120)
@given(
    st.one_of(
        strategies.assignments(),
        strategies.priced_assignments(),
        strategies.selections(),
        strategies.capacity_problems(max_edges=3),
    )
)
def test_generated_problems_are_proved_and_verified(file, network):
    result, best = proved(network, file)[0], optimum(network)
    assert result.status == ("infeasible" if best is None else "optimal")
    assert result.objective == (best and approx(float(best), abs=1e-9))


def weighted(network):
    catalog = network.problem.edge_components
    lines = [changed(x, weight=Fraction(1, 1 + i % 2)) for i, x in enumerate(catalog)]
    return network.replace(problem=flowcert.AssignmentProblem(lines))


LARGER = {
    "budget": lambda: mesh("budget"),
    "deadline": lambda: mesh("deadline"),
    "two commodities": lambda: mesh("two commodities"),
    "weights": lambda: weighted(priced_mesh(2, 2, 7, 3, None)),
    "price limit": lambda: for_money(priced_mesh(2, 3, 7, 2, None), stock=2, price_limit=70),
    "target": lambda: for_money(priced_mesh(2, 3, 7, 2, None), stock=2, target=0.9999),
    **{f"selection {i}": lambda i=i: meshes(random.Random(i)) for i in range(8)},
    **{name: lambda name=name: flowcert.load(name) for name in ("bridge-assignment", "fyffe")},
    "bridge-capacity": lambda: flowcert.load("bridge-capacity", target=0.9),
}


@pytest.mark.parametrize("name", LARGER)
def test_larger_problems_go_through_the_linear_programs(file, name):
    network = LARGER[name]()
    result, rules = proved(network, file)
    plain = flowcert.solve(network)
    assert (result.status, result.objective) == (plain.status, plain.objective)
    assert rules["combine"]
    assert rules["jensen"] or name.startswith("selection")


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("bridge-assignment", lambda x: x["instance"].update(budget=110)),
        ("bridge-assignment", lambda x: x["claim"].update(bound="0.83091586887")),
        (
            "bridge-assignment",
            lambda x: x["instance"]["problem"]["edge_components"][1].update(capacity=5, cost=0),
        ),
        ("bridge-capacity", lambda x: x["instance"]["problem"].update(target=0.85)),
        ("bridge-capacity", lambda x: x["claim"].update(design=None, objective=None, bound="16")),
        ("fyffe", lambda x: x["instance"]["problem"]["limits"].update(mass=192)),
        ("fyffe", lambda x: x["instance"]["problem"]["components"][0].update(uses={"mass": 1})),
        ("fyffe", lambda x: x["claim"].update(design=None, objective=None, bound="0.986811")),
    ],
)
def test_the_same_steps_do_not_prove_a_false_statement(file, name, change):
    first, *rest = json.loads(written(name, file))
    assert verdict(file, [first, *rest])
    change(first)
    assert not verdict(file, [first, *rest])


@cache
def written(name, file):
    flowcert.solve(LARGER[name](), proof=file)
    return json.dumps(read(file))


def altered(rng, value):
    """The value with one number in it changed, or one item dropped."""
    if isinstance(value, dict | list) and value:
        copy, key = (
            value.copy(),
            rng.choice(list(value) if type(value) is dict else range(len(value))),
        )
        if rng.random() < 0.15:
            del copy[key]
        else:
            copy[key] = altered(rng, value[key])
        return copy
    if isinstance(value, int | float):
        return rng.choice([0, value + 1, value - 1, value * 2, value * 1.01, -value])
    return value


@pytest.mark.parametrize("seed", range(4))
def test_no_altered_steps_prove_what_brute_force_refutes(file, seed):
    rng = random.Random(seed)
    while True:
        make = strategies.random_selection if seed % 2 else strategies.random_priced_assignment
        network = vary(make(rng, max_edges=4), target="none" if seed < 2 else 0.5)
        if proved(network, file)[1]["combine"] > 1 and (best := optimum(network)):
            break
    first, *rest = read(file)
    assert instance_from_data(first["instance"]).digest == network.digest
    bound = best - Fraction(1, 10**12) if seed < 2 else best + Fraction(1, 10**12)
    false = first | {"claim": {"design": None, "objective": None, "bound": str(bound)}}
    survivors = 0
    for _ in range(60):
        lines = altered(rng, rest)
        assert not verdict(file, [false, *lines])
        survivors += verdict(file, [first, *lines])
    assert 0 < survivors < 60


def second_best(monkeypatch, network):
    """Make the ordinary search end with a design that is not the best, and call it optimal."""
    design = flowcert.solve(network, "ga", generations=1).design

    def wrong(kind, job, known):
        loss = kind.assess(design, job.watch).unreliability
        return Finding.of(kind, Outcome(design, True, loss), job.watch)

    monkeypatch.setattr(proofs, "prove", wrong)


def test_a_wrong_optimum_of_the_ordinary_search_is_corrected(file, monkeypatch, caplog):
    best = flowcert.solve(network := mesh("two commodities")).reliability
    second_best(monkeypatch, network)
    result, rules = proved(network, file)
    assert (result.status, result.reliability) == ("optimal", approx(best, abs=1e-9))
    assert rules["exact"]
    assert "a design beats the bound" in caplog.text


@pytest.mark.parametrize("rule", ["corner", "jensen", "combine"])
def test_the_checker_catches_an_unsound_rule(file, monkeypatch, rule):
    best = flowcert.solve(network := mesh("two commodities")).reliability
    second_best(monkeypatch, network)
    module, name, harm = {
        "corner": (steps, "unreliability", lambda x: x * 3),
        "jensen": (kernels, "jensen_row", lambda x: x + 0.5),
        "combine": (kernels, "least_total", lambda x: x + 0.5),
    }[rule]
    sound = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: harm(sound(*arguments)))
    result = flowcert.solve(network, proof=file)
    assert result.status == "optimal"
    assert result.reliability < best - 1e-6
    assert not flowcert.verify(file).verified


@pytest.mark.parametrize("name", ["budget", "target"])
def test_a_stopped_run_proves_its_bound(file, name):
    kind, watch, bounds = kind_of(LARGER[name]()), Countdown(), set()
    best = proofs.find_and_write(kind, Job(watch), [], file).solved("exact")["objective"]
    for share in (0, 0.3, 0.6, 0.8, 0.9, 0.97):
        found = proofs.find_and_write(kind, Job(Countdown(int(share * watch.used))), [], file)
        fields, checked = found.solved("exact"), flowcert.verify(file)
        assert checked.verified, checked.reason
        assert (fields["status"] == "optimal") <= checked.optimal
        assert float(checked.claim["bound"]) == approx(fields["bound"], abs=1e-12)
        assert fields["bound"] <= best if name == "target" else fields["bound"] >= best
        bounds.add(fields["bound"])
    assert len(bounds) > 1


def test_a_gap_is_proved_as_a_bound(file):
    result, _ = proved(flowcert.load("bridge-assignment"), file, gap=0.2)
    assert result.status == "feasible"
    assert 0 < result.relative_gap <= 0.2


def parallel(slots, catalog, demand=1, deadline=None, **terms):
    edges = [flowcert.Edge(f"e{i}", "s", "t") for i in range(slots)]
    flow = flowcert.Commodity("f", "s", "t", demand)
    problem = flowcert.AssignmentProblem(catalog, **terms)
    return flowcert.Network(edges, [flow], directed=True, deadline=deadline, problem=problem)


def test_a_run_without_time_proves_the_total_that_it_reports(file):
    kind = kind_of(flowcert.load("bridge-capacity"))
    found = proofs.find_and_write(kind, Job(Countdown(0)), [], file)
    checked = flowcert.verify(file)
    assert (checked.verified, checked.claim["bound"]) == (True, "6")
    assert found.solved("exact")["bound"] == 6
    first, *_ = read(file)
    first["claim"]["bound"] = "6.001"
    assert not verdict(file, [first])


@pytest.mark.parametrize(
    ("digits", "status"), [(60, "optimal"), (97, "feasible"), (140, "feasible"), (None, "optimal")]
)
def test_a_vanishing_unreliability_is_optimal_only_if_the_file_says_so(file, digits, status):
    up = 1 if digits is None else 1 - Fraction(1, 10**digits)
    result, _ = proved(parallel(3, [flowcert.Component("a", 1, availability=up, stock=3)]), file)
    assert (result.status, "too small" in (result.reason or "")) == (status, status != "optimal")


def test_a_step_without_slack_leaves_room_for_underflow(file):
    catalog = [
        flowcert.Component("sure", 1, price=2),
        flowcert.Component("cheap", 1, availability=0.5),
    ]
    setup = Setup(network := parallel(1, catalog, target=0.9), Countdown())
    taken = steps.Steps(setup, setup.limits(), 0.2)
    taken.narrow()
    # With only the sure component left, the link shows that the hazard is next to nothing.
    cheap = int(setup.sums.value[0].argmax())
    taken.add({"rule": "split", "count": cheap, "at": 0})
    taken.limits.most[0, cheap] = 0
    taken.combine([], np.zeros(2), np.array([-1.0, 0.0]))
    assert taken.limits.high[0] < 1e-200
    claim = {"design": None, "objective": None, "bound": None}
    first = {"format": 1, "instance": instance_to_data(network), "claim": claim}
    file.write_bytes(steps.packed([first, setup.written()]) + taken.written())
    assert "the end of the file" in checker.verify(file).reason


def test_a_search_without_hazards(file):
    catalog = [flowcert.Component(f"c{i}", 1, price=i, uses={"mass": 9 - i}) for i in range(5)]
    network = parallel(3, catalog, demand=4, target=0, limits={"mass": 22})
    result, rules = proved(network, file)
    assert (result.objective, bool(rules["combine"])) == (5, True)


def test_a_setup_beyond_the_checker_leaves_a_readable_file(file, monkeypatch):
    def within(count, limit, what):
        limits.within(count, 1 if what == "sums" else limit, what)

    monkeypatch.setattr(counting, "within", within)
    result, _ = proved(flowcert.load("bridge-assignment"), file)
    assert (result.status, "setup is too large" in result.reason) == ("feasible", True)


def test_a_closed_proof_drops_what_the_ordinary_search_left_open(file, monkeypatch, caplog):
    ups = {"a": 0.9, "b": 0.9 + 7e-10}
    network = parallel(1, [flowcert.Component(x, 1, availability=up) for x, up in ups.items()])
    for ended in Outcome({"e0": "b"}, reason="stopped"), Outcome({"e0": "a"}, True, 0.1 - 8e-10):
        found = Finding.of(kind_of(network), ended, Countdown())
        monkeypatch.setattr(proofs, "prove", lambda *_, found=found: found)
        result, _ = proved(network, file)
        assert (result.status, result.reason, result.design) == ("optimal", None, {"e0": "b"})
    assert not caplog.text


@pytest.mark.parametrize("junk", ["NaN", "-Infinity", "1e999999999"])
def test_any_decimal_in_a_design_is_just_not_proved(cli, junk):
    instance = instance_to_data(parallel(1, [flowcert.Component("a", 1)]))
    claim = {"design": {"e0": "JUNK"}, "objective": "1", "bound": "1"}
    line = json.dumps({"format": 1, "instance": instance, "claim": claim})
    Path("p.gz").write_bytes(gzip.compress(line.replace('"JUNK"', junk).encode()))
    ran = cli("verify p.gz --json")
    assert (ran.status, ran.json["verified"]) == (1, False)


def test_workers_and_resumed_runs_give_one_whole_file(file, tmp_path, monkeypatch):
    monkeypatch.setattr("flowcert.exact.certificate.search.WORK_PER_TASK", 1)
    network = flowcert.load("bridge-assignment")
    found = Finding.of(
        kind := kind_of(network), Outcome(flowcert.solve(network).design), Countdown()
    )
    monkeypatch.setattr(proofs, "prove", lambda *_: found)
    with ThreadPoolExecutor(2) as executor:
        assert proved(network, file, executor=executor)[0].status == "optimal"
    whole = file.read_bytes()

    def run(job):
        return proofs.find_and_write(kind, job, [], file).status

    checkpoint = tmp_path / "run"
    assert in_instalments(run, checkpoint) == ("optimal", "optimal")
    assert flowcert.verify(file).optimal
    assert len(file.read_bytes()) == approx(len(whole), rel=0.2)
    # The steps beside a checkpoint may be lost or damaged. They are then found again.
    beside = Path(f"{checkpoint}.steps")
    for damaged in (beside.read_bytes()[:-9], bytes(500) + beside.read_bytes()[500:]):
        beside.write_bytes(damaged)
        assert run(Job(checkpoint=Checkpoint(checkpoint))) == "optimal"
        assert file.read_bytes() == whole


def test_certify_states_the_claimed_design_if_it_is_optimal(file):
    catalog = [flowcert.Component(name, 1, availability=0.9) for name in "ab"]
    edges = [flowcert.Edge(name, "s", "t") for name in "xy"]
    flow, problem = flowcert.Commodity("f", "s", "t", 1), flowcert.AssignmentProblem(catalog)
    network = flowcert.Network(edges, [flow], directed=True, problem=problem)
    for design in {"x": "a", "y": "b"}, {"x": "b", "y": "a"}:
        assert flowcert.certify(network, design, proof=file).verdict == "optimal"
        assert flowcert.verify(file).claim["design"] == design
    result = flowcert.certify("bridge-capacity", [5, 5, 1, 1, 5, 5], proof=file)
    assert flowcert.verify(file).claim["design"] == result.better_design


def test_the_command_line_and_the_checker_alone(cli, tmp_path):
    assert cli("solve bridge-capacity --target 0.9 --proof p.gz").status == 0
    assert cli("verify p.gz --json").json.items() >= {"verified": True, "optimal": True}.items()
    assert cli("verify p.gz --instance bridge-capacity --target 0.9").status == 0
    other = cli("verify p.gz --instance bridge-capacity")
    assert (other.status, "another instance" in other.out) == (1, True)
    assert cli("verify nothing.gz").status == 2
    shutil.copytree(Path(checker.__file__).parent, tmp_path / "checker")
    alone = subprocess.run([sys.executable, "checker", "p.gz"], capture_output=True, text=True)
    assert (alone.returncode, alone.stdout[:14]) == (0, "Proved optimal")
    assert not verdict(Path("p.gz"), read(Path("p.gz"))[:-1])
    assert cli("verify p.gz").status == 1


@pytest.mark.parametrize(
    ("instance", "how", "cause"),
    [
        ("oct-routing", {}, "for the kinds"),
        ("thirteen-node-capacity", {}, "too large"),
        ("bridge-capacity", {"method": "ga"}, "only the exact method"),
        ("bridge-capacity", {"proof": "no/such/folder.gz"}, "cannot write"),
    ],
)
def test_what_has_no_proof_file_is_refused_at_the_start(
    tmp_path, monkeypatch, instance, how, cause
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(proofs, "prove", None)
    with pytest.raises(InputError, match=cause):
        flowcert.solve(instance, **{"proof": "proof.gz"} | how)
    assert not list(tmp_path.iterdir())


def test_a_resumed_proof_without_its_design_is_not_infeasible(file, tmp_path, monkeypatch):
    checkpoint = tmp_path / "run"
    best = flowcert.solve("bridge-capacity", proof=file, checkpoint=checkpoint).objective
    # The ordinary search has a share of the time, and may be stopped before it has any design.
    stopped = Outcome(None, reason="the time limit was reached")
    monkeypatch.setattr(proofs, "prove", lambda kind, job, _: Finding.of(kind, stopped, job.watch))
    result, _ = proved(flowcert.load("bridge-capacity"), file, checkpoint=checkpoint)
    assert (result.status, result.bound, result.reason) == ("unknown", best, stopped.reason)

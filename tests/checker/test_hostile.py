"""Broken, huge and false files, and the checker on its own."""

import copy
import gzip
import json
import random
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest

import flowcert
from flowcert import checker
from flowcert.checker import Unreadable, verify, why_beyond
from tests.checker import prover

PAIR = {
    "directed": True,
    "budget": 3,
    "commodities": [{"id": "f", "source": "s", "sink": "t", "demand": 1}],
    "edges": [{"id": "a", "from": "s", "to": "t"}, {"id": "b", "from": "s", "to": "t"}],
    "problem": {
        "kind": "assignment",
        "edge_components": [
            {"id": "good", "capacity": [0.1, 0.9], "cost": 1},
            {"id": "fair", "capacity": [0.2, 0.8], "cost": 2},
            {"id": "dear", "capacity": [0.01, 0.99], "cost": 4},
        ],
    },
}
CLAIM = {"design": {"a": "good", "b": "fair"}, "objective": "0.98", "bound": "0.98000000001"}
# A proof by hand that uses every rule. Counts 2 and 5 are of "dear", and sums 2 and 3 are costs.
STEPS = [
    {
        "rule": "setup",
        "types": [[["good"], ["fair"], ["dear"]]],
        "chains": [{"members": [id], "thresholds": [1]} for id in "ab"],
        "charges": [{"of": "cost", "name": "f", "scale": "1"}],
    },
    {"rule": "split", "flow": [[2, 1]]},
    {"rule": "combine", "flows": [[0, 1]], "counts": [[2, 0, 0]]},
    {"rule": "split", "sum": 3, "high": 3, "low": 4},
    {"rule": "narrow", "counts": [[5, 0, 0]], "sums": [[0, 0.105, 0.224], [1, 0.105, 0.224]]},
    {"rule": "diagram", "root": 3, "nodes": [0, 0, 1, 1, 2, 1]},
    {"rule": "plane", "id": 0, "near": [0, 1024]},
    {
        "rule": "jensen",
        "id": 1,
        "odds": [160_000, 160_000],
        "spread": [[0, 0, 64, 1], [1, 0, 64, 1]],
    },
    {"rule": "combine", "rows": [[1, 1]], "stock": [[0, 0.6931471805599453]]},
    {"rule": "close"},
    {"rule": "narrow", "sums": [[0, 0.105, 40]]},
    {"rule": "diagram", "root": 2, "nodes": [0, 0, 1]},
    {"rule": "corner"},
    {"rule": "close"},
    {"rule": "combine", "flows": [[0, 1]], "links": [[1, 0]], "counts": [[2, 1, 1]]},
    {"rule": "split", "count": 3, "at": 0},
    {"rule": "exact"},
    {"rule": "close"},
    {"rule": "exact"},
    {"rule": "close"},
]
START = "".join(
    f"{json.dumps(x)}\n" for x in [{"format": 1, "instance": PAIR, "claim": CLAIM}, STEPS[0]]
).encode()


def test_a_proof_with_every_rule(tmp_path):
    report = verify(prover.write(tmp_path / "proof", PAIR, CLAIM, STEPS))
    assert (report.verified, report.optimal, report.regions) == (True, True, 4), report.reason


def false_statements():
    """Each first line is false, though its design and objective are right."""
    better, richer = copy.deepcopy(PAIR), PAIR | {"budget": 4}
    better["problem"]["edge_components"][2]["cost"] = 3
    more = copy.deepcopy(PAIR)
    more["problem"]["edge_components"][0]["stock"] = 2
    tighter = prover.NO_CLAIM | {"bound": "0.9799999999999999"}
    return [(better, CLAIM), (richer, CLAIM), (more, CLAIM), (PAIR, tighter)]


def altered(rng, value):
    junk = [
        None,
        True,
        -1,
        0,
        1,
        2,
        3,
        0.5,
        10**30,
        1e149,
        1e308,
        float("nan"),
        5e-324,
        "\x1b[0m",
        [],
        {},
    ]
    if isinstance(value, dict | list) and value and rng.random() < 0.93:
        value = copy.copy(value)
        key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
        if rng.random() < 0.12:
            del value[key]
        else:
            value[key] = altered(rng, value[key])
        return value
    return rng.choice(junk)


def test_no_altered_proof_shows_a_false_statement(tmp_path):
    rng, file, false = random.Random(0), tmp_path / "proof", false_statements()
    for i in range(200):
        steps = list(STEPS)
        for n in rng.choices(range(len(steps)), k=min(i // len(false), rng.randint(1, 3))):
            steps[n] = altered(rng, steps[n])
        try:
            report = verify(prover.write(file, *false[i % len(false)], steps))
        except Unreadable:
            continue
        assert not report.verified
        assert report.reason.isprintable()


def test_an_altered_first_line_never_crashes(tmp_path):
    rng, file = random.Random(1), tmp_path / "proof"
    for _ in range(200):
        data, claim = rng.choice([(altered(rng, PAIR), CLAIM), (PAIR, altered(rng, CLAIM))])
        try:
            reason = verify(prover.write(file, data, claim, STEPS[:3])).reason
        except Unreadable as error:
            reason = str(error)
        assert reason.isprintable()


@pytest.mark.parametrize(
    ("tail", "times", "words"),
    [
        (b" ", 2**24 + 1, "bytes in a line"),
        (b"[", 10**5, "nesting"),
        (b"9", 10**5, "digits"),
        (b'"\\"', 10**5, "JSON"),
        (b"\xff\n", 1, "JSON"),
        (b"[]\n", 1, "JSON"),
        (b'{"rule": "close", "rule": "close"}\n', 1, "twice"),
        (b'{"rule": "split", "count": 0, "at": -1}\n', 10_001, "splits within"),
        (
            b'{"rule": "split", "count": 0, "at": -1}\n{"rule": "narrow"}' + b" " * 10**6 + b"\n",
            60,
            "unpacked",
        ),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_file_beyond_the_limits_is_refused(tmp_path, tail, times, words):
    (tmp_path / "proof").write_bytes(gzip.compress(START) + gzip.compress(tail * times, 6))
    with pytest.raises(Unreadable, match=rf"line \d+: .*{words}"):
        verify(tmp_path / "proof")


def test_numbers_with_equal_hashes_take_no_longer(tmp_path, monkeypatch):
    prices = [i * sys.hash_info.modulus for i in range(300)]
    entries = [{"id": i, "capacity": 1, "price": price} for i, price in enumerate(prices)]
    data = PAIR | {"problem": {"kind": "assignment", "price_limit": 1, "edge_components": entries}}
    file = prover.write(tmp_path / "proof", data, prover.NO_CLAIM, [STEPS[0] | {"types": [[[0]]]}])
    equal, calls = Fraction.__eq__, []
    monkeypatch.setattr(Fraction, "__eq__", lambda a, b: calls.append(a) or equal(a, b))
    assert "left out" in verify(file).reason
    assert len(calls) < 30 * len(prices)


def test_idle_steps_are_refused(tmp_path):
    steps = [STEPS[0], {"rule": "split", "count": 0, "at": -1}, *[{"rule": "narrow"}] * 10_001]
    with pytest.raises(Unreadable, match="without a split or close"):
        verify(prover.write(tmp_path / "proof", PAIR, CLAIM, steps))


def test_a_damaged_file_is_unreadable_and_many_members_are_one_file(tmp_path):
    file = prover.write(tmp_path / "proof", PAIR, CLAIM, STEPS)
    whole = file.read_bytes()
    text = gzip.decompress(whole)
    for content in (b"", text, whole[:-3], whole[:200], whole + b"more"):
        file.write_bytes(content)
        with pytest.raises(Unreadable):
            verify(file)
    with pytest.raises(Unreadable):
        verify(tmp_path)
    file.write_bytes(b"".join(gzip.compress(text[i : i + 50]) for i in range(0, len(text), 50)))
    assert verify(file).verified


def test_progress_may_stop_the_check(tmp_path):
    def stop(text):
        raise OSError(text)

    with pytest.raises(OSError, match="reading"):
        verify(prover.write(tmp_path / "proof", PAIR, CLAIM, STEPS), stop)


@pytest.mark.parametrize(
    "name", ["bridge-assignment", "eight-node-capacity", "fyffe", "oct-assignment"]
)
def test_shipped_problems_are_within_the_limits(name):
    assert why_beyond(prover.instance_to_data(flowcert.load(name))) is None


def test_what_is_beyond_the_limits():
    assert "only" in why_beyond(prover.instance_to_data(flowcert.load("oct-routing")))
    assert "flows" in why_beyond(prover.instance_to_data(flowcert.load("thirteen-node-capacity")))
    problem = {"kind": "selection", "components": PAIR["problem"]["edge_components"]}
    slots = {"candidates": ["good", "fair", "dear"], "copies": [0, 2000]}
    assert "options" in why_beyond(PAIR | {"problem": problem, "edge_defaults": slots})


def test_long_numbers_are_compared_exactly():
    tiny = Fraction(1, 10**40)
    for more, carried in ((0, 1), (tiny, 0)):
        for limits, attributes in (
            ({"budget": str(1 - tiny)}, {"cost": str(1 - tiny + more)}),
            ({"deadline": str(2 - tiny)}, {"lead_time": str(1 - tiny + more)}),
            ({}, {"weight": str(1 + more)}),
        ):
            entry = {"id": "x", "capacity": 1, "stock": 2, **attributes}
            problem = {"kind": "assignment", "edge_components": [entry]}
            network = prover.network_of(PAIR | limits | {"problem": problem})
            design = [member.choices["x"] for member in network.instance.members]
            assert prover.reliability(network, design) == carried


def test_it_runs_alone_from_a_copied_folder(tmp_path):
    shutil.copytree(Path(checker.__file__).parent, tmp_path / "checker")
    prover.write(tmp_path / "true", PAIR, CLAIM, STEPS)
    prover.write(tmp_path / "false", *false_statements()[0], STEPS)
    for start, file, status in (
        (["checker"], "true", 0),
        (["-m", "checker"], "false", 1),
        (["checker"], "none", 2),
    ):
        command = [sys.executable, *start, file, "--json"]
        ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
        assert (ran.returncode, json.loads(ran.stdout)["verified"]) == (status, not status)

"""Single claims and tables of designs."""

import json
from decimal import Decimal

import pytest

from flowcert.models.errors import InputError
from flowcert.models.files.claims import claim_from_data, is_table, read_claims

SLOTS = ("e1", "e2", "7")
DESIGNS = [["5", "1", "12"], ["4", "3", "1"]]


def vectors(claims):
    designs = [claim.design for claim in claims]
    return [[str(x) for x in (map(d.get, SLOTS) if isinstance(d, dict) else d)] for d in designs]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.json", '{"design": {"e1": 5, "e2": 1, "7": 12}, "reliability": 0.9900}'),
        ("a.json", '{"design": "(5, 1, 12)", "reliability": "99.00%"}'),
        ("a.toml", "design = [5, 1, 12]\nreliability = 0.9900"),
        ("a", "design = [5, 1, 12]\nreliability = 0.9900"),
    ],
)
def test_a_single_claim_keeps_its_digits(write, name, text):
    path = write(text, name)
    assert not is_table(path)
    (claim,) = read_claims(path, SLOTS)
    assert (vectors([claim]), str(claim.reliability)) == (DESIGNS[:1], "0.9900")


def test_the_output_of_solve_is_a_claim(caplog):
    result = {"command": "solve", "status": "unknown", "unreliability": None, "reliability": None}
    assert claim_from_data({**result, "design": [1]}).reliability is None
    assert claim_from_data({**result, "design": [1], "reliability": 0.1}).reliability == Decimal(
        "0.1"
    )
    assert not caplog.text
    with pytest.raises(InputError, match=r"none to certify \(its status is 'unknown'\)"):
        claim_from_data({**result, "design": None})


@pytest.mark.parametrize("key", ["reliabilty", "Reliability", "R", "claimed_reliability"])
def test_a_misspelt_figure_is_refused(key):
    with pytest.raises(InputError, match="did you mean 'reliability'"):
        claim_from_data({"design": [1], key: 0.9})


@pytest.mark.parametrize("figure", [True, 1.5, -0.1, float("nan"), "high", [0.9]])
def test_a_figure_must_be_a_probability(figure):
    with pytest.raises(InputError, match="reliability: "):
        claim_from_data({"design": [1], "reliability": figure})


PLAIN = [
    "e1,e2,7\n5,1,12\n4,3,1\n",
    "Final population\n\n7.0;E2; e1\n12.0;1;5\n\n1;3;4\n",
    "# e1 e2 7\n5 1 12\n4 3 1\n",
    ",e1,e2,7\n0,5,1,12\n1,4,3,1\n",
    ",0,1,2\n0,5,1,12\n1,4,3,1\n",
    "x1,x2,x3\n5,1,12\n4,3,1\n",
    "e1,e2,7,fitness\n5,1,12,18\n4,3,1,8\n",
    "name,e1,e2,7\n*best,5,1,12\nb,4,3,1\nTotal,9,4,13\n*found twice\n",
    "5,1,12\n4,3,1\n",
    "5 1 12\n4 3 1\n",
    "5.0\t1.0\t12.0\n4.0\t3.0\t1.0\n",
    "5.000e+00 1.000e+00 1.200e+01\n4.000e+00 3.000e+00 1.000e+00\n",
    "(5, 1, 12)\n(4, 3, 1)\n",
    "(5,1,12),\n(4,3,1)\n",
    "[5, 1, 12]\n[4, 3, 1]\n",
    "[ 5.  1. 12.]\n[4. 3. 1.]\n",
    "X1 = (5, 1, 12)\nX2 = (4, 3, 1)\n",
    "The last generation of our GA\n5 1 12\n4 3 1\n",
    "design\n5 1 12\n4 3 1\n",
    "[[5, 1, 12], [4, 3, 1]]",
    {"a": [["e2", "e1", 7], [1, 5, 12.0], [3, 4, 1]]},
    {"a": [[5, 1, 12], [4, 3, 1]]},
    {"a": [["5 1 12"], ["(4, 3, 1)"]]},
]


@pytest.mark.parametrize("content", PLAIN, ids=str)
def test_tables_of_designs(write, content):
    path = write(content, "designs.txt")
    assert is_table(path)
    claims = read_claims(path, SLOTS)
    assert vectors(claims) == DESIGNS
    assert [claim.reliability for claim in claims] == [None, None]


CLAIMED = [
    "name,e1,e2,7,reliability\na,5,1,12,0.90\nb,4,3,1,0.8\n",
    "Fitness;7;e2;e1;Name;seconds\n0,90;12;1;5;a;3\n0,8;1;3;4;b;4\n",
    "name,design,reliability (%)\na,(5,1,12),90\nb,(4,3,1),8e1\n",
    "name design reliability\na 5 1 12 0.90\nb 4 3 1 0.8\n",
    "No.\tBest E(F)\tCorresponding F\t\t\na\t0.90\t5 1 12\t\t\nb\t0.8\t4 3 1\t\t\n",
    "a 5 1 12 0.90\nb 4 3 1 0.8\n",
    "a 0.90 5 1 12\nb 0.8 4 3 1\n",
    "a,5,1,12,0.90\nb,4,3,1,0.8\n",
    "a\t0.90\t5 1 12\nb\t0.8\t4 3 1\n",
    "a = (5, 1, 12), R = 0.90\nb = (4, 3, 1), R = 0.8\n",
    "a: (5, 1, 12) 0.90\nb: (4, 3, 1) 0.8\n",
    '[{"name": "a", "design": [5, 1, 12], "reliability": 0.90},'
    ' {"label": "b", "design": [4, 3, 1], "reliability": 0.8}]',
]


@pytest.mark.parametrize("slots", [SLOTS, ()])
@pytest.mark.parametrize("text", CLAIMED)
def test_tables_with_names_and_figures(write, text, slots):
    path = write(text, "designs.txt")
    if not slots and "e2" in text:
        with pytest.raises(InputError, match="line 1"):
            read_claims(path, slots)
        return
    claims = read_claims(path, slots)
    assert vectors(claims) == DESIGNS
    assert [(c.label, str(c.reliability)) for c in claims] == [("a", "0.90"), ("b", "0.8")]


def test_flows_in_json_lines_and_in_cells(write):
    flow = [{"commodity": "f", "path": ["a", "b"], "units": 1}]
    lines = write(2 * (json.dumps({"design": flow}) + "\n"), "a.jsonl")
    cells = write('name,design\na,"' + json.dumps(flow).replace('"', '""') + '"\n')
    bare = write(json.dumps(flow), "a.json")
    assert [c.design for path in (lines, cells, bare) for c in read_claims(path)] == [flow] * 4
    assert not is_table(bare)


REFUSED = [
    ("e1,e2,8\n5,1,12\n", "line 1: no column for the slots '7'"),
    ("e1,e2,7,e1\n5,1,12,4\n", "'e1' is given twice"),
    ("e1,e2,7,reliabilty\n5,1,12,0.9\n", "unknown column 'reliabilty'"),
    ("e1,e2,7,reliability\n5,1,12,90\n", "line 2, reliability: must be from 0 to 1"),
    ("e1,e2,7\n5,,12\n", "line 2: the cell under 'e2' is empty"),
    ("e1,e2,7,reliability\n5,1,12,0,9\n", "line 2: has 5 cells for 4 columns"),
    ("e1,e2,7\n", "found no design"),
    ("5 1 12\n4 3\n", "line 2: has 2 entries for 3 slots"),
    ("5 1 12 1\n", "line 1: has 4 entries for 3 slots"),
    ("5 1 12 4 0.9\n", "line 1: has 4 entries for 3 slots"),
    ("(5, 1, 12) 0.9 0.8\n", "cannot tell"),
    ("(5, , 12)\n", "empty entry"),
]


@pytest.mark.parametrize(("text", "message"), REFUSED)
def test_a_fault_is_named(write, text, message):
    with pytest.raises(InputError, match=message):
        read_claims(write(text), SLOTS)


def test_slots_that_are_numbers(write, caplog):
    slots = ("1", "2", "3")
    assert read_claims(write("name,3,1,2\na,9,7,8\n"), slots)[0].design["3"] == "9"
    assert len(read_claims(write("1,2,3\n7,8,9\n"), slots)) == 1
    assert "read as the header" in caplog.text
    with pytest.raises(InputError, match="may be a header or a design"):
        read_claims(write("3,1,2\n7,8,9\n"), slots)

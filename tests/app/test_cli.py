"""The command line, as a user and another program meet it."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

import flowcert

RECORD = {"format", "command", "version", "options", "seed", "digest", "seconds"}
CONTRACT = {
    "reliability bridge": "status reliability unreliability lower upper engine",
    "enumerate bridge --what points": "count complete items components",
    "solve bridge-capacity": "status design objective bound reliability unreliability",
    "compare bridge-capacity --runs 2": "exact heuristics",
    "levels bridge": "levels expected_capacity",
    "importance bridge": "components",
    "tradeoff bridge-capacity": "points complete",
    "sweep bridge --values 1:2": "over values results",
    "export six-node-routing model.lp": "file",
    "instances": "instances",
}


@pytest.mark.parametrize(("line", "fields"), CONTRACT.items())
def test_each_command_prints_text_or_one_json_object(cli, line, fields):
    ran = cli(line, "--json", "--time-limit", "600")
    assert ran.status == 0
    assert set(ran.json) >= RECORD | set(fields.split())
    text = cli(line)
    assert text.status == 0
    assert line.split()[0] in text.out


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("reliability brigde", "did you mean 'bridge'"),
        ("reliability missing.json", "missing.json"),
        ("reliability bridge --engine swep", "did you mean 'sweep'"),
        ("reliability bridge --demand -1", "demand"),
        ("reliability bridge --demand 1.5", "whole number"),
        ("reliability bridge --budget cheap", "budget"),
        ("reliability bridge --time-limit -1", "time_limit"),
        ("reliability bridge --time-limit nan", "time_limit"),
        ("reliability bridge --memory-limit lots", "such as 500MB"),
        ("reliability bridge --plot figure.bmp", ".png"),
        ("reliability bridge --report nowhere/page.html", "folder does not exist"),
        ("reliability bridge --format csv --json", "either"),
        ("reliability bridge-assignment", "use solve"),
        ("reliability two-sink-allocation --demand 3", "give 4 numbers"),
        ("enumerate bridge --what cuts", "unknown kind of item"),
        ("solve bridge", "no 'problem'"),
        ("solve bridge --kind plans", "needs 'count'"),
        ("solve bridge-capacity --method tabu", "unknown method"),
        ("solve bridge-capacity --count 2", "does not apply"),
        ("solve bridge-capacity --target 2", "from 0 to 1"),
        ("solve bridge-capacity --workers 0", "workers"),
        ("solve bridge-capacity --generations 5", "applies to heuristics"),
        ("solve bridge-capacity --method ga --mutation 2", "mutation"),
        ("compare bridge-capacity --runs 0", "runs"),
        ("certify bridge-capacity missing.json", "missing.json"),
        ("levels manufacturing", "one commodity"),
        ("tradeoff six-node-routing", "capacity"),
        ("sweep bridge --values 5:1", "FIRST:LAST"),
        ("sweep bridge --values 1:1e9", "at most"),
        ("export bridge-assignment model.lp", "no MILP"),
        ("instances nothing", "unknown instance"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(cli, line, words):
    ran = cli(line)
    assert (ran.status, ran.out) == (2, "")
    assert words in ran.err.splitlines()[-1]
    assert "Traceback" not in ran.err


def test_a_bad_file_is_named_with_the_place_and_cause(cli):
    data = cli("instances bridge").json
    data["edges"][1]["capacity"] = [0.5, 0.4]
    Path("mine.json").write_text(json.dumps(data))
    ran = cli("reliability mine.json")
    assert ran.status == 2
    assert all(part in ran.err for part in ("mine.json", "a2", "sum to 0.9"))


@pytest.mark.parametrize("name", flowcert.instances.names())
def test_a_template_is_the_same_instance(cli, name):
    Path("copy.json").write_text(cli("instances", name).out)
    assert flowcert.load("copy.json").digest == flowcert.load(name).digest
    assert flowcert.load(name).description


def test_demand_and_budget_can_be_changed(cli):
    assert cli("reliability bridge --demand 1 --json").json["reliability"] == approx(0.98892)
    assert cli("reliability bridge --demand 0 --json").json["reliability"] == 1
    assert cli("reliability bridge --demand 1000000000 --json").json["reliability"] == 0
    assert cli("reliability manufacturing --budget 10 --json").json["reliability"] == 0
    free = cli("reliability manufacturing --budget none --demand 3,2 --json").json
    assert free["reliability"] > 0.69
    assert free["options"]["demand"] == "3,2"


def test_lists_are_streamed_counted_and_cut_short(cli):
    whole = cli("enumerate manufacturing --what flows --json").json
    assert (whole["count"], len(whole["items"]), whole["complete"]) == (22, 22, True)
    assert set(whole["items"][0][0]) == {"commodity", "path", "units"}
    counted = cli("enumerate grid-3x3 --count --json").json
    assert (counted["count"], counted["items"]) == (150, None)
    for limit, complete in ((149, False), (150, True)):
        some = cli(f"enumerate grid-3x3 --limit {limit} --json").json
        assert (len(some["items"]), some["complete"]) == (limit, complete)
    assert cli("enumerate bridge --demand 5 --json").json["items"] == []
    assert cli("enumerate oct-assignment --what paths --json").json["count"] == 9


@pytest.mark.parametrize(
    "instance",
    [
        "bridge-assignment",
        "bridge-capacity",
        "three-sink-allocation",
        "six-node-routing",
        "manufacturing --kind plans --count 2",
    ],
)
def test_what_solve_prints_is_a_claim_that_holds(cli, instance):
    Path("claim.json").write_text(cli(f"solve {instance} --json").out)
    ran = cli(f"certify {instance} claim.json --cross-check --json")
    assert ran.status == 0
    assert (ran.json["verdict"], ran.json["claim_holds"]) == ("optimal", True)
    assert ran.json["cross_check"]["agrees"] is True


@pytest.mark.parametrize(
    ("claim", "status", "verdict"),
    [
        ('{"design": [5, 5, 1, 1, 5, 5], "reliability": 0.99970}', 0, "suboptimal"),
        ('{"design": [5, 5, 1, 1, 5, 5], "reliability": 0.99980}', 1, "suboptimal"),
        ('{"design": [1, 1, 1, 1, 1, 1]}', 1, "infeasible"),
    ],
)
def test_status_1_means_refuted(cli, claim, status, verdict):
    Path("claim.json").write_text(claim)
    ran = cli("certify bridge-capacity claim.json --json")
    assert (ran.status, ran.json["verdict"]) == (status, verdict)
    assert ran.json["better_objective"] == 21


def test_a_table_of_designs_gets_a_verdict_per_row(cli):
    Path("last.csv").write_text("a1,a2,a3,a4,a5,a6\n5,5,1,1,5,5\n1,1,1,1,1,1\n")
    ran = cli("certify bridge-capacity last.csv --json --table verdicts.csv")
    assert ran.status == 1
    assert [row["verdict"] for row in ran.json["results"]] == ["suboptimal", "infeasible"]
    assert len(Path("verdicts.csv").read_text().splitlines()) == 3


def test_a_design_can_be_evaluated_over_demands(cli):
    Path("claim.json").write_text('{"design": [5, 5, 1, 1, 5, 5]}')
    one = cli("reliability bridge-capacity --design claim.json --json").json
    many = cli("sweep bridge-capacity --design claim.json --values 4:5 --json").json["results"]
    assert many[0]["reliability"] > many[1]["reliability"] == one["reliability"]
    assert one["reliability"] == approx(0.99970, abs=5e-6)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_an_exported_model_solves_in_another_solver(cli, suffix):
    import highspy

    assert cli(f"export bridge model.{suffix}").status == 0
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(f"model.{suffix}")
    solver.run()
    assert solver.getObjectiveValue() == approx(6)


def test_help_loads_no_heavy_library():
    heavy = "{'numba', 'numpy', 'pyomo', 'networkx', 'matplotlib', 'pydantic'}"
    imports = "import sys, flowcert.cli.main, flowcert.cli.commands"
    code = f"{imports}; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_a_topology_needs_no_demand_where_the_command_varies_it(cli):
    Path("edges.csv").write_text("from,to\ns,t\ns,t\n")
    options = "edges.csv --source s --sink t --undirected --capacity 0.1,0.9 --json"
    swept = cli(f"sweep {options} --values 1:2").json["results"]
    assert [row["reliability"] for row in swept] == approx([0.99, 0.81])
    assert cli(f"levels {options}").json["expected_capacity"] == approx(1.8)
    assert cli(f"reliability {options}").status == 2


def test_files_are_written_even_if_nobody_reads_the_output(tmp_path):
    table = tmp_path / "levels.csv"
    command = [sys.executable, "-m", "flowcert", "levels", "bridge", "--table", table]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert b"Traceback" not in process.stderr.read()
    assert len(table.read_text().splitlines()) == 5


def test_a_closed_pipe_is_not_a_refuted_claim(tmp_path):
    claim = tmp_path / "claim.json"
    claim.write_text('{"design": [5, 5, 1, 1, 5, 5]}')
    command = [sys.executable, "-m", "flowcert", "certify", "bridge-capacity", claim]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert process.returncode == 141


def test_a_design_that_leaves_out_an_edge_is_bad_input(cli):
    Path("claim.json").write_text('{"design": {"a1": 3}}')
    ran = cli("reliability bridge-capacity --design claim.json")
    assert (ran.status, ran.out) == (2, "")
    assert "edge 'a2' is given no units" in ran.err


def test_a_figure_reads_the_design_as_the_command_did(cli):
    import openpyxl

    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("second")):
        sheet.append(["a1", "a2", "a3", "a4", "a5", "a6"])
        sheet.append([5, 5, 1, 1, 5, 5])
    book.save("designs.xlsx")
    ran = cli("reliability bridge-capacity --design designs.xlsx --sheet second --plot figure.svg")
    assert ran.status == 0
    assert Path("figure.svg").exists()

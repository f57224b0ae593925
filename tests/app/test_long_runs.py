"""Kills, Ctrl-C, local workers and a Dask cluster, with real processes."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import flowcert

# A quick proof that still takes a dozen tasks.
PROOF = {"instance": "bridge-assignment", "budget": 200}


def answer(result):
    return result.status, result.design, result.reliability, result.bound


@pytest.fixture(scope="module")
def alone():
    result = flowcert.solve(**PROOF)
    assert result.status == "optimal"
    return result


def started(line):
    command = [sys.executable, "-m", "flowcert", *line.split(), "--json"]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def wait_for_section(process, file, marker):
    while not (file.exists() and marker in file.read_text()):
        assert process.poll() is None, process.communicate()
        time.sleep(0.005)


def killed(line, marker):
    """Run until the checkpoint has the marker, then kill. Gives the checkpoint's sections."""
    file = Path("run.ckpt")
    with started(f"{line} --checkpoint {file} --checkpoint-interval 0.02") as process:
        wait_for_section(process, file, marker)
        process.kill()
        assert process.communicate()[0] == ""
    return json.loads(file.read_text().splitlines()[1])


def test_a_killed_ga_resumes_to_the_same_answer(cli):
    line = "solve oct-assignment --method ga --generations 2000 --stall 0"
    killed(line, "assignment-ga")
    resumed, whole = cli(line, "--json", "--checkpoint", "run.ckpt").json, cli(line, "--json").json
    assert (resumed["design"], resumed["details"]) == (whole["design"], whole["details"])


def test_a_killed_proof_resumes_with_its_design_and_bound(cli):
    sections = killed("solve large-assignment", '"open":[[')
    (search,) = (state for state in sections.values() if "open" in state)
    bound = min(score[1] for score, _ in search["open"])
    resumed = cli("solve large-assignment --checkpoint run.ckpt --gap 0.999 --json").json
    assert resumed["unreliability"] <= search["best"][0][1] * (1 + 1e-9)
    assert resumed["unreliability_bound"] >= bound > 0
    assert resumed["details"]["nodes"] >= search["nodes"] > 0


def test_compare_keeps_its_finished_runs(cli):
    line = "compare bridge-capacity --checkpoint run.ckpt --json --runs"
    first, second = (cli(line, runs).json["heuristics"]["ga"]["runs"] for runs in "23")
    assert [run["seconds"] for run in second[:2]] == [run["seconds"] for run in first]
    assert len(second) == 3


def test_a_checkpoint_of_another_instance_or_a_damaged_one_is_refused(cli):
    assert cli("solve bridge-capacity --checkpoint run.ckpt").status == 0
    other = cli("solve bridge-capacity --target 0.9 --checkpoint run.ckpt")
    assert (other.status, "another instance" in other.err) == (2, True)
    Path("run.ckpt").write_bytes(Path("run.ckpt").read_bytes()[:-9])
    damaged = cli("solve bridge-capacity --checkpoint run.ckpt")
    assert (damaged.status, "damaged" in damaged.err) == (2, True)


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_gives_the_best_design_and_a_bound(tmp_path):
    file = tmp_path / "run.ckpt"
    line = f"solve large-assignment --checkpoint {file} --checkpoint-interval 0"
    with started(line) as process:
        wait_for_section(process, file, '"start"')
        process.send_signal(signal.SIGINT)
        result = json.loads(process.communicate()[0])
    assert (process.returncode, result["status"]) == (0, "feasible")
    assert 0.99 < result["reliability"] < result["bound"] <= 1


def test_local_workers_change_no_result(alone):
    assert answer(flowcert.solve(**PROOF, workers=2)) == answer(alone)
    one, two = (flowcert.compare("bridge-capacity", runs=3, workers=count) for count in (1, 2))
    for method, performance in one.heuristics.items():
        assert list(map(answer, performance.runs)) == list(map(answer, two.heuristics[method].runs))


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_drops_the_runs_that_wait_for_a_worker(tmp_path):
    file = tmp_path / "run.ckpt"
    with started(f"compare bridge-capacity --runs 500 --workers 2 --checkpoint {file}") as process:
        wait_for_section(process, file, '"run ga')
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    assert 1 <= len(json.loads(out)["heuristics"]["ga"]["runs"]) < 500
    assert (process.returncode, "Traceback" in err) == (0, False)


class Assassin:
    """A cluster's executor that kills a worker's process once some tasks are under way."""

    def __init__(self, client):
        self.executor = client.get_executor(pure=False)
        self.victim = min(client.run(os.getpid).values())
        self.futures = []

    def submit(self, *arguments):
        self.futures.append(self.executor.submit(*arguments))
        if len(self.futures) == 3:
            os.kill(self.victim, signal.SIGKILL)
        return self.futures[-1]


@pytest.mark.skipif(os.name != "posix", reason="sends SIGKILL")
def test_a_dask_cluster_that_loses_a_worker_changes_no_result(alone):
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", **settings) as cluster, Client(cluster) as client:
        assassin = Assassin(client)
        assert answer(flowcert.solve(**PROOF, executor=assassin)) == answer(alone)
        assert (
            sum(f.done() and not f.cancelled() and not f.exception() for f in assassin.futures) > 3
        )
        assert assassin.victim not in client.run(os.getpid, on_error="ignore").values()

        there = flowcert.compare("bridge-capacity", runs=2, scheduler=cluster.scheduler_address)
    here = flowcert.compare("bridge-capacity", runs=2)
    assert list(map(answer, there.heuristics["ga"].runs)) == list(
        map(answer, here.heuristics["ga"].runs)
    )

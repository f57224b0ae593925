"""The search for selections."""

import random

import pytest

from flowcert.exact.runtime.job import Job
from flowcert.heuristics.search import selection
from flowcert.heuristics.settings import Settings
from tests import brute
from tests.exact.selection import cases
from tests.exact.watches import assert_same_run, in_instalments


@pytest.mark.parametrize("seed", range(6))
def test_it_finds_the_optimum_of_a_small_mesh(seed):
    network = cases.meshes(random.Random(seed))
    rows = cases.priced_meshes(network)
    best = brute.best_priced(rows, network.problem.target)
    design = selection.selection_search(network, Job(), Settings()).design
    assert (design is None) == (best is None)
    if best:
        assert cases.looked_up(rows)(design)[1] == pytest.approx(best[1])


def test_it_is_resumed(tmp_path, monkeypatch):
    monkeypatch.setattr(selection, "SLICE", 20_000)
    network = cases.mesh(random.Random(3), limits=1)

    def search(job):
        return selection.selection_search(network, job, Settings(steps=600))

    assert_same_run(*in_instalments(search, tmp_path / "run"))

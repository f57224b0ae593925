"""Every entry of every table, against all the choices that it stands for."""

import random

import numpy as np
import pytest

from flowcert.exact.runtime.job import Job
from flowcert.exact.runtime.watch import Watch
from flowcert.exact.selection.ceiling import Ceiling
from flowcert.exact.selection.dolls import Aim, Tightening
from flowcert.exact.selection.model import model_for
from flowcert.exact.selection.parts import relaxed_bound
from flowcert.exact.selection.space import space_of
from tests import brute
from tests.exact.selection import cases


def suffixes(space):
    """From the bottom up: a layer, and the values and amounts of all choices from it down."""
    values, amounts = np.array([[1.0, 0.0]]), np.zeros((1, len(space.limits)), np.int64)
    for layer in reversed(range(space.mdd.depth)):
        own, table = space.amounts[slice(*space.first[layer : layer + 2])], space.mdd.table(layer)
        values = np.einsum("ck,skn->csn", space.layers[layer].masses, values[:, table])
        amounts = (own[:, None] + amounts).reshape(-1, own.shape[1])
        kept = (amounts <= space.limits).all(axis=1)
        values, amounts = values.reshape(len(amounts), -1)[kept], amounts[kept]
        yield layer, values, amounts


@pytest.mark.parametrize("seed", range(12))
def test_no_choices_beat_the_table_at_any_stage(seed, monkeypatch):
    cases.without_shortcuts(monkeypatch, 20_000 if seed % 2 else 10**7)
    network = cases.mesh(random.Random(seed), limits=seed % 3, curve=seed > 8)
    space = space_of(model_for(network, Watch()), Watch())
    aim = Aim(Ceiling(values=(0.1,)).within(space), [1] * 7 if seed < 6 else None)
    roots = []
    for relaxation, work in Tightening(space, Job()).stages(lambda: aim):
        plan = relaxation.plan
        for layer, values, amounts in suffixes(space):
            bounds = relaxation.block(layer)[amounts // plan.units @ plan.strides]
            assert (bounds <= values * (1 + 1e-12)).all()
        roots.append(relaxation.table.sum())
        if work is None:
            break
    assert plan.floors
    assert roots[-1] >= roots[1]


def test_the_table_is_exact_for_a_series_system():
    network = cases.series([[(1, 0.9, 2), (1, 0.8, 1 + i)] for i in range(3)], copies=(1, 2))
    space = space_of(model_for(network, Watch()), Watch())
    stages = Tightening(space, Job()).stages(lambda: Aim(Ceiling().within(space)))
    bounds = next(stages)[0].by_price(2)
    for price, reliability in brute.front(brute.priced_designs(network)):
        assert bounds[int(price) - space.base] == cases.close(1 - reliability)


@pytest.mark.parametrize("target", [None, 0.7])
def test_a_relaxed_part_bounds_the_whole(target, monkeypatch):
    monkeypatch.setattr("flowcert.exact.selection.parts.NEAR_TERMINALS", (4,))
    catalogs = [[(1, 0.9, 2), (1, 0.95, 3 + i)] for i in range(6)]
    network = cases.series(catalogs, price_limit=None if target else 16, target=target)
    price, reliability, _ = brute.best_priced(brute.priced_designs(network), target)
    bound = relaxed_bound(model_for(network, Watch()).rules, Watch())
    if target:
        assert 12 < bound.least_total <= price
    else:
        assert 0.2 < bound.least_unreliability <= 1 - reliability

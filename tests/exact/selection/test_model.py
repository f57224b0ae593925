"""Options, rules and the evaluation of any legal design."""

import random

import numpy as np
import pytest
from hypothesis import given, settings

from flowcert.exact.runtime.watch import Watch
from flowcert.exact.selection.model import SelectionModel, model_for
from flowcert.exact.selection.rules import Rules, built, violations
from flowcert.exact.selection.space import space_of
from flowcert.exact.selection.structure import exact_value
from flowcert.models.errors import InputError
from tests import brute, strategies
from tests.exact.selection import cases


@settings(max_examples=settings().max_examples // 2)
@given(strategies.selections(max_slots=2))
def test_every_design_is_listed_priced_and_evaluated(network):
    model, designs = SelectionModel(rules := Rules(network, Watch()), Watch()), []
    designs += brute.selections(network)
    rows = np.array([rules.row(design) for design in designs])
    assert len(np.unique(rows, axis=0)) == len(rows) == np.prod(list(map(len, rules.options)))
    found = zip(rows, model.chances(rows, Watch()), rules.within(rows), strict=True)
    for design, (row, chances, within) in zip(designs, found, strict=True):
        reliability = brute.reliability(brute.selected(network, design))
        assert (rules.design(row), violations(network, design)) == (design, [])
        assert list(chances) == [cases.close(reliability), cases.close(1 - reliability)]
        assert rules.price.total(row) * rules.price.grain == brute.price(network, design)
        assert within == rules.allows(row) == brute.keeps_limits(network, design)
    assert exact_value(built(network, design), Watch()) == reliability


def test_too_many_options_are_refused_before_they_are_listed():
    catalog = [(size, 0.9, size) for size in range(1, 10)]
    assert len(Rules(cases.series([catalog], copies=(1, 8)), Watch()).options[0]) == 24_309
    for most in (15, 10**15):
        with pytest.raises(InputError, match=r"edge 's0'.*more than 500,000 options"):
            Rules(cases.series([catalog], copies=(1, most)), Watch())
    assert len(Rules(cases.series([catalog], 1, (0, 30), mix=False), Watch()).options[0]) == 271


def test_dominated_options_are_dropped():
    catalog = [(1, 0.9, 2), (1, 0.8, 3), (1, 0.9, 3), (1, 0.7, 1)]
    model = model_for(cases.series([catalog], copies=(1, 2)), Watch())
    (layer,) = space_of(model, Watch()).layers
    kept = [model.rules.options[0].ids(pick) for (pick,) in layer.picks]
    assert kept == [("0-3",), ("0-3", "0-3"), ("0-0", "0-3"), ("0-0", "0-0")]


def test_slots_in_series_and_in_parallel_are_joined():
    def layers(pairs):
        network = cases.mesh(random.Random(0), pairs=pairs)
        return space_of(model_for(network, Watch()), Watch()).layers

    assert len(layers(["sa", "ab", "bt", "st"])) == 1
    assert len(layers(cases.MESH)) > 4

import pytest
from hypothesis import assume, given

from flowcert.exact.reliability import boxes
from flowcert.exact.reliability.box_model import model_of_network
from flowcert.exact.reliability.boxes import Boxes
from flowcert.exact.watch import Stopped
from flowcert.instances import load
from tests import brute
from tests.exact.reliability.support import MEMORY, assert_exact, assert_valid, finished, watch
from tests.strategies import networks


@given(networks() | networks(deadline=True))
def test_every_variant_has_valid_bounds_all_the_way_to_its_value(network):
    assume(network.total_demand)
    engine, value = Boxes(model_of_network(network, watch()), MEMORY), brute.reliability(network)
    for _ in engine.run():
        assert_valid(engine.estimate(), value)
    assert_exact(engine.estimate(), value)


@pytest.mark.parametrize(
    ("name", "value"), [("manufacturing", 0.6838494643001), ("six-node-routing", 0.9908304000146)]
)
def test_the_papers_networks(name, value):
    assert_exact(finished(Boxes(model_of_network(load(name), watch()), MEMORY)), value)


def test_shed_boxes_are_made_up_for_in_a_second_pass():
    engine = Boxes(model_of_network(load("grid-3x3"), watch()), 40_000)
    assert_exact(finished(engine), 0.8842870654062)
    assert 0 < engine.earlier.gap < 1


def test_it_gives_up_with_bounds_when_memory_is_too_small(monkeypatch):
    monkeypatch.setattr(boxes, "SPARE_WORK", 0)
    engine = Boxes(model_of_network(load("grid-5x5"), watch()), 100_000)
    with pytest.raises(Stopped, match="memory"):
        finished(engine)
    assert_valid(engine.estimate(), 0.893442754727873)

"""The proof and the front, against brute force."""

from hypothesis import given

from tests import brute, strategies
from tests.exact.selection.cases import check_front, check_proof


@given(strategies.selections())
def test_small_networks_with_every_feature(network):
    rows = brute.priced_designs(network)
    check_proof(network, rows)
    check_front(network, rows)

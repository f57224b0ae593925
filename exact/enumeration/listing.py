"""The front door: any kind of item, by either engine, as a lazy stream of batches."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from flowcert.exact.graph.paths import all_paths
from flowcert.exact.runtime import support
from flowcert.exact.runtime.watch import STOPS, Watch, uncounted
from flowcert.models.errors import InputError, unknown
from flowcert.models.network import Network

T = TypeVar("T")

ITEMS = ("paths", "flows", "points", "upper-points")
ENGINES = ("auto", "milp", "native")
LARGEST_BATCH = 1024


def list_items(network: Network, what: str, engine: str, watch: Watch) -> Iterator[Any]:
    """Batches of items, none empty and none repeated. Raises Stopped if the list is incomplete.

    Paths and flows come in lists. Points and upper points come as rows of integer arrays, in the
    order of `network.components`. Where no flow is feasible, the one upper point is the vector of
    highest capacities.
    """
    if what not in ITEMS:
        raise InputError(unknown("kind of item", what, ITEMS), "what")
    if engine not in ENGINES:
        raise InputError(unknown("engine", engine, ENGINES), "engine")
    if what == "paths":
        network = network.steps[-1][1]  # Paths are the same at every demand.
        support.ALL_PATHS.require(network)
        return _batched(all_paths(network, watch))
    support.LISTING.require(network)
    for component in network.components:
        _ = component.distribution  # Refuses a slot that a design has yet to fill.
    if engine == "milp":
        return _by_pool(network, what, watch)
    with uncounted():
        from flowcert.exact.enumeration import native
    if what == "flows":
        return _batched(native.flows(network, watch))
    if what == "points":
        return native.point_batches(network, watch)
    return native.upper_point_batches(network, watch)


def _by_pool(network: Network, what: str, watch: Watch) -> Iterator[Any]:
    with uncounted():
        from flowcert.exact.diagrams.minimal import gathered
        from flowcert.exact.enumeration.dual import upper_from_points
        from flowcert.exact.enumeration.pool import pool_flows, pool_points
    if what == "flows":
        yield from _batched(pool_flows(network, watch))
    elif what == "points":
        yield from pool_points(network, watch)
    else:
        points = gathered(pool_points(network, watch), len(network.components), watch)
        yield from upper_from_points(network, points, watch)


def _batched(items: Iterable[T]) -> Iterator[list[T]]:
    """Batches grow with the count so far, so a reader who stops early wastes little."""
    batch: list[T] = []
    try:
        for count, item in enumerate(items):
            batch.append(item)
            if len(batch) >= min(LARGEST_BATCH, count // 16):
                yield batch
                batch = []
    except STOPS:
        if batch:
            yield batch
        raise
    if batch:
        yield batch

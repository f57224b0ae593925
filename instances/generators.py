"""Families of networks in any size, for experiments and benchmarks."""

import random
from typing import Any

from flowcert.models.capacity import Capacity
from flowcert.models.components import Commodity, Edge
from flowcert.models.network import Network
from flowcert.models.values import whole


def grid(
    rows: int, columns: int, demand: int = 3, capacity: Any = (0.05, 0.1, 0.25, 0.6), seed: int = 0
) -> Network:
    """An undirected grid, corner to corner. `seed` shuffles the order of its edges."""
    rows, columns = whole(rows, "rows", least=1), whole(columns, "columns", least=1)
    pairs = [
        (f"r{row}c{column}", f"r{row + down}c{column + right}")
        for row in range(rows)
        for column in range(columns)
        for down, right in ((0, 1), (1, 0))
        if row + down < rows and column + right < columns
    ]
    random.Random(seed).shuffle(pairs)
    shared = Capacity.of(capacity)
    return Network(
        [Edge(f"e{i}", start, end, shared) for i, (start, end) in enumerate(pairs, 1)],
        [Commodity("flow", "r0c0", f"r{rows - 1}c{columns - 1}", demand)],
        directed=False,
        name=f"grid-{rows}x{columns}",
    )

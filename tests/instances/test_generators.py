"""The generators."""

import pytest

import flowcert


def test_a_generated_grid_is_the_shipped_one_in_any_order():
    shipped = flowcert.reliability("grid-3x3").reliability
    grids = [flowcert.instances.grid(3, 3, seed=seed) for seed in (0, 1)]
    assert grids[0].edges != grids[1].edges
    assert [flowcert.reliability(grid).reliability for grid in grids] == pytest.approx(
        [shipped] * 2
    )

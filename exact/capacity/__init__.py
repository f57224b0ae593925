"""The capacity problem: evaluation, bounds and proof."""

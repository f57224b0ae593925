"""The assignment problem: evaluation, bounds and proof."""

"""Paths, solution pools, diagrams and proofs of optimality."""

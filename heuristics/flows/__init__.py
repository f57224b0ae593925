"""Heuristics for allocation, routing and plans."""

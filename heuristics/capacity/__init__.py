"""Heuristics for the capacity problem."""

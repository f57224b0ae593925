"""Heuristics for the assignment problem."""

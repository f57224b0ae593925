"""A design's reliability as a fraction, on an evaluator's own diagram, to decide a close call."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np

from flowcert.exact.assignment.evaluator import Engine
from flowcert.exact.assignment.general import GeneralEvaluator
from flowcert.exact.assignment.structure import Structure
from flowcert.exact.diagrams.mdd import WORKS, Layers
from flowcert.exact.diagrams.shared import MddPool, layers_of
from flowcert.exact.graph.scaling import whole_multiples
from flowcert.exact.runtime.watch import Watch


def exact_value(engine: Engine, picks: np.ndarray, watch: Watch) -> Fraction:
    """May raise Stopped."""
    if isinstance(engine, GeneralEvaluator):
        used, width = picks[engine.used], engine.levels.shape[1]
        root = engine.root(engine.prices[used], engine.levels[used], engine.pool, watch)
        layers = layers_of(engine.pool.mdd, root, width * np.arange(len(used) + 1))
        own = (engine.slots.entries[row].distribution.odds or (1,) for row in used)
        return _chance(layers, [[*odds, *[0] * (width - len(odds))] for odds in own], watch)
    structure = engine.structure
    return _chance(_affordable(structure, picks, watch), _odds(structure, picks), watch)


def _affordable(structure: Structure, picks: np.ndarray, watch: Watch) -> Layers:
    tables, loads = structure.tables, structure.loads
    if loads is None:
        return structure.diagram.layers
    costs = np.add.reduceat(tables.costs[picks[tables.members]], tables.first_member[:-1])
    order = np.lexsort(loads.branches.T)
    rows = order[(np.tensordot(loads.units, costs) <= tables.budget)[order]]
    pool = MddPool(np.diff(tables.first_branch), watch)
    root = pool.union_of(loads.branches, rows, watch)
    return layers_of(pool.mdd, root, tables.first_branch)


def _odds(structure: Structure, picks: np.ndarray) -> list[list[int]]:
    """By chain and branch."""

    def tail(row: int, units: int) -> Fraction:
        load = math.ceil(units * structure.factors[row])
        return structure.slots.entries[row].distribution.exact_tail(load)

    odds = []
    for members, thresholds in structure.diagram.variables:
        tails = [math.prod(tail(picks[m], units) for m in members) for units in thresholds]
        odds.append(whole_multiples([Fraction(a - b) for a, b in pairwise([*tails, 0])]))
    return odds


def _chance(layers: Layers, odds: Sequence[Sequence[int]], watch: Watch) -> Fraction:
    """Values are whole over one denominator. Those below a layer still have its factor."""
    values, at = np.zeros(layers.first_node[-1], object), 0
    values[WORKS] = whole = math.prod(map(sum, odds))
    for shares, (start, stop) in zip(odds, pairwise(layers.first_node.tolist()), strict=True):
        watch.check()
        children = layers.children[at : at + (stop - start) * len(shares)].reshape(-1, len(shares))
        values[start:stop] = values[children] @ np.array(shares, object) // sum(shares)
        at += children.size
    return Fraction(values[layers.root], whole)

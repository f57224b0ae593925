"""Decision diagrams over the tests, and the rules `diagram` and `corner`."""

import math
from fractions import Fraction
from itertools import pairwise

import numpy as np

from .counting import Setup
from .flows import Amounts
from .instance import ENDLESS
from .limits import Rejected, room_for
from .reading import Array, integers, listed, require, shown, spelt
from .region import Region, Results, Step, changed
from .rounding import EPS, TINY, float_up


class Diagram:
    """A monotone function of the tests. Arrays by node include nodes 0 and 1, whose test is -1."""

    def __init__(self, setup: Setup, step: Step) -> None:
        given = listed(step.get("nodes"), "nodes")
        require(len(given) % 3 == 0, "each node needs three numbers")
        self.size, self._work = len(given) // 3 + 2, setup.work
        room_for(self.size * (setup.tests + 1), "a diagram's nodes by its tests")
        numbers = integers(given, "the nodes' numbers", 0, max(self.size, setup.tests))
        table = np.concatenate([[-1, 0, 0, -1, 1, 1], numbers]).reshape(-1, 3)
        self.test, self.children = table[:, 0].copy(), table[:, 1:].copy()
        self.root = int(integers([step.get("root")], "the root", 0, self.size - 1)[0])
        require(self.test.max() < setup.tests and self.children.max() < self.size, "a test or child does not exist")
        require((np.diff(self.test) >= 0).all(), "the nodes must be listed by rising test")
        require((self.test[self.children[2:]] < self.test[2:, None]).all(), "a child must have a lower test")

        first = np.searchsorted(self.test, np.arange(setup.tests + 1)).tolist()
        self.levels = [(k, slice(a, b)) for k, (a, b) in enumerate(pairwise(first)) if a < b]
        self.width = int(np.diff(first).max(initial=0))
        # The most additions that a weight meets on its way down from the root.
        parents = np.bincount(self.children[2:].ravel(), minlength=self.size)
        self.additions = sum(int(parents[nodes].max()) for _, nodes in self.levels)
        self._check_monotone()

    def _check_monotone(self) -> None:
        """Each pair (a, b) says that b works wherever a does, and is passed on to the children."""
        pairs = self.children[2:]
        for k, _ in [*reversed(self.levels), (-1, None)]:
            self._work.spend(50 + len(pairs) / 5)
            room_for(len(pairs), "checking a diagram", 64)
            a, b = pairs.T
            codes = np.unique((a * self.size + b)[(a != b) & (a != 0) & (b != 1)])
            pairs = np.stack(np.divmod(codes, self.size), axis=1)
            here = self.test[pairs] == k
            moving = here.any(axis=1)
            require(k >= 0 or not len(pairs), "passing a test can make the diagram fail")
            nodes = pairs[moving]
            sides = np.where(here[moving][:, :, None], self.children[nodes], nodes[:, :, None])
            pairs = np.concatenate([pairs[~moving], sides[:, :, 0], sides[:, :, 1]])

    def unreliability(self, hazards: Array) -> Array:
        """Lower bounds, for each column of hazards."""
        self._work.spend(10 * len(self.levels) + self.size * hazards.shape[1] / 100)
        fails, passes = -np.expm1(-hazards), np.exp(-hazards)
        values = np.zeros((self.size, hazards.shape[1]))
        values[0] = 1
        for k, nodes in self.levels:
            down, up = self.children[nodes].T
            values[nodes] = fails[k] * values[down] + passes[k] * values[up]
        if self.root < 2:
            return values[self.root]
        # Nothing is negative, and each level adds 4 EPS for a chance and EPS for its arithmetic.
        return values[self.root] * (1 - (6 * len(self.levels) + 2) * EPS) - TINY


def diagram_of(region: Region) -> Diagram:
    require(region.diagram, "this region has no diagram")
    return region.diagram


def _least_amounts(setup: Setup, region: Region) -> Amounts:
    """A flow uses all of a chain or none, so one member can stand in for its cost or lead time."""
    amounts = {key: list(values) for key, values in setup.network.least.items()}
    for i, (key, scale) in enumerate(setup.charges):
        for c, (members, _) in enumerate(setup.chains if key in amounts else ()):
            setup.work.spend(10 + 2 * len(members))
            if len(members) == 1 or key not in setup.instance.weights:
                low = math.ceil(region.low[setup.charge_sum(c, i)]) / scale
                amounts[key][members[0]] += max(0, low - sum(amounts[key][m] for m in members))
    return amounts


def diagram(setup: Setup, region: Region, step: Step) -> Region:
    new, flows = Diagram(setup, step), setup.network.flows
    kept, loads = setup.network.loads(flows, _least_amounts(setup, region))
    left = np.flatnonzero(kept & region.flows_left)
    setup.work.spend((len(new.levels) + len(setup.chains)) * (10 + len(left) / 30))
    # A flow is carried only if all members of a chain reach the least load on those that have a limit.
    loads = np.where(setup.network.endless, ENDLESS, loads[left])
    needs = [loads[:, members].min(axis=1) for members, _ in setup.chains]
    at = np.full(len(left), new.root)
    for k, _ in reversed(new.levels):
        passes = needs[setup.test_chain[k]] >= setup.test_load[k]
        at = np.where(new.test[at] == k, new.children[at, passes.astype(np.intp)], at)
    if not (at == 1).all():
        units = flows.units[left[(at == 1).argmin()]].sum(axis=0).tolist()
        used = {setup.instance.members[m].id: units[m] for (m, *_), _ in setup.chains if units[m]}
        raise Rejected(f"the diagram fails for a flow that the region leaves: {shown(used)}")
    return region._replace(diagram=new)


def corner(setup: Setup, region: Region, step: Step) -> Region | None:
    results, statement = Results(setup, step), setup.statement
    # The first column has the lows, and each other one has one hazard at its new high.
    new = (results.sums < setup.tests) & (results.high < region.high[results.sums])
    tests, highs = results.sums[new], results.high[new]
    require(len(set(tests.tolist())) == len(tests), "a hazard is listed twice")
    room_for(setup.tests * (1 + len(tests)), "the corners", 32)
    hazards = np.repeat(region.low[: setup.tests, None], 1 + len(tests), axis=1)
    hazards[tests, np.arange(1, 1 + len(tests))] = np.maximum(highs, 0)
    values = np.maximum(diagram_of(region).unreliability(hazards), 0)
    if statement.too_unreliable(Fraction(values[0])):
        return None
    for i in np.flatnonzero(~(values[1:] > float_up(statement.ceiling))):
        cause = f"with hazard {tests[i]} at {highs[i]}, U may be {values[1 + i]}, and B is {spelt(statement.ceiling)}"
        require(statement.too_unreliable(Fraction(values[1 + i])), cause)
    return results.taken(region, region._replace(high=changed(region.high, tests, highs)))

"""The slotwise search: each region is narrowed until its bounds bring no more, and then split."""

import base64
import hashlib
import math
import zlib

import numpy as np

from flowcert.exact.assignment.fast import FastEvaluator
from flowcert.exact.assignment.general import GeneralEvaluator
from flowcert.exact.assignment.goal import Goal, scored
from flowcert.exact.assignment.proof.slotwise import subtree
from flowcert.exact.assignment.proof.slotwise.bounds import Listed, Node
from flowcert.exact.assignment.proof.slotwise.branching import split, worth_of
from flowcert.exact.assignment.proof.slotwise.domains import Region, narrow, types_of
from flowcert.exact.assignment.proof.slotwise.jensen import bound_by_matching
from flowcert.exact.assignment.proof.slotwise.purse import Purse
from flowcert.exact.assignment.proof.slotwise.rounds import bound_and_narrow
from flowcert.exact.assignment.proof.slotwise.structures import ByLoads, Fixed, Priced, WithinBudget
from flowcert.exact.assignment.proof.symmetry import Shape
from flowcert.exact.assignment.proof.types import completed
from flowcert.exact.diagrams.binary import tests_of
from flowcert.exact.diagrams.shared import FULL
from flowcert.exact.runtime.branch_and_bound import Branch, Found, Score, cutoff
from flowcert.exact.runtime.kernels import compile_for
from flowcert.exact.runtime.watch import Watch

# Work counts nodes of the MDD, a few nanoseconds each. The driver's unit is a tenth of a ms.
WORK_PER_UNIT, WORK_PER_SUBTREE = 30_000, 5_000_000
# Rounds of the Jensen bound. While prices are open, they matter more than its last digits.
ROUNDS, PRICED_ROUNDS, ROOT_ROUNDS = 16, 3, 50
# Few rounds say little about where the bound errs, so the ranges of the chances count for more.
RANGE, PRICED_RANGE = 0.03, 0.4
# So few slots are proved in less time than the kernel for subtrees takes to compile.
FEW_SLOTS = 8
# For every so many rounds, one matching is evaluated as a design.
TRIED = 48


class SlotwiseSearch:
    """A branch's data is one string: the centre of its parent's bound, and its domains."""

    def __init__(self, engine: FastEvaluator | GeneralEvaluator, watch: Watch) -> None:
        self.engine, self.work, none = engine, 0, np.zeros((0, 0), np.int64)
        if isinstance(engine, GeneralEvaluator):
            by_loads = ByLoads(engine, watch)
            tables, shape = by_loads.tables, by_loads.shape()
        elif loads := engine.structure.loads:
            tables, shape = engine.structure.tables, Shape(loads.branches, loads.units, none)
        else:
            tables, layers = engine.structure.tables, engine.structure.diagram.layers
            shape = Shape(none, none, tests_of(layers))
        types, self._entries, domains = types_of(engine.slots, tables, shape, watch)
        goal = Goal.of(engine.slots)
        self.node = node = Node.of(types, Region.of(tables, domains), len(goal.accounts))
        self.structures: Fixed | Priced
        use = np.ones(node.region.ideal.costs.shape)
        if isinstance(engine, GeneralEvaluator):
            self.structures = by_loads
            use *= np.concatenate(engine.blocks).any(axis=0).astype(bool)[:, None]
        elif loads:
            self.structures = WithinBudget(engine, node.region, watch)
            use = np.repeat(loads.units.mean(axis=0), np.diff(tables.first_member), axis=0)
        else:
            self.structures = Fixed(layers)
        self._worth, self._members = worth_of(types.prices, use), tables.members.tolist()
        priced = np.ptp(types.prices, axis=0).any()
        self._rounds, self._range = (PRICED_ROUNDS, PRICED_RANGE) if priced else (ROUNDS, RANGE)
        meaning = self._members, self._entries, types.pairs.tolist(), node.relaxed.centre.shape
        self.layout = f"slotwise-1 {hashlib.sha256(repr(meaning).encode()).hexdigest()[:16]}"
        self._root, self.visited = self._branch(0.0, domains), 1
        in_kernel = isinstance(self.structures, WithinBudget) and len(domains) > FEW_SLOTS
        self._subtree = subtree.Subtree.of(node) if in_kernel else None
        self.aim(goal)

    def aim(self, goal: Goal, gap: float = 0.0) -> None:
        self.goal, self._purse = goal, None
        if goal.accounts:
            heads = [rows[0] for rows in self._entries]
            self._purse = Purse.of(goal, np.array(self._members), heads, self.node.types.stock)

    def root(self) -> Branch:
        return self._root

    def bound(self, watch: Watch) -> float:
        return min(1.0, self.tighten(self._root, 2.0, watch))

    def expand(
        self, branch: Branch, best: Score, watch: Watch
    ) -> tuple[list[Branch], Found | None, int]:
        node, found, children, limit = self.node, None, [], min(cutoff(best).unreliability, 2.0)
        if self._subtree is not None and branch.data != self._root.data:
            return self._expand_subtree(branch, limit, watch)
        bound, self.visited = self.tighten(branch, limit, watch), 1
        if bound < limit:
            leaf = node.region.sizes.max() == 1
            if leaf or self._is_tried(branch):
                found = self._design(node.region.domains.argmax(axis=1) if leaf else None, watch)
            if not leaf:
                parts = np.empty((2, *node.region.domains.shape), np.uint8)
                bounds = split(node, self._worth, parts, self._range)
                children = [self._branch(max(bound, bounds[i]), parts[i]) for i in (0, 1)]
        return children, found, 1 + self.work // WORK_PER_UNIT

    def _expand_subtree(
        self, branch: Branch, limit: float, watch: Watch
    ) -> tuple[list[Branch], Found | None, int]:
        node, tree, structures = self.node, self._subtree, self.structures
        assert tree is not None
        assert isinstance(structures, WithinBudget)
        assert isinstance(self.engine, FastEvaluator)
        tree.bounds[0], tally = branch.bound.unreliability, tree.tally
        _unpack(branch, tree.domains[0], tree.centres[0])
        tally["open"], tally["visited"], tally["work"] = 1, 0, 0
        node.matching.chosen[0] = -1  # An earlier branch's matching must not be tried.
        effort = subtree.Effort(self._rounds, structures.effort, WORK_PER_SUBTREE)
        while True:
            space, listed = structures.workspace(watch), structures.listed()
            end = subtree.explore(
                node, space, listed, tree, self._worth, self._range, effort, limit, self._purse
            )
            if end != FULL:
                break
            self.engine.make_room(watch)
        count, self.visited, work = tally.item()
        rows = zip(tree.bounds[:count].tolist(), tree.domains, tree.centres, strict=False)
        children, found = [_packed(*row) for row in rows], None
        if end == subtree.LEAF:
            found = self._design(node.region.domains.argmax(axis=1), watch)
        elif count and node.matching.chosen[0] >= 0 and self._is_tried(branch):
            found = self._design(None, watch)
        return children, found, 1 + work // WORK_PER_UNIT

    def _is_tried(self, branch: Branch) -> bool:
        """Whether to evaluate the last matching. A worker's earlier tasks must not matter."""
        return zlib.crc32(branch.data[0].encode()) % TRIED < self._rounds * self.visited

    def tighten(self, branch: Branch, limit: float, watch: Watch) -> float:
        """Make it the region in hand, and narrow it. Gives its bound."""
        node, region, bound = self.node, self.node.region, branch.bound.unreliability
        _unpack(branch, region.domains, node.relaxed.centre)
        rounds = ROOT_ROUNDS if branch.data == self._root.data else self._rounds
        node.relaxed.lowest[:], self.work, left = bound, 0, narrow(node.types, region)
        if not left:
            return math.inf
        while left:
            watch.check()
            listed, count = self.structures.at(region.ideal.costs, watch)
            own, left, work = bound_and_narrow(
                node, listed, count, rounds, left, limit, self._purse
            )
            bound, self.work = max(bound, own), self.work + self.structures.effort + work
        return bound

    def compile_last(self) -> None:
        """Compile the kernels that a search needs last, without running them."""
        listed = Listed(np.zeros((1, 1), np.int32), np.zeros(1, np.int32), *np.zeros((3, 1)))
        compile_for(bound_by_matching, self.node, listed, 0, 0, 0.0, self._purse)
        compile_for(split, self.node, self._worth, np.zeros((1, 1, 1), np.uint8), 0.0)

    def _design(self, types: np.ndarray | None, watch: Watch) -> Found | None:
        """The design with these types by slot, or else with those of the last matching."""
        left = [iter(rows) for rows in self._entries]
        order = (self.node.matching.chosen if types is None else types).tolist()
        chosen = {slot: next(left[t]) for slot, t in zip(self._members, order, strict=True)}
        picks = completed(self.engine.slots, chosen)
        return scored(self.goal, self.engine, picks, watch)

    def _branch(self, bound: float, domains: np.ndarray) -> Branch:
        return _packed(bound, domains, self.node.relaxed.centre)


def _packed(bound: float, domains: np.ndarray, centre: np.ndarray) -> Branch:
    data = centre.astype(np.float16).tobytes() + np.packbits(domains).tobytes()
    return Branch(Score(0, bound), (base64.b64encode(data).decode(),))


def _unpack(branch: Branch, domains: np.ndarray, centre: np.ndarray) -> None:
    data = base64.b64decode(branch.data[0])
    centre.ravel()[:] = np.frombuffer(data, np.float16, centre.size)
    bits = np.frombuffer(data, np.uint8, offset=2 * centre.size)
    domains.ravel()[:] = np.unpackbits(bits, count=domains.size)

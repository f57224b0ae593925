"""The two searches for the best assignment, and the choice between them."""

from typing import Protocol

from flowcert.exact.assignment.evaluator import Engine, engine_for
from flowcert.exact.assignment.fast import FastEvaluator
from flowcert.exact.assignment.goal import Goal
from flowcert.exact.runtime.branch_and_bound import (
    Branch,
    Found,
    Score,
)
from flowcert.exact.runtime.cache import per_thread
from flowcert.exact.runtime.margins import DIAGRAM_SAFETY
from flowcert.exact.runtime.watch import Watch, uncounted
from flowcert.models.network import Network

# The linear search counts types by chain, so it suits long chains. It also copes better with a
# budget over many flows, where the slotwise search would build a large diagram for every region.
FEW_SLOTS, SLOTS_PER_CHAIN, MANY_FLOWS = 12, 1.5, 1000


class AssignmentSearch(Protocol):
    """One way to bound and to branch. `layout` names the meaning of its branches' data.

    `visited` counts the regions that the last `expand` bounded.
    """

    layout: str
    visited: int

    def aim(self, goal: Goal, gap: float = 0.0) -> None:
        """Take this goal from now on. It has the problem's accounts, perhaps with lower limits.

        The `gap` at which the run will stop only steers.
        """
        ...

    def root(self) -> Branch: ...

    def bound(self, watch: Watch) -> float:
        """A quick bound on all designs. May raise Stopped."""
        ...

    def expand(
        self, branch: Branch, best: Score, watch: Watch
    ) -> tuple[list[Branch], Found | None, int]:
        """The children, the best design that it met, and the work done."""
        ...


class _AllAlike:
    """No flow uses a slot that has a choice, so one design stands for all.

    With accounts, every slot counts as used. There is then only that design, and it is the start.
    """

    layout, visited = "alike", 1

    def __init__(self, engine: Engine, watch: Watch) -> None:
        self._value = float(engine.evaluate(engine.slots.first()[None], watch)[0, 1])

    def aim(self, goal: Goal, gap: float = 0.0) -> None:
        pass

    def root(self) -> Branch:
        return Branch(Score(0, self._value), ())

    def bound(self, watch: Watch) -> float:
        return self._value * DIAGRAM_SAFETY

    def expand(self, branch: Branch, best: Score, watch: Watch) -> tuple[list[Branch], None, int]:
        return [], None, 1


def search_for(network: Network, digest: str, watch: Watch) -> AssignmentSearch:
    """Built once in each thread that works on the problem. May raise Stopped."""
    return per_thread.kept("search", digest, lambda: _new_search(network, watch))


def _new_search(network: Network, watch: Watch) -> AssignmentSearch:
    engine = engine_for(network, watch)
    if not _slots_used(engine):
        return _AllAlike(engine, watch)
    if isinstance(engine, FastEvaluator) and (_has_long_chains(engine) or _has_many_flows(engine)):
        with uncounted():
            from flowcert.exact.assignment.proof.linear import LinearSearch
        return LinearSearch(engine, watch)
    return slotwise_search(engine, watch)


def slotwise_search(engine: Engine, watch: Watch) -> AssignmentSearch:
    with uncounted():
        from flowcert.exact.assignment.proof.slotwise.search import SlotwiseSearch
    return SlotwiseSearch(engine, watch)


def _slots_used(engine: Engine) -> int:
    used = engine.structure.tables.members if isinstance(engine, FastEvaluator) else engine.used
    return sum(len(engine.slots.choices(member)) > 1 for member in used.tolist())


def _has_long_chains(engine: FastEvaluator) -> bool:
    tables = engine.structure.tables
    chains = len(tables.first_member) - 1
    # Idle slots alone leave no hazard to bound.
    return len(tables.branch_level) > chains and _slots_used(engine) > max(
        FEW_SLOTS, SLOTS_PER_CHAIN * chains
    )


def _has_many_flows(engine: FastEvaluator) -> bool:
    return engine.structure.loads is not None and len(engine.structure.loads.units) > MANY_FLOWS


def only_the_budget_is_hard(engine: FastEvaluator) -> bool:
    """Whether the slotwise search would suit the problem, but for its budget."""
    return _slots_used(engine) > 0 and _has_many_flows(engine) and not _has_long_chains(engine)

"""Solving Pyomo models with HiGHS, without the solver's forgiving defaults."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np

from flowcert.exact.watch import Watch, uncounted
from flowcert.models.errors import InputError
from flowcert.models.files.atomic import replacing

with uncounted():
    import highspy
    import pyomo.environ as pyo
    from pyomo.contrib.solver.solvers.highs import Highs
    from pyomo.opt import ProblemFormat

# The thread count is left alone: HiGHS fixes it for the whole process at the first solve.
OPTIONS: Mapping[str, Any] = {
    "output_flag": False,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    # It costs milliseconds even on a tiny model, which adds up over thousands of solves.
    "mip_heuristic_run_feasibility_jump": False,
}
ROWS_AT_ONCE = 1000
LARGE = 3000  # Coefficients.
POLL_SECONDS = 0.05
GRACE_SECONDS = 0.2


class Status(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    STOPPED = "stopped"  # By the watch, or by a limit among the options.
    FAILED = "failed"  # The solver gave up. Like STOPPED, it proves nothing.


_STATUSES = {
    highspy.HighsModelStatus.kOptimal: Status.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kTimeLimit: Status.STOPPED,
    highspy.HighsModelStatus.kInterrupt: Status.STOPPED,
    highspy.HighsModelStatus.kSolutionLimit: Status.STOPPED,
}


@dataclass(frozen=True, eq=False)
class Solution:
    """`values` has the best solution's value for each of the solver's variables, if there is one.

    They hold only within the solver's tolerances: round them, and check the result exactly.
    No solution has an objective below `bound`.
    """

    status: Status
    values: np.ndarray | None = None
    bound: float = -math.inf


class Solver:
    """A minimising model, loaded once by Pyomo's persistent interface and solved many times.

    Pyomo's own `solve` redirects the process's output and takes milliseconds to look for changes,
    so the loaded HiGHS model is run directly. Later edits of the Pyomo model are not seen.
    `variables` gives the order of `Solution.values`, and the places that other methods take.
    """

    def __init__(
        self, model: Any, variables: Sequence[Any], watch: Watch | None = None, **options: Any
    ) -> None:
        self._interface = Highs()
        self._interface.set_instance(pyo.ConcreteModel())
        columns = self._interface._pyomo_var_to_solver_var_map
        self._highs = self._interface._solver_model
        self.set_options(**{**OPTIONS, **options})
        # Loading takes seconds on a large model, so it goes in parts.
        rows = list(model.component_data_objects(pyo.Constraint, active=True))
        for first in range(0, len(rows), ROWS_AT_ONCE):
            if watch is not None:
                watch.check()
            self._interface.add_constraints(rows[first : first + ROWS_AT_ONCE])
        for objective in model.component_data_objects(pyo.Objective, active=True):
            self._interface.set_objective(objective)
        self._interface.add_variables([v for v in variables if id(v) not in columns])
        self._columns = np.array([columns[id(v)] for v in variables], dtype=np.int32)
        kinds = self._highs.getLp().integrality_
        self._whole = np.array([kind == highspy.HighsVarType.kInteger for kind in kinds], bool)
        self._abandoned = False
        self._empty = not columns
        self._contradictory = self._empty and any(row.slack() < 0 for row in rows)

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            if self._highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise ValueError(f"HiGHS refuses the option {name}={value!r}")

    def set_bounds(self, places: Any, lower: Any, upper: Any) -> None:
        """Change the bounds of the variables at `places`."""
        columns = self._columns[places]
        lower, upper = np.asarray(lower, np.float64), np.asarray(upper, np.float64)
        self._highs.changeColsBounds(len(columns), columns, lower, upper)

    def set_costs(self, places: Any, costs: Any) -> None:
        """Change the objective's coefficients of the variables at `places`."""
        columns = self._columns[places]
        self._highs.changeColsCost(len(columns), columns, np.asarray(costs, np.float64))

    def set_whole(self, places: Any, whole: bool) -> None:
        """Say whether the variables at `places` must be whole numbers."""
        columns, kinds = self._columns[places], highspy.HighsVarType
        kind = int(kinds.kInteger if whole else kinds.kContinuous)
        self._highs.changeColsIntegrality(
            len(columns), columns, np.full(len(columns), kind, np.uint8)
        )
        self._whole[columns] = whole

    def add_row(self, terms: Mapping[int, float], most: float) -> None:
        """Require that the sum of coefficient times variable, by place, is at most `most`."""
        columns = self._columns[list(terms)]
        values = np.array(list(terms.values()), np.float64)
        self._highs.addRow(-math.inf, most, len(columns), columns, values)

    def solve(self, watch: Watch) -> Solution:
        """Solve, or stop when the watch expires. It never raises Stopped.

        The relaxation goes first: it restarts from its last basis, and often settles the matter.
        """
        relaxed = self.relax(watch)
        if relaxed.status in (Status.INFEASIBLE, Status.STOPPED) or not self._whole.any():
            return relaxed
        if relaxed.status is Status.OPTIMAL:
            values = np.array(self._highs.getSolution().col_value)[self._whole]
            if np.abs(values - np.rint(values)).max() < 1e-9:
                return relaxed
        solution = self.search(watch)
        return replace(solution, bound=max(solution.bound, relaxed.bound))

    def relax(self, watch: Watch) -> Solution:
        """Solve with fractional values allowed."""
        if watch.expired() or self._abandoned:
            return Solution(Status.STOPPED)
        if self._contradictory:
            return Solution(Status.INFEASIBLE, None, math.inf)
        if self._empty:
            return Solution(Status.OPTIMAL, np.empty(0), 0.0)
        # The time limit of a linear program counts all earlier runs too.
        seconds = self._highs.getRunTime() + watch.remaining()
        self.set_options(solve_relaxation=True, time_limit=seconds)
        self._run(watch, lambda: False)
        return Solution(Status.STOPPED) if self._abandoned else self._solution(integer=False)

    def search(
        self,
        watch: Watch,
        found: Callable[[np.ndarray], None] = lambda values: None,
        enough: Callable[[float], bool] = lambda bound: False,
    ) -> Solution:
        """Solve by branch and bound straight away.

        `found` gets improving solutions. `enough` gets the bound now and then, and stops the
        solver by returning True. Both are called in the caller's thread.
        """
        if watch.expired() or self._abandoned or not self._whole.any():
            return self.relax(watch)
        highs, caller = self._highs, threading.current_thread()
        highs.clearSolver()  # Or it would start by trying to complete the last solution.
        self.set_options(solve_relaxation=False, time_limit=watch.remaining())
        solutions: deque[np.ndarray] = deque()
        best, bound, stop = None, -math.inf, False

        def attend() -> bool:
            nonlocal best, stop
            while solutions:
                found(best := solutions.popleft())
            stop = stop or enough(bound) or watch.interrupted
            return stop

        def poll(event: Any) -> None:
            nonlocal bound
            if math.isfinite(event.data_out.mip_dual_bound):
                bound = event.data_out.mip_dual_bound
            event.interrupt(attend() if threading.current_thread() is caller else stop)

        highs.cbMipInterrupt.subscribe(poll)
        highs.cbMipImprovingSolution.subscribe(
            lambda event: solutions.append(np.asarray(event.data_out.mip_solution)[self._columns])
        )
        try:
            self._run(watch, attend)
        finally:
            stop = True
            if not self._abandoned:
                highs.cbMipInterrupt.clear()
                highs.cbMipImprovingSolution.clear()
        return Solution(Status.STOPPED, best, bound) if self._abandoned else self._solution(True)

    def _run(self, watch: Watch, attend: Callable[[], bool]) -> None:
        """Run HiGHS. On a large model it heeds nothing for seconds, so it gets its own thread.

        If it is then slow to stop, it is left to end by itself, and this solver is used no more.
        """
        if self._highs.getNumNz() < LARGE:
            self._highs.run()
            return

        def work() -> None:
            self._highs.run()
            highspy.Highs.resetGlobalScheduler(False)  # Each thread has a scheduler of its own.

        thread = threading.Thread(target=work, name="highs")
        self._abandoned = True
        thread.start()
        while thread.is_alive() and not watch.expired():
            attend()
            thread.join(POLL_SECONDS)
        attend()
        thread.join(GRACE_SECONDS)
        self._abandoned = thread.is_alive()

    def _solution(self, integer: bool) -> Solution:
        status = _STATUSES.get(self._highs.getModelStatus(), Status.FAILED)
        if status is Status.INFEASIBLE:
            return Solution(status, None, math.inf)
        info, values = self._highs.getInfo(), None
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            values = np.array(self._highs.getSolution().col_value)[self._columns]
        elif status is Status.OPTIMAL:
            status = Status.FAILED
        if status is Status.FAILED:
            return Solution(status, values)
        if integer:
            bound = info.mip_dual_bound
            return Solution(status, values, bound if math.isfinite(bound) else -math.inf)
        optimal = status is Status.OPTIMAL
        return Solution(status, values, info.objective_function_value if optimal else -math.inf)


def write_model(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a model as LP or MPS, by the suffix. Names hold only letters, digits, _ and ()."""
    form = {".lp": ProblemFormat.cpxlp, ".mps": ProblemFormat.mps}.get(Path(path).suffix.lower())
    if form is None:
        raise InputError("a model is written as .lp or .mps", file=str(path))
    name, model.name = model.name, "flowcert"  # It goes into the file as it is.
    try:
        with replacing(path) as scratch:
            model.write(str(scratch), format=form, io_options={"symbolic_solver_labels": True})
    finally:
        model.name = name

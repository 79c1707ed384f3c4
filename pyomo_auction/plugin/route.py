"""The way a model travels: read, detect, lower, solve, restore, check."""

from __future__ import annotations

import dataclasses
import logging
import math
import time
from typing import Any

import numpy as np

from mpi_backend.collector import collector_paused
from mpi_backend.monitor import catching_signals
from mpi_backend.options import Options
from mpi_backend.problem import Problem
from mpi_backend.solution import Solution, Status, TooWide
from mpi_backend.team import Team, join
from mpi_backend.team.transfer import broadcast_value
from pyomo_auction.detection.detect import detect
from pyomo_auction.detection.lowering import InfeasibleModel, Lowering
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.graphs.convert import to_graph
from pyomo_auction.plugin.check import check_duals, check_objective, check_point
from pyomo_auction.plugin.log import Log, open_log
from pyomo_auction.plugin.memory import Memory
from pyomo_auction.plugin.outcome import Outcome
from pyomo_auction.plugin.request import Request
from pyomo_auction.plugin.sharing import SharedModel, first_word
from pyomo_auction.reading.flat import FlatModel
from pyomo_auction.reading.model import read_model
from pyomo_auction.solving import solve_on

# Under Pyomo's logger, so that its handlers and levels apply as they do to other solvers.
logger = logging.getLogger("pyomo.solvers.auction")

_STOPPED_EARLY = "stopped while the model was being read"
_EXACT_STRUCTURES = ("assignment", "transport", "flow")
# An objective near zero has no relative gap that could close, so tightening has an end.
_MOST_TIGHTENING = 1e-3


def solve_model(model: Any, request: Request, memory: Memory) -> Outcome:
    """Solve on the ranks that the request names. A refusal raises unless there is a fallback."""
    start = time.monotonic()
    with (
        join(request.options.comm, request.options.join_timeout) as team,
        open_log(request, silent=team.rank != 0) as log,
    ):
        if model is None and team.rank == 0:
            raise ValueError("there is no model to solve; only ranks other than 0 may pass None")
        if request.ignored and team.rank == 0:
            logger.warning("The solver 'auction' ignores %s.", ", ".join(request.ignored))
        outcome = _Journey(model, request, memory, team, log, start).run()
        outcome.stats["time"] = time.monotonic() - start
        log.say(_summary(outcome))
    outcome.log, outcome.speaks = log.getvalue(), team.rank == 0
    if outcome.status == "refused" and not request.fallback:
        raise UnsupportedModelError(outcome.message)
    if outcome.speaks and outcome.status == "refused":
        logger.warning("Handing the model to %r: %s", request.fallback, outcome.message)
    elif outcome.speaks and outcome.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        logger.warning("The model is %s: %s", outcome.status, outcome.message)
    return outcome


@dataclasses.dataclass
class _Journey:
    """One solve. Rank 0 lowers and restores; all ranks solve, and take each turning together."""

    model: Any
    request: Request
    memory: Memory
    team: Team
    log: Log
    start: float
    flat: FlatModel | None = None
    lowering: Lowering | None = None

    def run(self) -> Outcome:
        with catching_signals() as interruption, collector_paused():
            verdict = first_word(self.team, self._read())
            shared = SharedModel(None if verdict else self.flat, self.team)
            if not (verdict or self.team.any(interruption.is_set())):
                verdict = first_word(self.team, self._lower())
            if self.team.any(interruption.is_set()):
                verdict = Status.INTERRUPTED, _STOPPED_EARLY
        if not verdict and self.team.any(self._time_left() == 0):
            verdict = Status.TIME_LIMIT, _STOPPED_EARLY
        if verdict:
            return self._finish(shared.spread(self._outcome(*verdict)))
        return self._solve_lowered(shared)

    def _solve_lowered(self, shared: SharedModel) -> Outcome:
        try:
            solution = self._solve()
        except TooWide as refusal:
            return self._finish(shared.spread(self._outcome("refused", str(refusal))))
        with collector_paused():
            outcome = shared.spread(self._restore(solution))
            outcome.stats = dict(solution.stats)
            return self._finish(outcome)

    def _read(self) -> tuple[str, str] | None:
        try:
            self.flat = None if self.model is None else read_model(self.model)
        except UnsupportedModelError as refusal:
            return "refused", str(refusal)
        return None

    def _lower(self) -> tuple[str, str] | None:
        if self.team.rank != 0 or self.flat is None:
            return None
        try:
            self.lowering = detect(self.flat, assume_convex=self.request.assume_convex)
        except UnsupportedModelError as refusal:
            return "refused", str(refusal)
        except InfeasibleModel as contradiction:
            return Status.INFEASIBLE, str(contradiction)
        for note in self.lowering.notes:
            self.log.say(note)
        return None

    def _time_left(self) -> float:
        return max(0.0, self.request.options.time_limit - (time.monotonic() - self.start))

    def _solve(self) -> Solution:
        problem: Any = self.lowering and self.lowering.problem
        if self.team.size > 1:
            problem = broadcast_value(problem, self.team)
        options = self.request.options
        hint = self.memory.hint(self.model, problem, self.team)
        if self.request.reuse and options.warm_start is None:
            options = dataclasses.replace(options, warm_start=hint)
        solution = self._run_engine(problem, options)
        if gap := first_word(self.team, self._tighter_gap(solution)):
            options = dataclasses.replace(options, rel_gap=gap, warm_start=solution)
            finer = self._run_engine(problem, options)
            unfinished = dataclasses.replace(solution, status=finer.status)
            solution = finer if finer.status == Status.OPTIMAL else unfinished
        self.memory.keep(self.model, problem, solution, self.team)
        return solution

    def _run_engine(self, problem: Problem, options: Options) -> Solution:
        graph = to_graph(problem)
        options = dataclasses.replace(options, time_limit=self._time_left())
        return solve_on(graph, options, self.team)

    def _tighter_gap(self, solution: Solution) -> float | None:
        """The gap to ask for if a constant makes the model's relative gap the wider one."""
        lowering, options = self.lowering, self.request.options
        if not lowering or not lowering.offset or solution.structure in _EXACT_STRUCTURES:
            return None
        if solution.status != Status.OPTIMAL or not solution.objective or solution.bound is None:
            return None
        objective = lowering.offset + lowering.sign * solution.objective
        if options.gap_closed(objective, lowering.offset + lowering.sign * solution.bound):
            return None
        share = abs(objective / (lowering.sign * solution.objective))
        return options.rel_gap * max(share / 2, _MOST_TIGHTENING) if share < 1 else None

    def _outcome(self, status: str, message: str) -> Outcome | None:
        if self.team.rank != 0:
            return None
        outcome = Outcome(str(status), message)
        if self.flat:
            outcome.maximize = self.flat.maximize
            outcome.has_objective = self.flat.objective is not None
        outcome.structure = self.lowering.problem.structure if self.lowering else ""
        return outcome

    def _restore(self, solution: Solution) -> Outcome | None:
        outcome = self._outcome(
            solution.status, self.lowering.cause(solution) if self.lowering else ""
        )
        has_answer = solution.status not in (Status.INFEASIBLE, Status.UNBOUNDED)
        if has_answer and outcome and self.flat and self.lowering:
            try:
                _fill(outcome, self.flat, self.lowering, solution)
            except UnsupportedModelError as refusal:
                # Only the optimum shows whether a guard on a demand binds.
                return self._outcome("refused", str(refusal))
        return outcome

    def _finish(self, outcome: Outcome) -> Outcome:
        outcome.flat = self.flat
        if self.team.rank != 0 and self.flat and outcome.values is not None:
            check_point(self.flat, outcome.values, outcome.stats.get("feasibility_tolerance", 0))
        return outcome


def _fill(outcome: Outcome, flat: FlatModel, lowering: Lowering, solution: Solution) -> None:
    """Put the solution into the outcome, in the model's terms, once the model has borne it out."""
    restored = lowering.restore(solution)
    outcome.bound = None if restored.bound is None else float(restored.bound)
    if restored.values is None:
        return
    values = np.asarray(restored.values, np.float64)
    check_point(flat, values, solution.stats.get("feasibility_tolerance", 0))
    claimed = math.nan if restored.objective is None else float(restored.objective)
    outcome.values = values
    outcome.objective = check_objective(flat, values, claimed, lowering.offset)
    if outcome.bound is not None:
        # Rounding must neither open a gap that was closed nor put the bound past the objective.
        past = (outcome.bound > outcome.objective) != flat.maximize
        outcome.bound = outcome.objective if past or outcome.bound == claimed else outcome.bound
    if solution.status == Status.OPTIMAL:
        outcome.duals, outcome.reduced_costs = restored.duals, restored.reduced_costs
        exact = solution.structure in _EXACT_STRUCTURES and flat.nonlinear is None
        if exact and restored.duals is not None and _needs_no_rounding(flat):
            check_duals(flat, values, restored.duals)


def _needs_no_rounding(flat: FlatModel) -> bool:
    """Whether a network is solved as its linear relaxation, with no bound rounded inwards."""
    if not flat.integer.any():
        return True
    bounds = (flat.lower, flat.upper, flat.row_lower, flat.row_upper)
    whole = all(np.array_equal(bound, np.rint(bound)) for bound in bounds)
    return whole and bool(np.all(np.abs(flat.matrix.data) == 1))


def _summary(outcome: Outcome) -> str:
    numbers = (outcome.objective, outcome.bound)
    objective, bound = ("unknown" if number is None else f"{number:.12g}" for number in numbers)
    detail = outcome.message or f"objective {objective}, bound {bound}"
    return f"model {outcome.status} after {outcome.stats['time']:.3g} s in all: {detail}"

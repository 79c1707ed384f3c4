"""The way a model travels: read, detect, lower, solve, restore, check."""

from __future__ import annotations

import logging
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from mpi_backend.jit.policy import is_small
from mpi_backend.monitor import Stopped
from mpi_backend.options import Options
from mpi_backend.problem import Problem
from mpi_backend.process.collector import collector_paused
from mpi_backend.process.signals import catching_signals
from mpi_backend.solution import Solution, Status, TooWide
from mpi_backend.team import Team, join
from mpi_backend.team.transfer import broadcast_value
from pyomo_auction.detection.detect import detect
from pyomo_auction.detection.dual import as_primal
from pyomo_auction.detection.lowering import Lowering
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.plugin.answer import (
    check_values,
    checked_answer,
    without_answer,
)
from pyomo_auction.plugin.log import SolveLog, open_log
from pyomo_auction.plugin.memory import Memory
from pyomo_auction.plugin.outcome import REFUSED, Outcome
from pyomo_auction.plugin.request import SolveRequest
from pyomo_auction.plugin.sharing import SharedModel, first_stated
from pyomo_auction.presolve.conflicts import InfeasibleModel
from pyomo_auction.reading.components import maximizes, only_objective
from pyomo_auction.reading.flat import FlatModel
from pyomo_auction.reading.model import read_model
from pyomo_auction.registry import family
from pyomo_auction.solving import solve_on

# Under Pyomo's logger, so that its handlers and levels apply as they do to other solvers.
logger = logging.getLogger("pyomo.solvers.auction")

_STOPPED_EARLY = "stopped while the model was being read and presolved"
# An objective near zero has no relative gap that could close, so tightening has an end.
_MOST_TIGHTENING = 1e-3

# The status and the message of a solve that ends before the engine runs.
_Stop = tuple[str, str] | None


def solve_model(model: Any, request: SolveRequest, memory: Memory) -> Outcome:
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
        outcome = _Route(model, request, memory, team, log, start).run()
        seconds = time.monotonic() - start
        log.say(_summary(outcome, seconds))
    if outcome.status == REFUSED and not request.fallback:
        raise UnsupportedModelError(outcome.message)
    speaks = team.rank == 0
    if speaks and outcome.status == REFUSED:
        logger.warning("Handing the model to %r: %s", request.fallback, outcome.message)
    elif speaks and outcome.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        logger.warning("The model is %s: %s", outcome.status, outcome.message)
    return replace(outcome, seconds=seconds, log=log.getvalue(), speaks=speaks)


@dataclass(frozen=True)
class _Route:
    """One solve. Rank 0 lowers and restores; all ranks solve, and agree on whether to go on."""

    model: Any
    request: SolveRequest
    memory: Memory
    team: Team
    log: SolveLog
    start: float

    def run(self) -> Outcome:
        team, lowering = self.team, None
        with catching_signals(collective=team.size > 1) as interruption, collector_paused():
            flat, stop = self._read(lambda: self._check_limits(interruption))
            shared = SharedModel(None if stop else flat, team)
            if not (stop or team.any(interruption.is_set())):
                lowering, stop = self._lower(flat)
            if team.any(interruption.is_set()):
                stop = Status.INTERRUPTED, _STOPPED_EARLY
        if not stop and team.any(self._time_left() == 0):
            stop = Status.TIME_LIMIT, _STOPPED_EARLY
        if stop:
            outcome = without_answer(*stop, flat, lowering)
            if team.rank == 0 and not flat and stop[0] != REFUSED:
                outcome = replace(outcome, maximize=maximizes(only_objective(self.model)))
            return shared.spread(outcome)
        try:
            solution = self._solve(lowering)
        except TooWide as refusal:
            return shared.spread(without_answer(REFUSED, str(refusal), flat, lowering))
        with collector_paused():
            return _restore(flat, lowering, solution, shared, self.request.options)

    def _check_limits(self, interruption: threading.Event) -> None:
        if interruption.is_set():
            raise Stopped(Status.INTERRUPTED)
        if self._time_left() == 0:
            raise Stopped(Status.TIME_LIMIT)

    def _read(self, check: Callable[[], None]) -> tuple[FlatModel | None, _Stop]:
        flat = None
        stop: _Stop = None
        try:
            if self.model is not None:
                flat = read_model(self.model, check, self.memory.derived)
                self.memory.derived = flat.derived
        except Stopped as early:
            stop = early.status, _STOPPED_EARLY
        except UnsupportedModelError as refusal:
            stop = REFUSED, str(refusal)
        return flat, first_stated(self.team, stop)

    def _lower(self, flat: FlatModel | None) -> tuple[Lowering | None, _Stop]:
        lowering = None
        stop: _Stop = None
        try:
            if flat and self.team.rank == 0:
                lowering = detect(flat, assume_convex=self.request.assume_convex)
        except Stopped as early:
            stop = early.status, _STOPPED_EARLY
        except UnsupportedModelError as refusal:
            stop = REFUSED, str(refusal)
        except InfeasibleModel as contradiction:
            stop = Status.INFEASIBLE, str(contradiction)
        for note in lowering.notes if lowering else ():
            self.log.say(note)
        return lowering, first_stated(self.team, stop)

    def _solve(self, lowering: Lowering | None) -> Solution:
        problem: Any = lowering and lowering.problem
        if self.team.size > 1:
            problem = broadcast_value(problem, self.team)
        options = self.request.options
        hint = self.memory.hint(self.model, problem, self.team)
        start = hint if self.request.reuse and options.warm_start is None else options.warm_start
        solution = self._run_engine(problem, warm_start=start)
        if gap := first_stated(self.team, lowering and _tighter_gap(lowering, solution, options)):
            finer = self._run_engine(problem, rel_gap=gap, warm_start=solution)
            unfinished = replace(solution, status=finer.status)
            solution = finer if finer.status == Status.OPTIMAL else unfinished
        if lowering and _closes_with_constant(lowering, solution, options):
            solution = replace(solution, status=Status.OPTIMAL)
        self.memory.keep(self.model, problem, solution, self.team)
        if first_stated(self.team, lowering and lowering.is_dual):
            return as_primal(
                problem, solution, partial(self._run_engine, warm_start=None, checkpoint=None)
            )
        return solution

    def _run_engine(self, problem: Problem, **changes: Any) -> Solution:
        graph = _lowered(problem)
        options = replace(self.request.options, time_limit=self._time_left(), **changes)
        return solve_on(graph, options, self.team)

    def _time_left(self) -> float:
        return max(0.0, self.request.options.time_limit - (time.monotonic() - self.start))


def _lowered(problem: Problem) -> Any:
    """The graph that `lower` returns, or for a small problem just the arrays that it would carry.

    The graph costs next to nothing, but importing networkx takes longer than such a solve.
    """
    if "networkx" not in sys.modules and is_small(problem.edges):
        return problem
    from pyomo_auction.graphs.convert import to_graph

    return to_graph(problem)


def _closes_with_constant(lowering: Lowering, solution: Solution, options: Options) -> bool:
    """A convex problem of about no cost may stall at a gap that the model's constant dwarfs."""
    if solution.status != Status.ITERATION_LIMIT or not (
        lowering.to_a_gap or solution.structure == "allocation"
    ):
        return False
    if solution.objective is None or solution.bound is None or options.iteration_limit is not None:
        return False
    objective = lowering.offset + lowering.sign * solution.objective
    return options.gap_closed(objective, lowering.offset + lowering.sign * solution.bound)


def _tighter_gap(lowering: Lowering, solution: Solution, options: Options) -> float | None:
    """The gap to ask for if a constant makes the model's relative gap the wider one."""
    if not lowering.offset or (family(solution.structure).is_exact and not lowering.to_a_gap):
        return None
    if solution.status != Status.OPTIMAL or not solution.objective or solution.bound is None:
        return None
    objective = lowering.offset + lowering.sign * solution.objective
    if options.gap_closed(objective, lowering.offset + lowering.sign * solution.bound):
        return None
    share = abs(objective / (lowering.sign * solution.objective))
    return options.rel_gap * max(share / 2, _MOST_TIGHTENING) if share < 1 else None


def _restore(
    flat: FlatModel | None,
    lowering: Lowering | None,
    solution: Solution,
    shared: SharedModel,
    options: Options,
) -> Outcome:
    """The rank with the lowering restores; each other rank checks what it gets on its own model."""
    if flat and lowering:
        try:
            outcome = checked_answer(flat, lowering, solution, options)
        except UnsupportedModelError as refusal:
            outcome = without_answer(REFUSED, str(refusal), flat, lowering)
        outcome = shared.spread(outcome)
    else:
        outcome = shared.spread(without_answer(solution.status, "", flat, lowering))
        if flat and outcome.values is not None:
            check_values(flat, outcome.values, solution)
    return replace(outcome, iterations=solution.stats.get("iterations", 0))


def _summary(outcome: Outcome, seconds: float) -> str:
    numbers = (outcome.objective, outcome.bound)
    objective, bound = ("unknown" if number is None else f"{number:.12g}" for number in numbers)
    detail = outcome.message or f"objective {objective}, bound {bound}"
    return f"model {outcome.status} after {seconds:.3g} s in all: {detail}"

"""The way a model travels: read, detect, lower, solve, restore, check."""

from __future__ import annotations

import logging
import os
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
from pyomo_auction.detection.blame import plan_or_blame, with_offer
from pyomo_auction.detection.dual import as_primal
from pyomo_auction.detection.lowering import Lowering
from pyomo_auction.detection.parts import Plan
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.plugin.answer import (
    check_values,
    without_answer,
)
from pyomo_auction.plugin.combining import combined_answer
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
# Newton's method on a network goes further, to the rounding of the objective's terms.
_MOST_NEWTON_TIGHTENING = 1e-6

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
        outcome = (route := _Route(model, request, memory, team, log, start)).run()
        if outcome.status == REFUSED and outcome.structure == "allocation":
            # A minimum that an allocation took for a mere guard binds; a network can honour it.
            anew = replace(request, options=replace(request.options, checkpoint=None))
            again = replace(route, request=anew, may_be_allocation=False).run()
            outcome = outcome if again.status == REFUSED else again
        seconds = time.monotonic() - start
        log.say(_summary(outcome, seconds))
    if outcome.status == REFUSED and not request.fallback:
        raise UnsupportedModelError(with_offer(outcome.message, outcome.flat))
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
    may_be_allocation: bool = True

    def run(self) -> Outcome:
        team, plan = self.team, None
        with catching_signals(collective=team.size > 1) as interruption, collector_paused():
            flat, stop = self._read(lambda: self._check_limits(interruption))
            shared = SharedModel(None if stop else flat, team)
            if not (stop or team.any(interruption.is_set())):
                plan, stop = self._lower(flat)
            if team.any(interruption.is_set()):
                stop = Status.INTERRUPTED, _STOPPED_EARLY
        if not stop and team.any(self._time_left() == 0):
            stop = Status.TIME_LIMIT, _STOPPED_EARLY
        structure = plan.structure if plan else ""
        if stop:
            outcome = without_answer(*stop, flat, structure)
            if team.rank == 0 and not flat and stop[0] != REFUSED:
                outcome = replace(outcome, maximize=maximizes(only_objective(self.model)))
            return shared.spread(outcome)
        try:
            solutions = self._solve(plan)
        except TooWide as refusal:
            return shared.spread(without_answer(REFUSED, str(refusal), flat, structure))
        with collector_paused():
            return _restore(flat, plan, solutions, shared, self.request.options)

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
                flat = replace(flat, may_be_allocation=self.may_be_allocation)
                self.memory.derived = flat.derived
        except Stopped as early:
            stop = early.status, _STOPPED_EARLY
        except UnsupportedModelError as refusal:
            stop = REFUSED, str(refusal)
        return flat, first_stated(self.team, stop)

    def _lower(self, flat: FlatModel | None) -> tuple[Plan | None, _Stop]:
        plan = None
        stop: _Stop = None
        try:
            if flat and self.team.rank == 0:
                plan = plan_or_blame(flat, self.request.assume_convex)
        except Stopped as early:
            stop = early.status, _STOPPED_EARLY
        except UnsupportedModelError as refusal:
            stop = REFUSED, str(refusal)
        except InfeasibleModel as contradiction:
            stop = Status.INFEASIBLE, str(contradiction)
        for note in plan.notes if plan else ():
            self.log.say(note)
        return plan, first_stated(self.team, stop)

    def _solve(self, plan: Plan | None) -> list[Solution]:
        """One solution for each part. Those that are solved to a gap share the gap allowed."""
        team, options = self.team, self.request.options
        inexact = first_stated(team, plan and [_is_inexact(part.lowering) for part in plan.parts])
        lowerings: Any = [part.lowering for part in plan.parts] if plan else [None] * len(inexact)
        problems: Any = [lowering and lowering.problem for lowering in lowerings]
        if team.size > 1:
            problems = [broadcast_value(problem, team) for problem in problems]
        if (shares := sum(inexact)) > 1:
            gaps = {name: getattr(options, name) / shares for name in ("rel_gap", "abs_gap")}
            options = replace(options, **gaps)
        solutions = self._solve_in_turn(problems, lowerings, inexact, options)
        for k, problem in enumerate(problems):
            lowering = plan and _with_other_parts(plan, solutions, k)
            solution = solutions[k]
            if gap := first_stated(team, lowering and _tighter_gap(lowering, solution, options)):
                finer = self._run_engine(
                    problem, _of_part(options, k), rel_gap=gap, warm_start=solution
                )
                unfinished = replace(solution, status=finer.status)
                solution = finer if finer.status == Status.OPTIMAL else unfinished
            if lowering and _closes_with_constant(lowering, solution, options):
                solution = replace(solution, status=Status.OPTIMAL)
            self.memory.of_part(k).keep(self.model, problem, solution, team)
            solutions[k] = solution
        return solutions

    def _solve_in_turn(
        self, problems: list[Problem], lowerings: list[Any], inexact: list[bool], options: Options
    ) -> list[Solution]:
        """A part that may take long gets its share of the time, and later what the rest leave."""
        solutions = [Solution(Status.TIME_LIMIT, structure=each.structure) for each in problems]
        shares = [sum(inexact[k:]) if inexact[k] else 1 for k in range(len(problems))]
        again = [(k, 1) for k, share in enumerate(shares) if share > 1]
        for k, share in [*enumerate(shares), *again]:
            if (before := solutions[k]).status != Status.TIME_LIMIT:
                continue
            problem, start = problems[k], options.warm_start if len(problems) == 1 else None
            if before.x is not None:
                start = before
            elif start is None:
                hint = self.memory.of_part(k).hint(self.model, problem, self.team)
                start = hint if self.request.reuse else None
            solution = self._run_engine(problem, _of_part(options, k), share, warm_start=start)
            if first_stated(self.team, lowerings[k] and lowerings[k].is_dual):
                solve = partial(self._run_engine, options=options, warm_start=None, checkpoint=None)
                solution = as_primal(problem, solution, solve)
            if solution.status != Status.TIME_LIMIT or not self.team.any(solution.gap > before.gap):
                solutions[k] = solution
            if solution.status in (Status.INFEASIBLE, Status.INTERRUPTED):
                break
        return solutions

    def _run_engine(
        self, problem: Problem, options: Options, share: int = 1, **changes: Any
    ) -> Solution:
        graph = _lowered(problem)
        options = replace(options, time_limit=self._time_left() / share, **changes)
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


def _of_part(options: Options, k: int) -> Options:
    """A checkpoint holds one problem, so each later part has its own."""
    if not (k and options.checkpoint):
        return options
    return replace(options, checkpoint=f"{os.fspath(options.checkpoint)}.{k + 1}")


def _is_inexact(lowering: Lowering) -> bool:
    return lowering.to_a_gap or not family(lowering.problem.structure).is_exact


def _with_other_parts(plan: Plan, solutions: list[Solution], k: int) -> Lowering | None:
    """A part's lowering with the others' objectives in its constant, if they are all known."""
    lowering = plan.parts[k].lowering
    if plan.program is None:
        return lowering
    if not _is_inexact(lowering) or any(each.objective is None for each in solutions):
        return None
    totals = [
        part.lowering.offset + part.lowering.sign * (each.objective or 0) * (j != k)
        for j, (part, each) in enumerate(zip(plan.parts, solutions, strict=True))
    ]
    return replace(lowering, offset=plan.constant + sum(totals))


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
    least = _MOST_NEWTON_TIGHTENING if lowering.to_a_gap else _MOST_TIGHTENING
    return options.rel_gap * max(share / 2, least) if share < 1 else None


def _restore(
    flat: FlatModel | None,
    plan: Plan | None,
    solutions: list[Solution],
    shared: SharedModel,
    options: Options,
) -> Outcome:
    """The rank with the plan restores; each other rank checks what it gets on its own model."""
    if flat and plan:
        try:
            outcome = combined_answer(plan, solutions, options)
        except UnsupportedModelError as refusal:
            outcome = without_answer(REFUSED, str(refusal), flat, plan.structure)
        outcome = shared.spread(outcome)
    else:
        outcome = shared.spread(without_answer(solutions[0].status, "", flat, ""))
        if flat and outcome.values is not None:
            check_values(flat, outcome.values, *solutions)
    return replace(outcome, iterations=sum(each.stats.get("iterations", 0) for each in solutions))


def _summary(outcome: Outcome, seconds: float) -> str:
    numbers = (outcome.objective, outcome.bound)
    objective, bound = ("unknown" if number is None else f"{number:.12g}" for number in numbers)
    detail = outcome.message or f"objective {objective}, bound {bound}"
    return f"model {outcome.status} after {seconds:.3g} s in all: {detail}"

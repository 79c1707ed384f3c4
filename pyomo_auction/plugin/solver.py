"""The solver in Pyomo's new interface, `pyomo.contrib.solver`."""

from __future__ import annotations

import datetime
import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError

from mpi_backend.process.signals import catching_signals
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.plugin import version
from pyomo_auction.plugin.loading import load
from pyomo_auction.plugin.memory import Memory
from pyomo_auction.plugin.outcome import REFUSED, Outcome
from pyomo_auction.startup import import_lightly

if TYPE_CHECKING:
    from pyomo_auction.plugin.request import SolveRequest

_TERMINATIONS = {
    "optimal": TerminationCondition.convergenceCriteriaSatisfied,
    "infeasible": TerminationCondition.provenInfeasible,
    "unbounded": TerminationCondition.unbounded,
    "time_limit": TerminationCondition.maxTimeLimit,
    "iteration_limit": TerminationCondition.iterationLimit,
    "interrupted": TerminationCondition.interrupted,
    REFUSED: TerminationCondition.unknown,
}
_PYOMO_OPTIONS = ("time_limit", "rel_gap", "abs_gap", "threads")
_OWN_OPTIONS = {
    "fallback": "The name of a solver that takes the models which this one refuses.",
    "assume_convex": "Vouch for costs that composition rules cannot prove convex.",
    "logfile": "A file for the log.",
    "iteration_limit": "The most iterations to run.",
    "comm": 'The ranks that solve together: "world", "self" or a communicator.',
    "ranks": "The number of local ranks to start.",
    "asynchronous": "Whether ranks and threads bid without waiting for each other.",
    "join_timeout": "Seconds to wait for the other ranks.",
    "warm_start": "A Solution to start from, or False to forget the previous solve.",
    "seed": "The seed of all random choices.",
    "method": 'For an assignment, "auction" or "hungarian"; by default the quicker.',
    "finish": 'For packing, "highs" lets HiGHS finish a relaxation or a core; "none" does not.',
    "checkpoint": "A file to save the state in, and to resume from if it exists.",
    "progress": "Whether a long solve shows a status line.",
}


class AuctionConfig(BranchAndBoundConfig):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        for name, description in _OWN_OPTIONS.items():
            self.declare(name, ConfigValue(description=description))


class Auction(SolverBase):
    """The solver for Pyomo's new interface. `config.display()` lists its options."""

    CONFIG = AuctionConfig()

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self._memory = Memory()

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return version()

    def solve(self, model: Any, **keywords: Any) -> Results:
        """Solve `model`; under MPI, a rank other than 0 may pass None to serve rank 0's."""
        route = import_lightly("pyomo_auction.plugin.route")
        from pyomo_auction.plugin.request import make_request

        began = datetime.datetime.now(datetime.UTC)
        foreign = {name: keywords.pop(name) for name in list(keywords) if name not in self.config}
        config = self.config(value=keywords, preserve_implicit=True)
        settings = {name: config[name] for name in (*_PYOMO_OPTIONS, *_OWN_OPTIONS)}
        settings["tee"] = config.tee or None
        request = make_request(config.solver_options.value(), settings, foreign)
        # A signal lets the loading finish, and then shows in the status.
        with catching_signals() as interruption:
            outcome = route.solve_model(model, request, self._memory)
            if not (is_refused := outcome.status == REFUSED and model is not None):
                loader = load(model, outcome, wanted=config.load_solutions)
        if is_refused:
            interruption.pass_on()
            return _hand_on(model, request, outcome, config)
        if interruption.came_to_lone_rank():
            outcome = replace(outcome, status="interrupted")

        results = self._describe(outcome)
        results.solver_config = config
        results.solution_loader = loader
        results.timing_info.start_timestamp = began
        results.timing_info.wall_time = (
            datetime.datetime.now(began.tzinfo) - began
        ).total_seconds()
        _raise_if_asked(outcome, config)
        return results

    def _describe(self, outcome: Outcome) -> Results:
        results = Results()
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_log = outcome.log
        results.termination_condition = _TERMINATIONS[outcome.status]
        if outcome.objective is not None:
            optimal = outcome.status == "optimal"
            results.solution_status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
        if outcome.has_objective:
            results.incumbent_objective = outcome.objective
            no_bound = math.inf if outcome.maximize else -math.inf
            results.objective_bound = no_bound if outcome.bound is None else outcome.bound
        results.extra_info.structure = outcome.structure
        results.extra_info.message = outcome.message
        results.extra_info.iteration_count = outcome.iterations
        return results


def _raise_if_asked(outcome: Outcome, config: Any) -> None:
    if outcome.status in ("optimal", REFUSED):
        return
    ending = f"The solve ended with status {outcome.status}. {outcome.message}".strip()
    if config.raise_exception_on_nonoptimal_result:
        raise NoOptimalSolutionError(
            f"{ending}\nSet raise_exception_on_nonoptimal_result=False to get the results."
        )
    if config.load_solutions and outcome.objective is None:
        raise NoSolutionError(f"{ending}\nSet load_solutions=False to get the results.")


def _hand_on(model: Any, request: SolveRequest, outcome: Outcome, config: Any) -> Results:
    other = SolverFactory(request.fallback)
    if other is None or not other.available():
        raise UnsupportedModelError(
            f"{outcome.message}\nThe fallback {request.fallback!r} is not available in "
            "pyomo.contrib.solver."
        )
    names = (*_PYOMO_OPTIONS, "load_solutions", "raise_exception_on_nonoptimal_result")
    keywords = {name: config[name] for name in names if name in other.config}
    if math.isfinite(request.options.time_limit):
        keywords["time_limit"] = max(0, request.options.time_limit - outcome.seconds)
    return other.solve(model, tee=request.streams if outcome.speaks else [], **keywords)

"""The solver as `pyomo.environ.SolverFactory` and the `pyomo` command know solvers."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from pyomo.common.collections import Bunch
from pyomo.common.config import ConfigDict
from pyomo.common.enums import SolverAPIVersion
from pyomo.opt import SolverFactory, SolverResults

from mpi_backend.process.signals import Interruption, catching_signals
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.plugin import version
from pyomo_auction.plugin.legacy_results import (
    attach_solution,
    describe,
    record_solution,
    state_ending,
    value_unused_variables,
)
from pyomo_auction.plugin.loading import import_suffixes, load
from pyomo_auction.plugin.memory import Memory
from pyomo_auction.plugin.outcome import REFUSED, Outcome
from pyomo_auction.startup import import_lightly

if TYPE_CHECKING:
    from pyomo_auction.plugin.request import SolveRequest

_SUFFIXES = ("dual", "rc")


class LegacyAuction:
    """The solver of `SolverFactory("auction")`, for assignment, networks, allocation and packing.

    `solve` takes the options of `pyomo_auction.solve` except `sharded`, and also `logfile` and
    `fallback`, the name of a solver for refused models.
    """

    name = type = "auction"

    def __init__(self, **keywords: Any) -> None:
        # The factory would swallow an error raised here, so options are checked by `solve`.
        self.options = Bunch()
        self._run_by_command = False
        for given in (keywords.pop("options", None), keywords.pop("solver_options", None)):
            if given:
                self.set_options(given)
        self.options.update(keywords)
        self._memory = Memory()

    def solve(
        self,
        model: Any,
        *,
        load_solutions: bool = True,
        options: Any = None,
        solver_options: Any = None,
        options_string: str | None = None,
        suffixes: Any = None,
        report_timing: bool = False,
        symbolic_solver_labels: bool = False,
        **keywords: Any,
    ) -> SolverResults:
        """Solve `model`; under MPI, a rank other than 0 may pass None to serve rank 0's.

        Labels are always the model's own names, whatever `symbolic_solver_labels` says.
        """
        route = import_lightly("pyomo_auction.plugin.route")
        from pyomo_auction.plugin.request import make_request, parse_options

        start = time.monotonic()
        asked = set(suffixes or ())
        unknown = {f"suffix {name}": True for name in sorted(asked.difference(_SUFFIXES))}
        layers = (self.options, options_string, solver_options, options, keywords, unknown)
        request = make_request(*map(parse_options, layers))
        with catching_signals() as interruption:
            outcome = route.solve_model(model, request, self._memory)
            if not (is_refused := outcome.status == REFUSED and model is not None):
                results = self._load(model, outcome, load_solutions, asked, interruption)
        if is_refused:
            interruption.pass_on()
            return _hand_on(model, request, outcome, load_solutions)
        solver = results.solver[0]
        solver.time = solver.wallclock_time = time.monotonic() - start
        if report_timing and outcome.speaks:
            print(f"      {solver.time:6.2f} seconds required for solver")
        return results

    def _load(
        self,
        model: Any,
        outcome: Outcome,
        wanted: bool,
        asked: set[str],
        interruption: Interruption,
    ) -> SolverResults:
        """A signal lets the loading finish, and then shows in the status."""
        results, declared = describe(model, outcome), import_suffixes(model)
        loader = load(model, outcome, wanted=wanted, suffixes=declared)
        asked = asked | {suffix.local_name for suffix in declared}
        if wanted:
            record_solution(model, outcome, loader, asked)
            if self._run_by_command and outcome.values is not None:
                value_unused_variables(model)
        # Pyomo's `load_from` rejects an aborted solve unless the results hold its solution.
        is_done = wanted and outcome.status == "optimal" and not interruption.came_to_lone_rank()
        if outcome.values is not None and not is_done:
            attach_solution(results, model, outcome, loader, asked)
        if interruption.came_to_lone_rank():
            state_ending(results, replace(outcome, status="interrupted"))
        return results

    def set_options(self, options: Any) -> None:
        """Add options from a mapping, or from text such as "time_limit=10 seed=1"."""
        from pyomo_auction.plugin.request import parse_options

        self.options.update(parse_options(options))
        # This is how `pyomo solve` passes its options, and the only sign that it gives.
        self._run_by_command |= isinstance(options, ConfigDict)

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def has_capability(self, capability: str) -> bool:
        return capability in ("linear", "integer")

    def default_variable_value(self) -> None:
        return None

    def version(self) -> tuple[int, ...]:
        return version()

    @classmethod
    def api_version(cls) -> Any:
        return SolverAPIVersion.V1

    def config_block(self, init: bool = False) -> Any:
        """The settings of `pyomo solve`."""
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self._memory = Memory()


def _hand_on(model: Any, request: SolveRequest, outcome: Outcome, load_solutions: bool) -> Any:
    other = SolverFactory(request.fallback)
    if not other.available(exception_flag=False):
        raise UnsupportedModelError(
            f"{outcome.message}\nThe fallback {request.fallback!r} is not available."
        )
    keywords = {"tee": bool(request.streams) and outcome.speaks, "load_solutions": load_solutions}
    if math.isfinite(left := request.options.time_limit - outcome.seconds):
        # Several solvers take whole seconds only, and zero for no limit.
        return other.solve(model, timelimit=max(1, math.ceil(left)), **keywords)
    return other.solve(model, **keywords)

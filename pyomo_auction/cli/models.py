"""Pyomo models that a Python file builds."""

from __future__ import annotations

import os
import runpy
import sys
import traceback
from typing import Any

from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.factory import SolverFactory

from mpi_backend.solution import Status
from pyomo_auction.cli.answers import Result
from pyomo_auction.cli.report import Answer, Exit, Report

_STATUSES = {
    "convergenceCriteriaSatisfied": Status.OPTIMAL,
    "provenInfeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "maxTimeLimit": Status.TIME_LIMIT,
    "iterationLimit": Status.ITERATION_LIMIT,
    "interrupted": Status.INTERRUPTED,
}


def load(path: str) -> Any:
    """Run the file, and take the model that it calls `model`, or its only one."""
    from pyomo.environ import Model

    os.stat(path)
    search_path, argv = sys.path, sys.argv
    sys.path, sys.argv = [os.path.dirname(os.path.abspath(path)), *search_path], [path]
    try:
        with LoggingIntercept(sys.stderr, "pyomo"):
            names = runpy.run_path(path)
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == path]
        line = f" line {frames[-1].lineno}:" if frames else ""
        raise ValueError(f"{path}:{line} {type(error).__name__}: {error}") from None
    finally:
        sys.path, sys.argv = search_path, argv
    found = {name: value for name, value in names.items() if isinstance(value, Model)}
    if "model" not in found and len(found) != 1:
        raise ValueError(f"{path} must leave a Pyomo model in a variable called model")
    return found["model"] if "model" in found else found.popitem()[1]


def solve(model: Any, keywords: dict[str, Any]) -> Result:
    from pyomo.environ import Var

    from pyomo_auction.plugin.solution import name_of

    with LoggingIntercept(None, "pyomo.solvers.auction"):
        results = SolverFactory("auction").solve(
            model, load_solutions=False, raise_exception_on_nonoptimal_result=False, **keywords
        )
    answer = None
    if results.solution_status.name in ("optimal", "feasible"):
        results.solution_loader.load_vars()
        used = (v for v in model.component_data_objects(Var) if v.value)
        rows = [(name_of(variable, model), variable.value) for variable in used]
        answer = Answer(("variable", "value"), rows)
    return Result(
        structure=results.extra_info.structure,
        status=_STATUSES[results.termination_condition.name],
        reason=results.extra_info.message or None,
        objective=results.incumbent_objective,
        bound=results.objective_bound if answer else None,
        seconds=results.timing_info.wall_time,
        answer=answer,
    )


def explain(model: Any) -> Report:
    from pyomo_auction.detection import inspection

    found = inspection.explain(model)
    facts = {name: getattr(found, name) for name in ("supported", "structure", "reason")}
    failure = Exit.INFEASIBLE if found.supported else Exit.UNSUPPORTED
    code = Exit.DONE if found.structure else failure
    return Report(facts | {"notes": list(found.notes)}, code)

"""An outcome as the `SolverResults` that scripts, `load_from` and `pyomo solve` expect."""

from __future__ import annotations

import math
from typing import Any

from pyomo.core.base import SymbolMap, Var, maximize, minimize
from pyomo.core.base.PyomoModel import ModelSolution, ModelSolutions
from pyomo.core.kernel.block import IBlock
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from pyomo_auction.plugin.loading import Loader
from pyomo_auction.plugin.outcome import REFUSED, Outcome
from pyomo_auction.reading.pyomo_private import label_by_name

_ENDINGS = {
    "optimal": (SolverStatus.ok, TerminationCondition.optimal),
    "infeasible": (SolverStatus.warning, TerminationCondition.infeasible),
    "unbounded": (SolverStatus.warning, TerminationCondition.unbounded),
    "time_limit": (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    "iteration_limit": (SolverStatus.aborted, TerminationCondition.maxIterations),
    "interrupted": (SolverStatus.aborted, TerminationCondition.userInterrupt),
    REFUSED: (SolverStatus.unknown, TerminationCondition.unknown),
}


def describe(model: Any, outcome: Outcome) -> SolverResults:
    """The results without a solution. They hold no part of the model, so they pickle small."""
    results = SolverResults()
    solver, problem = results.solver.add(), results.problem.add()
    solver.name = "auction"
    state_ending(results, outcome)
    solver.structure = outcome.structure or None
    solver.statistics.black_box.number_of_iterations = outcome.iterations

    problem.sense = maximize if outcome.maximize else minimize
    problem.number_of_objectives = int(outcome.has_objective)
    lower, upper = outcome.bound, outcome.objective
    if outcome.maximize:
        lower, upper = upper, lower
    if lower is not None:
        problem.lower_bound = lower
    if upper is not None:
        problem.upper_bound = upper
    if flat := outcome.flat:
        integers = int(flat.integer.sum())
        problem.name = model.name
        problem.number_of_constraints, problem.number_of_variables = map(int, flat.matrix.shape)
        problem.number_of_nonzeros = int(flat.matrix.nnz)
        problem.number_of_integer_variables = integers
        problem.number_of_continuous_variables = len(flat.variables) - integers
    return results


def state_ending(results: SolverResults, outcome: Outcome) -> None:
    solver = results.solver[0]
    solver.status, solver.termination_condition = _ENDINGS[outcome.status]
    solver.termination_message = outcome.message or outcome.status


def attach_solution(
    results: SolverResults, model: Any, outcome: Outcome, loader: Loader, suffixes: set[str]
) -> None:
    """Add the solution by name, so that it loads into the model or into any copy of it."""
    solution, symbols = _by_name(outcome, loader, suffixes, with_values=True)
    if isinstance(model, IBlock):
        solution.symbol_map = symbols
    results.solution.insert(solution)


def record_solution(model: Any, outcome: Outcome, loader: Loader, suffixes: set[str]) -> None:
    """Note the solution in `model.solutions`, from where `store_to` copies it into results."""
    solutions = getattr(model, "solutions", None)
    if not isinstance(solutions, ModelSolutions):
        return
    solutions.clear(clear_symbol_maps=False)
    if outcome.values is None:
        return
    if suffixes:
        solution, symbols = _by_name(outcome, loader, suffixes, with_values=False)
        solutions.add_symbol_map(symbols)
        solutions.add_solution(solution, id(symbols))
    else:
        # `store_to` reads the values from the variables, which spares a pass over them here.
        solutions.solutions.append(_stamped(ModelSolution(), outcome))
    solutions.index = 0


def value_unused_variables(model: Any) -> None:
    """`pyomo solve` writes no results if a variable has no value, as one in no row may not."""
    from pyomo_auction.reading.folding import Folding

    folding = Folding()
    for variable in model.component_data_objects(Var, active=True):
        if variable.value is None:
            value = 0 if variable.lower is None else max(0, folding.fold(variable.lower))
            value = math.ceil(value) if variable.is_integer() else value
            if variable.upper is not None and value > (upper := folding.fold(variable.upper)):
                value = math.floor(upper) if variable.is_integer() else upper
            variable.set_value(value, skip_validation=True)


def _stamped(solution: Any, outcome: Outcome) -> Any:
    optimal = outcome.status == "optimal"
    solution.status = SolutionStatus.optimal if optimal else SolutionStatus.stoppedByLimit
    if outcome.objective is not None and outcome.bound is not None:
        solution.gap = abs(outcome.objective - outcome.bound)
    return solution


def _by_name(
    outcome: Outcome, loader: Loader, suffixes: set[str], *, with_values: bool
) -> tuple[Any, SymbolMap]:
    solution, symbols = _stamped(Solution(), outcome), SymbolMap(lambda part: part.name)
    label_by_name(solution)
    sections = [(solution.constraint, "Dual", "dual"), (solution.variable, "Rc", "rc")]
    columns = [
        (section, key, loader.suffix_values(name) or ())
        for section, key, name in sections
        if name in suffixes
    ]
    if with_values or "rc" in suffixes:
        columns.append((solution.variable, "Value", loader.values()))
    if outcome.flat and outcome.flat.objective is not None:
        columns.append((solution.objective, "Value", [(outcome.flat.objective, outcome.objective)]))
    for section, key, pairs in columns:
        for component, number in pairs:
            section.setdefault(symbols.getSymbol(component), {})[key] = number
    return solution, symbols

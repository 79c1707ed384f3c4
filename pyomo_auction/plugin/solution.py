"""The solve of a model as a `Solution`, which leaves the model as it was."""

from __future__ import annotations

from typing import Any

from pyomo.common.log import LoggingIntercept

from mpi_backend.options import OPTION_NAMES, describe_unknown
from mpi_backend.process.signals import catching_signals
from mpi_backend.solution import Proof, Solution, Status
from pyomo_auction.plugin.memory import Memory
from pyomo_auction.plugin.outcome import Outcome
from pyomo_auction.plugin.request import make_request
from pyomo_auction.plugin.route import solve_model


def solve_as_solution(model: Any, keywords: dict[str, Any]) -> Solution:
    """`x` has a value for each variable that is not fixed, and `prices` has the duals."""
    for name in keywords.keys() - {*OPTION_NAMES, "assume_convex"}:
        raise ValueError(describe_unknown(name, OPTION_NAMES))
    if keywords.get("warm_start") is not None:
        raise ValueError(
            'a model is warm started by solving it again with SolverFactory("auction")'
        )
    request = make_request({"comm": "self"}, keywords)
    with LoggingIntercept(None, "pyomo.solvers.auction"), catching_signals() as interruption:
        solution = _as_solution(model, solve_model(model, request, Memory()))
    if interruption.came_to_lone_rank():
        solution.status = Status.INTERRUPTED
    return solution


def _as_solution(model: Any, outcome: Outcome) -> Solution:
    solution = Solution(Status(outcome.status), outcome.objective, outcome.bound, outcome.values)
    solution.prices, solution.structure = outcome.duals, outcome.structure
    solution.stats = {"time": outcome.seconds, "iterations": outcome.iterations}
    solution.stats["history"] = [(outcome.seconds, outcome.objective, outcome.bound)]
    if solution.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        solution.proof = Proof(outcome.message.replace("{", "{{").replace("}", "}}"), {})
    if flat := outcome.flat:
        parts = {"variable": flat.variables, "constraint": flat.constraints}
        solution.labels = {role: [name_of(p, model) for p in each] for role, each in parts.items()}
    return solution


def name_of(component: Any, model: Any) -> Any:
    """In a model from a file, the file's own name."""
    is_read = getattr(model, "is_named_by_index", False) and component.index() is not None
    return component.index() if is_read else component.name

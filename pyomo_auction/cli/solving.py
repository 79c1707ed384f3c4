"""The subcommands `solve` and `explain`."""

from __future__ import annotations

import argparse
import math
import warnings
from typing import Any

from mpi_backend.options import Options
from mpi_backend.problem import InputWarning, Problem
from mpi_backend.solution import Status, relative_gap
from mpi_backend.team import Team
from pyomo_auction.cli import models
from pyomo_auction.cli.answers import Result, as_csv, result_of, with_payments
from pyomo_auction.cli.arguments import READING, SOLVING, flag, given
from pyomo_auction.cli.report import Exit, Report, describe
from pyomo_auction.formats.reading import interpret
from pyomo_auction.payments import REL_GAP, Outcome, vcg_on
from pyomo_auction.solving import solve_on

_CODES = {
    Status.OPTIMAL: Exit.DONE,
    Status.INFEASIBLE: Exit.INFEASIBLE,
    Status.UNBOUNDED: Exit.UNBOUNDED,
    Status.INTERRUPTED: Exit.INTERRUPTED,
}


def solve(arguments: argparse.Namespace, team: Team) -> Report:
    keywords = given(arguments, SOLVING) | {"comm": "world" if team.size > 1 else "self"}
    if arguments.payments:
        keywords.setdefault("rel_gap", REL_GAP)
    options = Options.from_keywords(keywords)
    problem, reading = _read(arguments)
    if not isinstance(problem, Problem):
        if arguments.payments:
            raise ValueError("--payments needs a table of bids, not a model")
        team.any(False)  # The solver forms a team of its own, which a failed rank would not join.
        report = _report(models.solve(problem, keywords))
    elif arguments.payments:
        auction: Any = problem
        outcome = vcg_on(auction, options, team)
        report = _report(result_of(problem, outcome.solution), outcome)
    else:
        report = _report(result_of(problem, solve_on(problem, options, team)))
    return report._replace(facts=reading | report.facts)


def _read(arguments: argparse.Namespace) -> tuple[Any, dict[str, Any]]:
    """The problem or the model in a file, and the facts that say how it was read."""
    keywords = given(arguments, READING)
    if arguments.file.lower().endswith(".py"):
        for name in keywords:
            raise ValueError(f"{flag(name)} applies to data files, not to a model")
        return models.load(arguments.file), {}
    if "columns" in keywords:
        keywords["columns"] = ",".join(keywords["columns"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        problem, request = interpret(arguments.file, **keywords)
    if isinstance(problem, Problem):
        _, (_, kind), *sizes = describe(problem).items()
    else:
        kind, sizes = "Model", [("variables", problem.nvariables()), ("rows", len(problem.row))]
    summary = f"{kind} from {request.format} ({', '.join(f'{name} {n}' for name, n in sizes)})"
    doubts = [*request.doubts.values(), *(str(warning.message) for warning in caught)]
    return problem, {"read_as": summary, "reading": request.notes, "warnings": doubts}


def _report(result: Result, outcome: Outcome | None = None) -> Report:
    shown = ("structure", "status", "reason", "objective", "bound")
    facts, answer = {name: getattr(result, name) for name in shown}, result.answer
    stopped = Exit.STOPPED_WITH_ANSWER if answer else Exit.STOPPED_WITHOUT_ANSWER
    code = _CODES.get(result.status, stopped)
    if answer and outcome:
        answer = with_payments(answer, outcome)
        facts |= {"paid": sum(outcome.payments.values()), "approximate": bool(outcome.approximate)}
        if essential := [name for name, due in outcome.payments.items() if math.isinf(due)]:
            facts["indispensable"] = essential
        if code == Exit.DONE and outcome.approximate:
            code = Exit.STOPPED_WITH_ANSWER
    facts["gap"] = relative_gap(result.objective, result.bound) if answer else None
    facts["seconds"] = round(result.seconds, 4)
    return Report(facts, code, answer, as_csv(answer) if answer else None)


def explain(arguments: argparse.Namespace, team: Team) -> Report:
    problem, reading = _read(arguments)
    if isinstance(problem, Problem):
        return Report({"supported": True, **describe(problem), **reading})
    report = models.explain(problem)
    return report._replace(facts=report.facts | reading)

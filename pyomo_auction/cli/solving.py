"""The subcommands `solve` and `explain`."""

from __future__ import annotations

import argparse

from mpi_backend.options import Options
from mpi_backend.solution import Status, relative_gap
from mpi_backend.team import Team
from pyomo_auction.cli import models
from pyomo_auction.cli.answers import Result, as_csv, result_of, with_payments
from pyomo_auction.cli.arguments import READING, SOLVING, flag, given
from pyomo_auction.cli.report import Exit, Report, describe
from pyomo_auction.formats.reading import read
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
    if _is_model(arguments):
        if arguments.payments:
            raise ValueError("--payments needs a table of bids, not a model")
        model = models.load(arguments.file)
        team.any(False)  # The solver forms a team of its own, which a failed rank would not join.
        return _report(models.solve(model, keywords))
    problem = read(arguments.file, **given(arguments, READING))
    if arguments.payments:
        outcome = vcg_on(problem, options, team)
        return _report(result_of(problem, outcome.solution), outcome)
    return _report(result_of(problem, solve_on(problem, options, team)))


def _report(result: Result, outcome: Outcome | None = None) -> Report:
    shown = ("structure", "status", "reason", "objective", "bound")
    facts, answer = {name: getattr(result, name) for name in shown}, result.answer
    stopped = Exit.STOPPED_WITH_ANSWER if answer else Exit.STOPPED_WITHOUT_ANSWER
    code = _CODES.get(result.status, stopped)
    if answer and outcome:
        answer = with_payments(answer, outcome)
        facts |= {"paid": sum(outcome.payments.values()), "approximate": bool(outcome.approximate)}
        if code == Exit.DONE and outcome.approximate:
            code = Exit.STOPPED_WITH_ANSWER
    facts["gap"] = relative_gap(result.objective, result.bound) if answer else None
    facts["seconds"] = round(result.seconds, 4)
    return Report(facts, code, answer, as_csv(answer) if answer else None)


def explain(arguments: argparse.Namespace, team: Team) -> Report:
    if _is_model(arguments):
        return models.explain(models.load(arguments.file))
    problem = read(arguments.file, **given(arguments, READING))
    return Report({"supported": True, **describe(problem)})


def _is_model(arguments: argparse.Namespace) -> bool:
    if not arguments.file.lower().endswith(".py"):
        return False
    for name in given(arguments, READING):
        raise ValueError(f"{flag(name)} applies to data files, not to a model")
    return True

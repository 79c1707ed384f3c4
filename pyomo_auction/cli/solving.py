"""The subcommands `solve` and `explain`."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from typing import Any

from mpi_backend.options import Options
from mpi_backend.solution import Status, relative_gap
from mpi_backend.team import Team
from pyomo_auction.cli import answers, models
from pyomo_auction.cli.arguments import READING, SOLVING, given
from pyomo_auction.cli.report import Exit, Report
from pyomo_auction.formats.reading import read
from pyomo_auction.payments import REL_GAP, vcg_on
from pyomo_auction.solving import solve_on

_CODES = {
    Status.OPTIMAL: Exit.DONE,
    Status.INFEASIBLE: Exit.INFEASIBLE,
    Status.UNBOUNDED: Exit.UNBOUNDED,
    Status.INTERRUPTED: Exit.INTERRUPTED,
}


def solve(arguments: argparse.Namespace, team: Team) -> tuple[Report, Iterable[bytes] | None]:
    keywords = given(arguments, SOLVING) | {"comm": "world" if team.size > 1 else "self"}
    if arguments.payments:
        keywords.setdefault("rel_gap", REL_GAP)
    options = Options.from_keywords(keywords)
    if _is_model(arguments):
        if arguments.payments:
            raise ValueError("--payments needs a table of bids, not a model")
        model = models.load(arguments.file)
        team.any(False)  # The solver forms a team of its own, which a failed rank would not join.
        facts, table = models.solve(model, keywords)
    else:
        problem = read(arguments.file, **given(arguments, READING))
        facts, table = _solve_problem(problem, options, team, arguments.payments)
    stopped = Exit.STOPPED_WITH_ANSWER if table else Exit.STOPPED_WITHOUT_ANSWER
    code = _CODES.get(facts["status"], stopped)
    if code == Exit.DONE and facts.get("approximate"):
        code = Exit.STOPPED_WITH_ANSWER
    facts |= {"gap": relative_gap(facts["objective"], facts["bound"]) if table else None}
    facts |= {"seconds": round(facts.pop("seconds"), 4)}
    content = answers.as_csv(*table) if table and arguments.output and team.rank == 0 else None
    return Report(facts, code, *table or ()), content


def _solve_problem(
    problem: Any, options: Options, team: Team, payments: bool
) -> tuple[dict[str, Any], answers.Table | None]:
    outcome = vcg_on(problem, options, team) if payments else None
    solution = outcome.solution if outcome else solve_on(problem, options, team)
    facts = {
        "structure": solution.structure,
        "status": solution.status,
        "reason": str(solution.proof) if solution.proof else None,
        "objective": solution.objective,
        "bound": solution.bound,
        "seconds": solution.stats["time"],
    }
    if solution.x is None or solution.status == Status.UNBOUNDED:
        return facts, None
    table = answers.table(problem, solution)
    if outcome:
        facts |= {"paid": sum(outcome.payments.values()), "approximate": bool(outcome.approximate)}
        table = answers.with_payments(table, outcome)
    return facts, table


def explain(arguments: argparse.Namespace, team: Team) -> tuple[Report, None]:
    if _is_model(arguments):
        return models.explain(models.load(arguments.file)), None
    problem = read(arguments.file, **given(arguments, READING))
    return Report({"supported": True, **describe(problem)}), None


def describe(problem: Any) -> dict[str, Any]:
    """A problem's kind and size, and whatever else a file might have been misread for."""
    facts = {"structure": problem.structure, "problem": type(problem).__name__}
    if problem.structure == "packing":
        facts |= zip(("goods", "bids"), problem.bundles.shape, strict=True)
    elif problem.structure == "flow":
        node = problem.labels.get("node", range(1, problem.nodes + 1))
        facts["nodes"] = len(node)
        ends = (name for name in ("source", "sink", "target") if hasattr(problem, name))
        facts |= {name: node[getattr(problem, name)] for name in ends}
    else:
        sides = ("sources", "sinks") if problem.structure == "transport" else ("rows", "columns")
        facts |= zip(sides, problem.cost.shape, strict=True)
    return facts | {"edges": problem.edges}


def _is_model(arguments: argparse.Namespace) -> bool:
    if not arguments.file.lower().endswith(".py"):
        return False
    for name in given(arguments, READING):
        raise ValueError(f"--{name.replace('_', '-')} applies to data files, not to a model")
    return True

"""How a solve ended, and its solution as a table in the user's labels."""

from __future__ import annotations

import codecs
from collections.abc import Iterator
from typing import Any, NamedTuple

from mpi_backend.solution import Solution, Status
from pyomo_auction.cli.report import Answer
from pyomo_auction.formats.lines import csv_lines, in_blocks
from pyomo_auction.formats.sheets.cells import protected
from pyomo_auction.payments import Outcome
from pyomo_auction.registry import family


class Result(NamedTuple):
    """What is told alike of a problem and of a model."""

    structure: str
    status: Status
    reason: str | None
    objective: float | None
    bound: float | None
    seconds: float
    answer: Answer | None


def result_of(problem: Any, solution: Solution) -> Result:
    display = family(solution.structure).display
    has_answer = solution.x is not None and solution.status != Status.UNBOUNDED
    return Result(
        structure=solution.structure,
        status=solution.status,
        reason=str(solution.proof) if solution.proof else None,
        objective=solution.objective,
        bound=solution.bound,
        seconds=solution.stats["time"],
        answer=Answer(*display.table(problem, solution)) if has_answer else None,
    )


def with_payments(winners: Answer, outcome: Outcome) -> Answer:
    """A bidder's total payment stands beside its first bid, so that the column can be summed."""
    due = dict(outcome.payments)
    rows = [(*row, due.pop(row[0], 0.0), row[0] in outcome.approximate) for row in winners.rows]
    return Answer((*winners.columns, "payment", "approximate"), rows)


def as_csv(answer: Answer) -> Iterator[bytes]:
    """A generator, so that only a rank that writes does the work."""
    content = b"".join(in_blocks(csv_lines(map(_cell, r) for r in [answer.columns, *answer.rows])))
    # Without the mark, Excel takes UTF-8 for a legacy code page.
    yield content if content.isascii() else codecs.BOM_UTF8 + content


def _cell(value: Any) -> Any:
    if isinstance(value, tuple):
        return protected(" + ".join(map(str, value)))
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return protected(value) if isinstance(value, str) else value

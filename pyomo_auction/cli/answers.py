"""A solution as a table in the user's labels."""

from __future__ import annotations

import codecs
from collections.abc import Iterable
from typing import Any

import numpy as np

from mpi_backend.solution import Solution
from pyomo_auction.bids import Bid
from pyomo_auction.formats.sheets.cells import protected
from pyomo_auction.formats.writing import csv_lines, in_blocks
from pyomo_auction.payments import Outcome

Table = tuple[tuple[str, ...], list[tuple[Any, ...]]]


def table(problem: Any, solution: Solution) -> Table:
    if solution.structure == "flow":
        node, used = problem.labels["node"], np.flatnonzero(solution.x)
        arcs = zip(problem.tail[used], problem.head[used], solution.x[used].tolist(), strict=True)
        return ("from", "to", "flow"), [(node[tail], node[head], flow) for tail, head, flow in arcs]
    named = list(solution.named().items())
    if solution.structure == "assignment":
        return ("row", "column"), named
    if solution.structure == "transport":
        return ("source", "sink", "amount"), [(*pair, amount) for pair, amount in named]
    if all(isinstance(bid, Bid) for bid in problem.labels["bid"]):
        return (*Bid._fields, "share"), [(*bid, share) for bid, share in named]
    return ("bid", "share"), named


def with_payments(winners: Table, outcome: Outcome) -> Table:
    """A bidder's whole payment stands beside its first bid, so that the column can be summed."""
    (columns, rows), due = winners, dict(outcome.payments)
    rows = [(*row, due.pop(row[0], 0.0), row[0] in outcome.approximate) for row in rows]
    return (*columns, "payment", "approximate"), rows


def as_csv(columns: tuple[str, ...], rows: list[tuple[Any, ...]]) -> Iterable[bytes]:
    content = b"".join(in_blocks(csv_lines(map(_cell, row) for row in [columns, *rows])))
    # Without the mark, Excel takes UTF-8 for a legacy code page.
    return [content if content.isascii() else codecs.BOM_UTF8 + content]


def _cell(value: Any) -> Any:
    if isinstance(value, tuple):
        return protected(" + ".join(map(str, value)))
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return protected(value) if isinstance(value, str) else value

"""The outer rows and columns of a matrix, which may hold amounts or totals in place of costs."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_auction.formats.sheets import headings
from pyomo_auction.formats.sheets.headings import keyword, words

# Amounts this many times the largest cost are no costs themselves.
_STANDS_OUT = 2
# Sums that a spreadsheet shows with two decimals are off by half a cent a term.
_ROUNDING = 0.005
_AS_TABLEAU = (
    "head a transport table's last column `supply` and its last row `demand`, or give the format "
    "csv-tableau"
)
_AS_MATRIX = "if they are costs, give the format csv-matrix"


class Grid(NamedTuple):
    """A matrix with its labels as they are written; a side without labels has none."""

    values: np.ndarray
    rows: list[str]
    columns: list[str]
    has_blank_corner: bool


class Amounts(NamedTuple):
    """Where a tableau has them, each as 0 for the first or -1 for the last."""

    row: int
    column: int
    rows_are_sources: bool = True


class Doubt(NamedTuple):
    # Whether reading on would almost surely give a wrong answer.
    is_grave: bool
    # The row that it concerns, or None for the header.
    row: int | None
    why: str


def find_amounts(grid: Grid) -> Amounts | None:
    """The row and the column whose labels say demand and supply."""
    if min(len(grid.rows), len(grid.columns)) < 2:
        return None
    for row, column in ((-1, -1), (0, 0), (-1, 0), (0, -1)):
        roles = _amount(grid.rows, row), _amount(grid.columns, column)
        if set(roles) == {"supply", "demand"}:
            is_literal = (keyword(grid.rows[row]), keyword(grid.columns[column])) == roles
            # `write` spells out a forbidden pair, and Stock and Orders may be a worker and a job.
            is_blank = grid.has_blank_corner or (row, column) != (-1, -1)
            if is_literal or _is_spare(grid.values, row, column, is_blank):
                return Amounts(row, column, roles[0] == "demand")
    return None


def _amount(labels: list[str], place: int) -> str | None:
    """Supply or demand, if an outer label says so and is not one of `Demand 1`, `Demand 2`."""
    own, neighbour = words(labels[place]), words(labels[1 if place == 0 else -2])
    if keyword(labels[place]) in headings.AMOUNTS:
        return keyword(labels[place])
    found = [role for role, known in headings.AMOUNTS.items() if (own - neighbour) & set(known)]
    return found[0] if len(found) == 1 else None


def _is_spare(values: np.ndarray, row: int, column: int, is_blank: bool) -> bool:
    """Whether the cell where two margins meet is empty, or holds the sum of one."""
    corner = values[row, column]
    if not np.isfinite(corner):
        return is_blank
    sums = np.delete(values[row], column).sum(), np.delete(values[:, column], row).sum()
    return corner == 0 or bool(np.isclose(corner, sums, rtol=1e-9, atol=0).any())


def doubts_of_totals(grid: Grid) -> Iterator[Doubt]:
    yield from _doubts_of_total_rows(grid.values, grid.rows, "row")
    for doubt in _doubts_of_total_rows(grid.values.T, grid.columns, "column"):
        yield doubt._replace(row=None)


def _doubts_of_total_rows(values: np.ndarray, labels: list[str], what: str) -> Iterator[Doubt]:
    cure = f"not like costs; remove it, or {_AS_MATRIX}"
    for row, label in enumerate(labels):
        if label[:1].isalpha() and keyword(label) in headings.TOTALS:
            yield Doubt(True, row, f"{label!r} looks like a sum, {cure}")
    for row, inner in ((-1, -2), (0, 1)) if len(values) > 2 else ():
        label, neighbour = (labels[row], labels[inner]) if labels else ("", "")
        is_named = bool((words(label) - words(neighbour)) & set(headings.SUMMARIES))
        is_sum = _is_summary(values, row, or_mean=is_named)
        if is_sum and not is_named and len(values) == 3:
            # Of the rows i, 2i and 3i of a product, the last is a sum by chance.
            is_sum = np.linalg.matrix_rank(np.nan_to_num(values, posinf=0, neginf=0)) > 1
        is_extreme = any((values[row] == pick(values, axis=0)).all() for pick in (np.min, np.max))
        is_named |= is_extreme and keyword(label) in headings.EXTREMES
        if is_named or is_sum:
            is_odd = _stem(label) != _stem(neighbour) and min(values.shape) > 2
            why = f"the {'last' if row else 'first'} {what} looks like totals, {cure}"
            yield Doubt(is_sum and (is_named or is_odd), row, why)


def _stem(label: str) -> str:
    return re.sub(r"\d", "", label)


def _is_summary(values: np.ndarray, place: int, or_mean: bool) -> bool:
    """Whether one row is the sum of the others, wherever it is filled in."""
    filled = np.isfinite(values[place])
    margin, others = values[place, filled], np.delete(values, place, axis=0)[:, filled]
    others = np.where(np.isfinite(others), others, 0.0)
    if len(margin) < 2 or not ((others != 0).sum(axis=0) > 1).any():
        return False
    has_cents = (margin != np.rint(margin)).any() and (margin.round(2) == margin).all()
    slack = _ROUNDING * len(values) if has_cents and abs(margin).min() >= 1 else 0
    summaries = (others.sum(axis=0), others.mean(axis=0))[: 1 + or_mean]
    return any(np.allclose(margin, summary, rtol=1e-9, atol=slack) for summary in summaries)


def doubts_of_amounts(grid: Grid) -> Iterator[Doubt]:
    """Signs that what is about to be solved as an assignment is a transport tableau."""
    for labels, is_row in ((grid.rows, True), (grid.columns, False)):
        for k, label in enumerate(labels):
            is_outer = len(labels) > 1 and k in (0, len(labels) - 1)
            is_plain = label[:1].isalpha() and keyword(label) in headings.PLAIN_AMOUNTS
            if is_plain or (is_outer and _amount(labels, -(k > 0))):
                why = (
                    f"{label!r} looks like amounts; a transport table ends with a column `supply` "
                    f"and a row `demand`; {_AS_MATRIX}"
                )
                is_grave = is_plain and (is_outer or keyword(label) in headings.AMOUNTS)
                yield Doubt(is_grave, k if is_row else None, why)
    if (signs := _count_signs_of_amounts(grid)) >= 2:
        why = f"the last row and column look like amounts; {_AS_TABLEAU}; {_AS_MATRIX}"
        yield Doubt(signs > 2 and bool(grid.rows and grid.columns), -1, why)


def _count_signs_of_amounts(grid: Grid) -> int:
    """What the numbers show, in any language: two signs are a doubt, and three a grave one."""
    values = grid.values
    if min(values.shape) < 2 or values.size < 6:
        return 0
    supply, demand, cost = values[:-1, -1], values[-1, :-1], values[:-1, :-1]
    amounts, is_allowed = np.append(supply, demand), np.isfinite(cost)
    if not (np.isfinite(amounts) & (amounts >= 0)).all() or not is_allowed.any():
        return 0
    # Distances have a blank diagonal, and like products they balance because they are symmetric.
    if values.shape[0] == values.shape[1] and not np.isfinite(values.diagonal()).any():
        return 0
    is_balanced = np.isclose(supply.sum(), demand.sum(), rtol=1e-9, atol=0)
    is_balanced &= not np.array_equal(values, values.T)
    sizes = abs(cost[is_allowed])
    is_larger = min(np.median(supply), np.median(demand)) > _STANDS_OUT * sizes.max()
    is_smaller = _STANDS_OUT * amounts.max() < sizes.min()
    # As in W1, W2, W3, Oferta.
    stems = list(map(_stem, grid.columns))
    is_odd = len(stems) > 2 and len(set(stems[:-1])) == 1 and stems[-1] != stems[0]
    if grid.has_blank_corner:
        corner = 2 if is_allowed.all() and cost.size > 2 else 1
    else:
        is_total = values[-1, -1] != 0 and _is_spare(values, -1, -1, is_blank=False)
        corner = int(is_total) * (1 + bool(is_balanced))
    return int(corner + is_balanced + (is_larger or is_smaller) + (is_odd and corner > 0))

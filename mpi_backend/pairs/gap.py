"""The duality gap of a plan that places the mass of rows on columns.

With prices p, a row's least value is the least of cost + p over its pairs and of its outside
option. The gap is what the plan pays above those least values, plus the price of unused capacity.
By weak duality no plan is cheaper by more than that.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from mpi_backend.pairs.costs import Block
from mpi_backend.pairs.ownership import OwnedRows
from mpi_backend.problem import MAX_EXACT
from mpi_backend.verification.checks import CLAIM_TOLERANCE, ROUNDING, Gap, require
from mpi_backend.verification.exact import to_exact, to_float, total_cost


class TransportPlan(NamedTuple):
    """Sorted by row. Costs are in the matrix's own type and sense."""

    row: np.ndarray
    column: np.ndarray
    cost: np.ndarray
    amount: np.ndarray
    # The cost of each row's outside option, infinite if it has none, and the mass that takes it.
    outside: np.ndarray
    left_out: np.ndarray
    unused: np.ndarray


class PlanCertificate(NamedTuple):
    objective: Any
    gap: Gap
    closed: bool
    # Each row's least value, which is its dual.
    least: np.ndarray


def certify(
    rows: OwnedRows, plan: TransportPlan, price: np.ndarray, integral_masses: Callable[[], bool]
) -> PlanCertificate:
    """Collective. `price` is float64 or exact; `integral_masses` covers outside costs too."""
    cost, amount = plan.cost, plan.amount
    if (out := np.flatnonzero((plan.left_out != 0) & (plan.outside != 0))).size:
        cost, amount = np.append(cost, plan.outside[out]), np.append(amount, plan.left_out[out])
    objective = total_cost(cost, amount)
    gap, least = _plan_gap(rows, plan, price)
    return PlanCertificate(
        objective, gap, gap.closes(lambda: integral_masses() and rows.integral()), least
    )


def check_least_values(
    certificate: PlanCertificate, claimed: np.ndarray, price: np.ndarray
) -> None:
    least = certificate.least
    noise = CLAIM_TOLERANCE * np.abs(least) + CLAIM_TOLERANCE * np.abs(price).max(initial=0)
    close = (np.abs(claimed - least) <= noise) | np.isinf(least)
    require(close.all(), "the prices of the two sides do not fit together")


def _plan_gap(rows: OwnedRows, plan: TransportPlan, price: np.ndarray) -> tuple[Gap, np.ndarray]:
    exact = price.dtype == object
    out = np.flatnonzero(plan.left_out)
    row, amount = np.append(plan.row, out), np.append(plan.amount, plan.left_out[out])
    parts = plan.cost, plan.outside[out]
    paid = np.append(*(_signed_exact(c, rows.sign) if exact else rows.sign * c for c in parts))
    value = paid + np.append(price[plan.column], np.zeros(len(out), price.dtype))
    with np.errstate(over="ignore", invalid="ignore"):
        if exact:
            least, slack = _exact_slack(rows, plan, price, row, value)
            paid, price, error = to_float(paid), to_float(price), 0.0
        else:
            least = rows.team.concatenate(rows.own.minima(price))
            least = np.minimum(least, rows.sign * plan.outside)
            slack = value - least[row]
            # An int64 past 2^53 is rounded before the price is added, and a like price hides that.
            hidden = 0 if rows.floats else np.abs(price).max(initial=0)
            hidden *= hidden >= MAX_EXACT / 4
            error = float(ROUNDING * amount @ (np.abs(paid) + np.abs(value) + hidden))
        size = float(amount @ slack + plan.unused @ price)
        used = min(float(amount @ np.abs(paid)), np.finfo(float).max)
    # Dot products round differently from one processor to the next, and ranks must agree.
    agreed = rows.team.max(np.array([size if size == size else np.inf, error, used]))
    return Gap(*agreed.tolist()), least


def _signed_exact(cost: np.ndarray, sign: float) -> np.ndarray:
    return int(sign) * to_exact(cost)


def _exact_slack(
    rows: OwnedRows, plan: TransportPlan, price: np.ndarray, row: np.ndarray, value: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    # Each row's values are measured from one that the plan pays.
    row_dual = np.zeros(rows.shape[0], object)
    row_dual[row] = value
    below = np.zeros(rows.shape[0])
    for found, _, reduced in negative_pairs(rows, row_dual, price):
        np.minimum.at(below, found, reduced)
    below = rows.team.min(below)
    optional = np.flatnonzero(np.isfinite(plan.outside))
    outside = to_float(_signed_exact(plan.outside[optional], rows.sign) - row_dual[optional])
    below[optional] = np.minimum(below[optional], outside)
    return to_float(row_dual) + below, to_float(value - row_dual[row]) - below[row]


def negative_pairs(rows: OwnedRows, row_dual: np.ndarray, price: np.ndarray) -> Iterator[Block]:
    """This worker's pairs with cost + price < row_dual in exact terms, and by how much."""
    (dual_high, dual_low), (price_high, price_low) = _split(row_dual), _split(price)
    for row, column, cost in rows.own.blocks():
        row = row + rows.start
        # Huge prices mostly cancel in their high parts, which lets floats rule out most pairs.
        with np.errstate(over="ignore", invalid="ignore"):
            parts = (price_high[column] - dual_high[row], price_low[column], -dual_low[row])
            estimate = rows.sign * cost + sum(parts)
            error = 2 * ROUNDING * (np.abs(1.0 * cost) + sum(map(np.abs, parts)))
        close = ~(estimate >= error)
        row, column = row[close], column[close]
        reduced = _signed_exact(cost[close], rows.sign) + price[column] - row_dual[row]
        negative = reduced < 0
        yield row[negative], column[negative], to_float(reduced[negative])


def _split(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    high = to_float(values)
    return high, to_float(values - to_exact(high))

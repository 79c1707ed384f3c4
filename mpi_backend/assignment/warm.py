"""Starting an auction at an earlier solution."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.assignment.auction import AssignmentAuction
from mpi_backend.assignment.kernels import OUT
from mpi_backend.assignment.sides import AssignmentSides, inverse
from mpi_backend.pairs.tuning import MAX_SUMMABLE
from mpi_backend.verification.checks import checked_vector


def resume(auction: AssignmentAuction, sides: AssignmentSides, earlier: Any) -> None:
    """Take the earlier prices, and those earlier pairs that are still allowed."""
    side, rows, (persons, objects) = auction.persons, sides.persons, sides.persons.shape
    given = (objects, persons) if sides.transposed else (rows.unsharded or rows.own).shape
    x = np.full(given[0], -1) if earlier.x is None else earlier.x
    x = rows.all_rows(checked_vector(x, "warm_start.x", given[0]))
    duals = checked_vector(earlier.prices, "warm_start.prices", given[1])
    if sides.transposed:
        duals = checked_vector(earlier.source_prices, "warm_start.source_prices", objects)
    x = np.where((x >= 0) & (x < given[1]), x, -1).astype(np.int64)
    match = inverse(x if sides.transposed else inverse(x, objects), persons)

    out = np.isfinite(side.outside)
    side.match[out], side.paid[out] = OUT, side.outside[out]
    matched = np.flatnonzero(match >= 0)
    cost, allowed = rows.cost_of(matched, match[matched])
    matched = matched[allowed]
    side.match[matched], side.paid[matched] = match[matched], rows.sign * cost[allowed]
    side.owner[match[matched]] = matched
    price = (-rows.sign * duals).clip(-MAX_SUMMABLE, MAX_SUMMABLE)
    side.price[:] = price.clip(0) if out.any() else price - price.min(initial=np.inf)

"""Assignment as transport of unit masses, for what an auction in floats cannot settle.

That is whether a matching exists at all, and the optimum where costs span too many digits or the
pattern of pairs keeps a price war going.
"""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Iterator

import numpy as np

from mpi_backend.assignment.certificate import certify_matching
from mpi_backend.assignment.market import Market
from mpi_backend.assignment.sides import Sides
from mpi_backend.monitor import Monitor
from mpi_backend.pairs.gap import Certificate
from mpi_backend.solution import Infeasible
from mpi_backend.transport.core import Core
from mpi_backend.transport.placement import Placement, Shipments, Shortage


def require_matching(sides: Sides, market: Market, monitor: Monitor) -> None:
    """Raise `Infeasible`, with a set that violates Hall's condition, if there is no matching."""
    core = _core(sides, market, monitor)
    core.add_best_listed(market.persons.price)
    with _shortage_as_proof(sides):
        core.make_feasible(np.zeros(sides.persons.shape[1]))


@contextlib.contextmanager
def _shortage_as_proof(sides: Sides) -> Iterator[None]:
    try:
        yield
    except Shortage as shortage:
        roles = ("column", "row") if sides.transposed else ("row", "column")
        wanting, reached = len(shortage.wanting), len(shortage.reached)
        first, second = (f"{role}(s) {{{role}}}" for role in roles)
        reason = f"the {wanting} {first} compete for only {reached} {second}"
        raise Infeasible(shortage.proof(reason, roles, wanting - reached)) from None


def match_exactly(
    sides: Sides, market: Market, epsilon: float, monitor: Monitor
) -> tuple[np.ndarray, np.ndarray, Certificate]:
    def matching(shipped: Shipments) -> np.ndarray:
        match = np.full(sides.persons.shape[0], -1)
        match[shipped.row] = shipped.column
        return match

    with _shortage_as_proof(sides):
        shipped, price, certificate = _core(sides, market, monitor).optimise(
            market.persons.price,
            epsilon,
            lambda shipped, price: certify_matching(sides, matching(shipped), price),
        )
    return matching(shipped), price, certificate


def _core(sides: Sides, market: Market, monitor: Monitor) -> Core:
    (persons, objects), match = sides.persons.shape, market.persons.match
    ones = np.ones(persons + objects, np.int64)
    placement = Placement(
        sides.persons, ones[:persons], ones[persons:], sides.outside, False, slack=0 * ones
    )
    matched = np.flatnonzero(match >= 0)
    lists = copy.deepcopy(market.lists)
    return Core(placement, lists, Shipments(matched, match[matched], ones[matched]), monitor)

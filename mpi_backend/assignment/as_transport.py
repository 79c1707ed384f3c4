"""Assignment as transport of unit masses, for what an auction in floats cannot settle.

That is whether a matching exists at all, and the optimum where costs span too many digits or the
pattern of pairs keeps a price war going.
"""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Iterator

import numpy as np

from mpi_backend.assignment.auction import AssignmentAuction
from mpi_backend.assignment.certificate import certify_matching
from mpi_backend.assignment.sides import AssignmentSides
from mpi_backend.monitor import Monitor
from mpi_backend.pairs.gap import PlanCertificate
from mpi_backend.solution import Infeasible
from mpi_backend.transport.form import Shipments, Shortage, TransportForm
from mpi_backend.transport.master import RestrictedMaster


def require_matching(sides: AssignmentSides, auction: AssignmentAuction, monitor: Monitor) -> None:
    """Raise `Infeasible`, with a set that violates Hall's condition, if there is no matching."""
    master = _master(sides, auction, monitor)
    master.add_best_listed(auction.persons.price)
    with _shortage_as_proof(sides):
        master.make_feasible(np.zeros(sides.persons.shape[1]))


@contextlib.contextmanager
def _shortage_as_proof(sides: AssignmentSides) -> Iterator[None]:
    try:
        yield
    except Shortage as shortage:
        roles = ("column", "row") if sides.transposed else ("row", "column")
        wanting, reached = len(shortage.wanting), len(shortage.reached)
        first, second = (f"{role}(s) {{{role}}}" for role in roles)
        reason = f"the {wanting} {first} compete for only {reached} {second}"
        raise Infeasible(shortage.proof(reason, roles, wanting - reached)) from None


def match_exactly(
    sides: AssignmentSides, auction: AssignmentAuction, epsilon: float, monitor: Monitor
) -> tuple[np.ndarray, np.ndarray, PlanCertificate]:
    def matching(shipped: Shipments) -> np.ndarray:
        match = np.full(sides.persons.shape[0], -1)
        match[shipped.row] = shipped.column
        return match

    with _shortage_as_proof(sides):
        shipped, price, certificate = _master(sides, auction, monitor).optimise(
            auction.persons.price,
            epsilon,
            lambda shipped, price: certify_matching(sides, matching(shipped), price),
        )
    return matching(shipped), price, certificate


def _master(
    sides: AssignmentSides, auction: AssignmentAuction, monitor: Monitor
) -> RestrictedMaster:
    (persons, objects), match = sides.persons.shape, auction.persons.match
    ones = np.ones(persons + objects, np.int64)
    form = TransportForm(
        sides.persons, ones[:persons], ones[persons:], sides.outside, False, tolerance=0 * ones
    )
    matched = np.flatnonzero(match >= 0)
    lists = copy.deepcopy(auction.lists)
    return RestrictedMaster(form, lists, Shipments(matched, match[matched], ones[matched]), monitor)

"""The last complete matching, and the solution that states it in the problem's own terms."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.assignment.certificate import certify_matching
from mpi_backend.assignment.kernels import UNASSIGNED
from mpi_backend.assignment.sides import AssignmentSides, inverse
from mpi_backend.pairs.gap import PlanCertificate
from mpi_backend.solution import Solution, Status
from mpi_backend.verification.exact import to_float


class BestMatching:
    def __init__(self, sides: AssignmentSides) -> None:
        self.sides = sides
        self.match = np.full(sides.persons.shape[0], UNASSIGNED, np.int32)
        self.found = False
        self._price: np.ndarray | None = None
        self._certificate: PlanCertificate | None = None

    def keep(
        self,
        match: np.ndarray,
        price: np.ndarray | None = None,
        certificate: PlanCertificate | None = None,
    ) -> None:
        self.match, self.found = match.copy(), True
        self._price, self._certificate = price, certificate

    def certify(self, match: np.ndarray, price: np.ndarray) -> bool:
        """Keep a matching, and tell whether the prices prove it optimal."""
        certificate = certify_matching(self.sides, match, price)
        self.keep(match, price, certificate)
        return certificate.closed

    def solution(self, status: Status, stats: dict[str, Any]) -> Solution:
        """A matching that was kept must have been certified since."""
        rows = self.sides.persons
        if not self.found:
            return Solution(status, stats=stats)
        assert self._certificate and self._price is not None
        objective, gap, _, least = self._certificate
        exact = self._price if self._price.dtype == object else None
        price = self._price if exact is None else to_float(exact)
        solution = self.stated(status, least, price)
        solution.objective, solution.bound = objective, gap.bound(objective, rows.sign)
        solution.stats, solution._exact_prices = stats, exact
        return solution

    def stated(self, status: Status, values: np.ndarray, price: np.ndarray) -> Solution:
        """The persons' values, the prices and any matching, as the problem's rows and columns."""
        rows, x = self.sides.persons, np.maximum(self.match, -1, dtype=np.int64)
        duals = [rows.sign * values + 0.0, 0.0 - rows.sign * price]
        if self.sides.transposed:
            x, duals = inverse(x, len(price)), duals[::-1]
        return Solution(
            status,
            x=rows.given_rows(x) if self.found else None,
            source_prices=rows.given_rows(duals[0]),
            prices=duals[1],
        )

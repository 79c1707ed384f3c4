"""Networks of two sides, one that offers and one that needs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.solution import Solution
from pyomo_auction.detection.network import Network
from pyomo_auction.detection.proofs import marked
from pyomo_auction.presolve.rounding import narrowed

# A share of the total: more than the rounding of its sum, and less than any real difference.
_TIE_BREAK = 1e-13


class Sums:
    """A network whose rows are plain sums of non-negative variables, with their limits."""

    def __init__(self, network: Network) -> None:
        self.network, self.program = network, network.program
        self.low, self.high = self.program.signed_limits(self.program.row_sign)
        self.sends = network.sign == self.program.row_sign
        # Where nothing is gained by exceeding a need, it may as well be met exactly.
        self.stops_at_low = (self.low == self.high) | (self.program.cost.min() >= 0)

    @classmethod
    def of(cls, network: Network) -> Sums | None:
        program = network.program
        if not len(program.rows) or not program.row_sign.all() or program.lower.any():
            return None
        if not program.column_size.all() or program.column_size.max() < 2:
            return None
        return cls(network)

    def needing_side(
        self, may_need: np.ndarray, may_offer: np.ndarray, weight: np.ndarray
    ) -> np.ndarray | None:
        """Mark in each component a side whose rows may need, while the other's may offer.

        If either side will do, it is the one of greater `weight`.
        """
        component, sends = self.network.component, self.sends
        senders_fit = np.bincount(component, ~np.where(sends, may_need, may_offer)) == 0
        receivers_fit = np.bincount(component, ~np.where(sends, may_offer, may_need)) == 0
        if not (senders_fit | receivers_fit).all():
            return None
        heavier = np.bincount(component, np.where(sends, weight, -weight)) >= 0
        return sends == (senders_fit & (heavier | ~receivers_fit))[component]

    def persons(self, weight: np.ndarray) -> np.ndarray | None:
        """In an assignment, the side that must be matched, or else that of greater `weight`."""
        if self.program.upper.min() < 1:
            return None
        key = np.array([self.low, self.high, self.stops_at_low, weight, *self.program.row_error])
        return self.program.derived("persons", lambda: self._persons(weight), key.tobytes())

    def _persons(self, weight: np.ndarray) -> np.ndarray | None:
        required, optional = self.low == 1, (self.low <= 0) & (self.high == 1)
        if not (required | optional).all():
            return None
        persons = self.needing_side(optional | self.stops_at_low, optional, weight)
        if persons is not None or self.program.column_size.min() < 2:
            return persons
        persons = self.scarce_split(first_needs=True)
        if persons is None or not np.where(persons, required, self.high == 1).all():
            return None
        return persons

    def scarce_split(self, first_needs: bool) -> np.ndarray | None:
        """The needing side, if the offers do not exceed the needs, so that every row is tight."""
        low, high, component = self.low, self.high, self.network.component
        may_need, may_offer = low >= 0, np.isfinite(high) & (high >= 0)
        weight = np.where(may_need, low, 0.0)
        # Between equal sides the order of the model decides, in spite of any rounding.
        first = component == np.arange(len(component))
        weight[first] += (_TIE_BREAK if first_needs else -_TIE_BREAK) * weight.sum()
        needs = self.needing_side(may_need, may_offer, weight)
        if needs is None:
            return None
        masses = np.where(needs, -low, high)
        return needs if math.fsum(masses.tolist()) <= self.program.error_of(masses).sum() else None

    def farkas(self, needs: np.ndarray, roles: tuple[str, str], solution: Solution) -> np.ndarray:
        """Hall's condition fails: some rows need more than all their neighbours offer."""
        of_needs = marked(solution, roles[0], int(needs.sum()))
        of_offers = marked(solution, roles[1], len(needs) - len(of_needs))
        return self.duals(needs, of_needs, -of_offers, scarce=False)

    def duals(self, needs: np.ndarray, of_needs: Any, of_offers: Any, scarce: bool) -> np.ndarray:
        duals = np.empty(len(needs))
        duals[needs], duals[~needs] = of_needs, of_offers
        side, slack = np.where(needs, 1.0, -1.0), self.low < self.high
        if scarce:
            # Prices are then free up to a constant, which gives every inequality its sign.
            duals += side * (-side * duals)[slack].max(initial=0.0)
        return duals * self.program.row_sign


@dataclass(frozen=True, eq=False)
class Pairs:
    """The cell of a cost matrix that each variable stands for."""

    row: np.ndarray
    column: np.ndarray
    shape: tuple[int, int]

    @classmethod
    def of(cls, network: Network, is_row: np.ndarray) -> Pairs:
        """For the variables that are in two rows."""

        def find() -> Pairs:
            paired = network.program.column_size == 2
            tail, head = network.tail[paired], network.head[paired]
            place = np.where(is_row, np.cumsum(is_row), np.cumsum(~is_row)) - 1
            row = np.where(is_row[tail], tail, head)
            rows = int(is_row.sum())
            return cls(place[row], place[tail + head - row], (rows, len(is_row) - rows))

        return network.program.derived("pairs", find, is_row.tobytes())

    @cached_property
    def _variables(self) -> Any:
        """The variable in each cell; of variables that share a cell, only one entry is left."""
        return sparse.csr_array((np.arange(len(self.row)), (self.row, self.column)), self.shape)

    def are_distinct(self) -> bool:
        return bool(self._variables.nnz == len(self.row))

    def entries(self, plan: Any) -> np.ndarray:
        """What a sparse matrix has in each variable's cell."""
        is_full = len(self.row) == self.shape[0] * self.shape[1]
        return (plan.toarray() if is_full else plan)[self.row, self.column]

    def matrix(self, cost: np.ndarray) -> Any:
        cells = self._variables
        data = narrowed(cost)[cells.data]
        if cells.nnz == self.shape[0] * self.shape[1]:
            return data.reshape(self.shape)
        return sparse.csr_array((data, cells.indices, cells.indptr), self.shape)

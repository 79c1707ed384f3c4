"""The form that transport and assignment share: rows ship mass to columns with capacities."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.pairs.ownership import OwnedRows
from mpi_backend.solution import Proof


class TransportForm(NamedTuple):
    """Masses are integers in some unit. Either rows must be placed or columns filled."""

    rows: OwnedRows
    mass: np.ndarray
    capacity: np.ndarray
    # The cost of leaving a row's mass out, in the problem's sense; infinite if it must be placed.
    outside: np.ndarray
    fill_columns: bool
    # What rounding may have added to or taken from each row's mass and then each column's capacity.
    tolerance: np.ndarray


class Shipments(NamedTuple):
    """Amounts on distinct pairs, sorted by row and column."""

    row: np.ndarray
    column: np.ndarray
    amount: np.ndarray


class Shortage(Exception):
    """Nodes of the side that must be served, and all those of the other side that they reach."""

    def __init__(self, wanting: np.ndarray, reached: np.ndarray) -> None:
        self.wanting, self.reached = wanting, reached

    def proof(self, reason: str, roles: tuple[str, str], amount: float) -> Proof:
        return Proof(reason, dict(zip(roles, (self.wanting, self.reached), strict=True)), amount)

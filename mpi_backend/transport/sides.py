"""Which side of a transport problem bids: the larger, since it has the shorter rows."""

from __future__ import annotations

import copy

import numpy as np

from mpi_backend.flow.units import is_integral, magnitude, relative_tolerance
from mpi_backend.pairs.costs import costs_of
from mpi_backend.pairs.ownership import OwnedRows
from mpi_backend.pairs.tuning import MAX_STORED_FUNCTION_PAIRS
from mpi_backend.team import Team
from mpi_backend.team.agreement import require_same
from mpi_backend.transport import tuning
from mpi_backend.transport.problem import Transport
from mpi_backend.verification.exact import all_integral


def _sinks_bid(problem: Transport) -> bool:
    return problem.cost.shape[1] > tuning.TRANSPOSE_RATIO * problem.cost.shape[0]


def ranks_pay(problem: Transport, team: Team) -> bool:
    """For computed costs. Stored ones, and those that a k-d tree searches, are too quick."""
    rows, columns = problem.cost.shape[:: -1 if _sinks_bid(problem) else 1]
    if rows * columns <= MAX_STORED_FUNCTION_PAIRS:
        return False
    scan_size = costs_of(problem.cost).scan_size(columns)
    needed = tuning.MIN_ENTRIES_FOR_RANKS * (team.size - 1).bit_length()
    return scan_size >= tuning.SLOW_SCAN and rows * scan_size >= needed


class TransportSides:
    def __init__(self, problem: Transport, team: Team, *, sharded: bool) -> None:
        costs, sharded = costs_of(problem.cost), sharded and team.size > 1
        self.transposed = not sharded and _sinks_bid(problem)
        self.rows = OwnedRows(costs.transposed if self.transposed else costs, team, sharded=sharded)
        demand = problem.demand
        if sharded:
            # Where some rank has integers, the others' floats must be those.
            if team.any(demand.dtype.kind == "i") and ((demand % 1 == 0) & (demand < 2**63)).all():
                demand = demand.astype(np.int64)
            require_same(team, demand, "demands")
        self.supply, self.demand = self.rows.all_rows(problem.supply), demand
        self.precision = team.max(problem._precision)
        self.integral = all_integral(self.supply) and is_integral(self.demand)
        self.outside = np.full(self.rows.shape[0], np.inf)
        if not self.transposed:
            self.outside = np.zeros(self.rows.shape[0], np.int64)

    def on(self, rows: OwnedRows) -> TransportSides:
        """The same sides, with their rows held in another way."""
        other = copy.copy(self)
        other.rows = rows
        return other

    def orient(self, of_sources: np.ndarray, of_sinks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What belongs to the rows, then to the columns; and from those, the way back."""
        return (of_sinks, of_sources) if self.transposed else (of_sources, of_sinks)

    def tolerance(self, masses: np.ndarray) -> np.ndarray:
        """How far a plan may miss each of these masses."""
        if self.integral:
            return np.zeros(len(masses), np.int64)
        unresolved = (
            tuning.MASS_RESOLUTION * magnitude(self.demand) * (len(self.supply) + len(self.demand))
        )
        return 2 * relative_tolerance(self.precision) * masses + unresolved

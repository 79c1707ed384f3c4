"""The relaxation at the root of a search, and the bids that its reduced costs rule out.

Reduced-cost fixing: an allocation that accepts a bid earns at most the price bound plus that bid's
reduced cost. This holds for any prices, so the relaxation need not be solved exactly.
"""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.packing import gaps, tuning
from mpi_backend.packing.kernels import PrimalDual
from mpi_backend.packing.matrix import BidMatrix, with_goods
from mpi_backend.packing.relaxation import InitialPoint, Relaxation
from mpi_backend.packing.working_set import own_goods
from mpi_backend.team import SOLO, Team


class RootRelaxation(NamedTuple):
    """The last iterate with its penalties, and the best prices with their reduced costs."""

    point: PrimalDual
    penalty: float
    relative_penalty: np.ndarray
    prices: np.ndarray
    reduced_cost: np.ndarray
    price_bound: float
    magnitude: float  # of that bound's terms
    farkas: np.ndarray | None

    def integer_bound(self, gcd: float, loss: np.ndarray | float = 0.0) -> Any:
        """The most that winners can earn, if they give up `loss` against the relaxation."""
        return gaps.integer_bound(self.price_bound - loss, self.magnitude + loss, gcd)

    def not_fixed(self, gcd: float, incumbent: float) -> np.ndarray:
        """The bids that might be in an allocation that earns more than `incumbent`."""
        return self.integer_bound(gcd, np.maximum(-self.reduced_cost, 0)) > incumbent


def relax(
    matrix: BidMatrix,
    start: InitialPoint | None,
    options: Options,
    team: Team,
    monitor: Monitor,
    *,
    gap: float,
    most_passes: float,
    sharded: bool = False,
) -> RootRelaxation:
    """Collective: stops at `gap`, a limit or the end of its work. Goods are those of `matrix`."""
    dividing = SOLO if sharded else team
    first, last = own_goods(matrix.bids_on.start, dividing)
    own = matrix if dividing.size == 1 else with_goods(matrix, np.arange(first, last))
    options = dataclasses.replace(options, rel_gap=gap, abs_gap=0.0)
    relaxation, join = Relaxation(own, options, team, monitor), dividing.concatenate
    if start is not None:
        relaxation.start_from(start._replace(prices=start.prices[first:last]))
    edges = relaxation.edges
    work = max(tuning.ROOT_WORK, tuning.ROOT_FEWEST_PASSES * edges)
    relaxation.run(min(work, most_passes * edges))
    prices, reduced_cost, bound = relaxation.dual_prices()
    return RootRelaxation(
        relaxation.point._replace(prices=join(relaxation.point.prices)),
        relaxation.penalty,
        join(relaxation.relative_penalty),
        join(prices),
        reduced_cost,
        bound,
        team.sum(float(np.abs(prices).sum())) + abs(bound),
        None if relaxation.farkas is None else join(relaxation.farkas),
    )

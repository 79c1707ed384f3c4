"""The relaxation of a market that every member holds, solved by all of them together."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.packing import gaps
from mpi_backend.packing.kernels import Point
from mpi_backend.packing.market import Market, bundle_sums, with_goods
from mpi_backend.packing.relaxation import Relaxation, Start
from mpi_backend.packing.working_set import own_goods
from mpi_backend.team import Team

# A root gets this many passes over its edges: the most if it is small, the fewest if it is large.
_MOST_PASSES = 3000
_FEWEST_PASSES = 100
_WORK = 1e8


class Root(NamedTuple):
    """The last iterate with its penalties, and the best prices with each bid's surplus at them."""

    point: Point
    penalty: np.ndarray
    unit: float
    prices: np.ndarray
    surplus: np.ndarray
    price_bound: float
    farkas: np.ndarray | None

    def integer_bound(self, step: float, loss: np.ndarray | float = 0.0) -> np.ndarray:
        """The most that whole bids can earn, if they give up `loss` against the relaxation."""
        size = np.abs(self.prices).sum() + abs(self.price_bound)
        return gaps.integer_bound(self.price_bound - loss, size, step)


def solve_root(
    market: Market, start: Start | None, options: Options, team: Team, monitor: Monitor
) -> Root:
    """Collective: stops at the gap in `options`, at a limit, or when the work is used up."""
    first, last = own_goods(market.bids_on.start, team)
    own = market if team.size == 1 else with_goods(market, np.arange(first, last))
    relaxation = Relaxation(own, team)
    if start is not None:
        relaxation.start_from(start._replace(prices=start.prices[first:last]))
    edges = len(market.bids_on.item)
    relaxation.run(options, monitor, min(_MOST_PASSES * edges, max(_WORK, _FEWEST_PASSES * edges)))
    prices, bound = relaxation.dual_prices()
    prices = team.concatenate(prices)
    return Root(
        relaxation.point._replace(prices=team.concatenate(relaxation.point.prices)),
        team.concatenate(relaxation.penalty),
        relaxation.unit,
        prices,
        market.price - bundle_sums(market, prices),
        bound,
        None if relaxation.farkas is None else team.concatenate(relaxation.farkas),
    )

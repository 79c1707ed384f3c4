"""The relaxation that a search starts from, solved by all members together."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.packing import gaps
from mpi_backend.packing.kernels import Point
from mpi_backend.packing.market import Market, with_goods
from mpi_backend.packing.relaxation import Relaxation, Start
from mpi_backend.packing.working_set import own_goods
from mpi_backend.team import Team

# The first relaxation only guides rounding and presolve; the second may have to close the gap.
ROUGH_GAP, FINE_GAP = 1e-3, 3e-7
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
    # The size of that bound's terms.
    size: float
    farkas: np.ndarray | None
    work: int

    def integer_bound(self, step: float, loss: np.ndarray | float = 0.0) -> Any:
        """The most that whole bids can earn, if they give up `loss` against the relaxation."""
        return gaps.integer_bound(self.price_bound - loss, self.size + np.abs(loss), step)

    def hopeful(self, step: float, value: float, banked: float = 0.0) -> np.ndarray:
        """The bids that lose little enough at these prices to, with `banked`, beat `value`."""
        return self.integer_bound(step, np.maximum(-self.surplus, 0) - banked) > value


def relax(
    own: Market, start: Start | None, gap: float, options: Options, team: Team, monitor: Monitor
) -> Root:
    """Collective, on each member's goods: stops at `gap`, at a limit, or when out of work."""
    relaxation = Relaxation(own, team)
    if start is not None:
        relaxation.start_from(start)
    edges = int(relaxation.size.sum())
    work = min(_MOST_PASSES * edges, max(_WORK, _FEWEST_PASSES * edges))
    relaxation.run(dataclasses.replace(options, rel_gap=gap, abs_gap=0.0), monitor, work)
    prices, surplus, bound = relaxation.dual_prices()
    return Root(
        relaxation.point,
        relaxation.penalty,
        relaxation.unit,
        prices,
        surplus,
        bound,
        team.sum(float(np.abs(prices).sum())) + abs(bound),
        relaxation.farkas,
        relaxation.edges_visited,
    )


def solve_root(
    market: Market, start: Start | None, gap: float, options: Options, team: Team, monitor: Monitor
) -> Root:
    """The same for a market that every member holds whole."""
    first, last = own_goods(market.bids_on.start, team)
    own = market if team.size == 1 else with_goods(market, np.arange(first, last))
    start = start and start._replace(prices=start.prices[first:last])
    root, join = relax(own, start, gap, options, team, monitor), team.concatenate
    return root._replace(
        point=root.point._replace(prices=join(root.point.prices)),
        penalty=join(root.penalty),
        prices=join(root.prices),
        farkas=None if root.farkas is None else join(root.farkas),
    )

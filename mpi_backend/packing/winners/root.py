"""The relaxation of a presolved core, from which its trees and heuristics start."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.packing import tuning
from mpi_backend.packing.kernels import PrimalDual
from mpi_backend.packing.matrix import BidMatrix
from mpi_backend.packing.partition import OwnGoods
from mpi_backend.packing.relaxation import InitialPoint, Relaxation
from mpi_backend.team import Team


class RootRelaxation(NamedTuple):
    """The last iterate with its penalties, and the best prices with their reduced costs."""

    point: PrimalDual
    penalty: float
    relative_penalty: np.ndarray
    prices: np.ndarray
    reduced_cost: np.ndarray
    is_infeasible: bool


def relax_core(
    matrix: BidMatrix,
    start: InitialPoint,
    gap: float,
    most_passes: float,
    options: Options,
    team: Team,
    monitor: Monitor,
) -> RootRelaxation:
    """Collective: stops at `gap`, a limit or the end of its work. With no passes it only prices."""
    own = OwnGoods(matrix, team)
    options = dataclasses.replace(options, rel_gap=gap, abs_gap=0.0)
    relaxation, join = Relaxation(own.of(matrix), options, team, monitor), own.joined
    relaxation.start_from(start._replace(prices=start.prices[own.goods]))
    work = max(tuning.ROOT_WORK, tuning.ROOT_FEWEST_PASSES * relaxation.edges)
    relaxation.run(min(work, most_passes * relaxation.edges))
    prices, reduced_cost, _ = relaxation.dual_prices()
    last, whole = relaxation.point, relaxation.of_all_bids
    return RootRelaxation(
        PrimalDual(whole(last.x), join(last.prices), whole(last.reduced_cost)),
        relaxation.penalty,
        join(relaxation.relative_penalty),
        join(prices),
        whole(reduced_cost),
        relaxation.farkas is not None,
    )

"""Sharded solves on threads, which stand in for ranks where a launch for each would be too slow."""

import numpy as np
import pytest

import pyomo_auction as pa
from mpi_backend import engine
from mpi_backend.options import Options
from mpi_backend.team import SOLO
from mpi_backend.team.threads import run_on_threads
from tests.packing.cases import edited


def _rows(cost, mine):
    if isinstance(cost, pa.Distances):
        return pa.Distances(cost.rows[mine], cost.columns, cost.metric)
    return cost[mine]


def shard_of(whole, rank, ranks, seed=0):
    """One of `ranks` uneven parts, which may be empty."""
    random = np.random.default_rng(seed)
    if isinstance(whole, pa.Packing):
        goods = np.flatnonzero(random.integers(ranks, size=whole.bundles.shape[0]) == rank)
        must_sell = np.flatnonzero(np.isin(goods, whole.exactly_one))
        return edited(whole, bundles=whole.bundles[goods], exactly_one=must_sell)
    rows = whole.cost.shape[0] if isinstance(whole, pa.Assignment) else len(whole.supply)
    mine = slice(*[0, *np.sort(random.integers(0, rows + 1, ranks - 1)), rows][rank:][:2])
    if isinstance(whole, pa.Transport):
        return pa.Transport(whole.supply[mine], whole.demand, _rows(whole.cost, mine))
    if isinstance(whole, pa.Assignment):
        out = None if whole.unassigned_cost is None else whole.unassigned_cost[mine]
        return pa.Assignment(_rows(whole.cost, mine), maximize=whole.maximize, unassigned_cost=out)
    own = (mine.start <= whole.source) & (whole.source < mine.stop)
    return pa.Allocation(
        *(whole.source[own] - mine.start, whole.sink[own], whole.gain[own]),
        *(whole.supply[mine], whole.cost),
        capacity=None if whole.capacity is None else whole.capacity[own],
        at_most=whole.at_most[mine],
    )


def solved_in_shards(whole, workers, seed=0, **options):
    """The first worker's solution, after all have passed `verify` together."""

    def solve(team):
        shard = shard_of(whole, team.rank, workers, seed)
        solution = engine.solve(shard, asked, team)
        engine.verify(shard, solution, team)
        return solution

    asked = Options(comm="world", sharded=True, **options)
    return run_on_threads(SOLO, workers, solve)


def check_shards(whole, expected, seed, *, rel=1e-9, noise=0, **options):
    """`expected` is the solution of the whole problem."""
    if isinstance(whole, pa.Assignment) and whole.unassigned_cost is None:
        whole = whole if np.diff(whole.cost.shape) >= 0 else None
    if whole is not None:
        solution = solved_in_shards(whole, 2 + seed % 5 // 4, seed, **options)
        assert solution.status == expected.status
        if expected.objective is not None:
            assert solution.objective == pytest.approx(expected.objective, rel=rel, abs=noise)

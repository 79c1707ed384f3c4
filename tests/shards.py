"""Sharded solves on threads, which stand in for ranks where a launch for each would be too slow."""

from unittest import mock

import numpy as np
import pytest

import pyomo_auction as pa
from mpi_backend import engine
from mpi_backend.options import Options
from mpi_backend.pairs import tuning
from mpi_backend.team import SOLO
from mpi_backend.team.threads import run_on_threads
from tests.packing.cases import edited


def _rows(cost, mine):
    if isinstance(cost, pa.Distances):
        return pa.Distances(cost.rows[mine], cost.columns, cost.metric)
    return cost[mine]


def shard_of(full, rank, ranks, seed=0):
    """One of `ranks` uneven parts, which may be empty."""
    random = np.random.default_rng(seed)
    if isinstance(full, pa.Packing):
        goods = np.flatnonzero(random.integers(ranks, size=full.bundles.shape[0]) == rank)
        need, stock = (limit[goods] for limit in full._row_limits())
        return edited(full, bundles=full.bundles[goods], exactly_one=(), need=need, stock=stock)
    rows = full.cost.shape[0] if isinstance(full, pa.Assignment) else len(full.supply)
    mine = slice(*[0, *np.sort(random.integers(0, rows + 1, ranks - 1)), rows][rank:][:2])
    if isinstance(full, pa.Transport):
        return pa.Transport(full.supply[mine], full.demand, _rows(full.cost, mine))
    if isinstance(full, pa.Assignment):
        out = None if full.unassigned_cost is None else full.unassigned_cost[mine]
        return pa.Assignment(_rows(full.cost, mine), maximize=full.maximize, unassigned_cost=out)
    own = (mine.start <= full.source) & (full.source < mine.stop)
    return pa.Allocation(
        *(full.source[own] - mine.start, full.sink[own], full.gain[own]),
        *(full.supply[mine], full.cost),
        capacity=None if full.capacity is None else full.capacity[own],
        at_most=full.at_most[mine],
    )


def solved_in_shards(full, workers, seed=0, *, gather=False, **options):
    """The first worker's solution, after all have passed `verify` together."""

    def solve(team):
        shard = shard_of(full, team.rank, workers, seed)
        solution = engine.solve(shard, asked, team)
        engine.verify(shard, solution, team)
        return solution

    asked = Options(comm="world", sharded=True, **options)
    with mock.patch.object(tuning, "MEMORY_SHARE", tuning.MEMORY_SHARE if gather else -1):
        return run_on_threads(SOLO, workers, solve)


def check_shards(full, expected, seed, *, rel=1e-9, noise=0, **options):
    """`expected` is the solution of the unsharded problem."""
    if isinstance(full, pa.Assignment) and full.unassigned_cost is None:
        full = full if np.diff(full.cost.shape) >= 0 else None
    if full is not None:
        solution = solved_in_shards(full, 2 + seed % 5 // 4, seed, **options)
        assert solution.status == expected.status
        if expected.objective is not None:
            assert solution.objective == pytest.approx(expected.objective, rel=rel, abs=noise)

"""Sparse or small shards that the first worker solves alone."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linear_sum_assignment

import pyomo_auction as pa
from mpi_backend import engine
from mpi_backend.options import Options
from mpi_backend.pairs import gathering
from mpi_backend.team import SOLO
from mpi_backend.team.threads import run_on_threads
from tests.shards import solved_in_shards

COST = pa.generators.assignment(300, seed=1, kind="sparse", degree=6).cost
DENSE = np.full(COST.shape, np.inf)
DENSE[COST.tocoo().coords] = COST.data
OPTIMUM = DENSE[linear_sum_assignment(DENSE)].sum()


@pytest.mark.parametrize(
    ("memory", "options", "ranks_used"),
    [
        (2**30, {}, 1),
        (2**20, {}, 2),
        (2**30, {"asynchronous": False}, 2),
    ],
)
@pytest.mark.parametrize("cost", [COST, DENSE], ids=["sparse", "dense"])
def test_shards_are_gathered_if_they_fit(monkeypatch, cost, memory, options, ranks_used):
    monkeypatch.setattr(gathering, "memory_limit", lambda: memory)
    solution = solved_in_shards(pa.Assignment(cost), 2, seed=3, gather=True, **options)
    assert (solution.objective, solution.stats["ranks_used"]) == (OPTIMUM, ranks_used)
    assert (solution.stats["edges_held"] == cost.size) == (ranks_used == 1)


@pytest.mark.parametrize(("columns", "ranks_used"), [(40, 2), (41, 1), (80, 2)])
def test_nearly_square_shards_are_gathered_at_any_size(monkeypatch, columns, ranks_used):
    monkeypatch.setattr(gathering.tuning, "MAX_GATHERED_DENSE_PAIRS", 0)
    cost = np.random.default_rng(0).integers(0, 999, (40, columns))
    solution = solved_in_shards(pa.Assignment(cost), 2, seed=3, gather=True)
    assert solution.objective == cost[linear_sum_assignment(cost)].sum()
    assert solution.stats["ranks_used"] == ranks_used


def test_a_proof_numbers_the_rows_of_all_shards():
    cost = sparse.csr_array([[1, 0, 0], [0, 0, 1], [0, 0, 1]])
    solution = solved_in_shards(pa.Assignment(cost), 2, seed=1, gather=True)
    assert sorted(solution.proof.members["row"]) == [1, 2]


def test_a_limit_stops_all_workers():
    problem = pa.Transport(np.ones(300), np.ones(300), COST)
    assert solved_in_shards(problem, 2, gather=True, time_limit=0).status == "time_limit"


@pytest.mark.parametrize("form", [sparse.csr_array, np.asarray])
@pytest.mark.parametrize("mass", [None, 2**53 + 1])
def test_an_empty_shard_of_floats_leaves_integers_exact(form, mass):
    small = np.random.default_rng(0).integers(1, 99, (8, 8))

    def solve(team):
        cost = form(np.empty((0, 8)) if team.rank else small + 2**60)
        supply = [mass] * cost.shape[0]
        shard = pa.Transport(supply, [mass] * 8, cost) if mass else pa.Assignment(cost)
        solution = engine.solve(shard, Options(comm="world", sharded=True), team)
        engine.verify(shard, solution, team)
        return solution.objective

    optimum = int(small[linear_sum_assignment(small)].sum()) + 8 * 2**60
    assert run_on_threads(SOLO, 2, solve) == optimum * (mass or 1)

import itertools
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from scipy import sparse
from scipy.sparse import csgraph

import pyomo_auction as pa
from mpi_backend.monitor import Monitor
from mpi_backend.packing import tuning
from mpi_backend.packing.matrix import Subproblem, matrix_of
from mpi_backend.packing.standard import standard_form
from mpi_backend.packing.winners import annealing, presolve, tree
from mpi_backend.packing.winners.components import BidComponents
from mpi_backend.solution import Status
from tests.packing.cases import PRICES, auction, auctions, by_brute_force, by_highs, edited, solved


@given(auctions(goods=12, bids=13, integer=True))
def test_agrees_with_brute_force(problem):
    solution, optimum = solved(problem, rel_gap=0), by_brute_force(problem)
    assert solution.status == ("infeasible" if optimum is None else "optimal")
    assert optimum is None or solution.objective == pytest.approx(optimum, rel=1e-11)


@pytest.mark.parametrize("prices", PRICES)
@pytest.mark.parametrize("must_sell", [0, 10])
def test_agrees_with_highs(prices, must_sell):
    problem = auction(5, 30, 120, sizes=(3, 7), prices=prices, must_sell=must_sell)
    solution = solved(problem)
    assert solution.status == "optimal" and solution.x.dtype == np.int64
    assert solution.objective == pytest.approx(by_highs(problem), rel=2e-6)


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize(
    ("price", "bundles", "optimum"),
    [
        ([], [], 0),
        ([3, -1, 0], [[], [], []], 3),
        ([2, 2, 2], [[0, 0, 1], [1, 0], [0, 1]], 2),
        ([0, -4], [[0], [1]], 0),
        ([5], [[700]], 5),
        ([1e-6, 1e12, 2e-6], [[0], [1, 2], [2]], 1e12),
    ],
)
def test_odd_bids(price, bundles, optimum, integer):
    solution = solved(pa.Packing(price, bundles, integer=integer))
    assert solution.status == "optimal" and solution.objective == pytest.approx(optimum)


@pytest.mark.parametrize("price", [np.nan, np.inf, 1e200])
def test_unusable_prices_are_located(price):
    with pytest.raises(ValueError, match=r"price\[1\]"):
        pa.Packing([1, price], [[0], [0]])


def test_an_odd_cycle_has_no_partition_into_winners():
    problem = pa.Packing([1, 1, 1], [[0, 1], [1, 2], [2, 0]], exactly_one=[0, 1, 2])
    assert "accepted in full" in str(solved(problem).proof)
    assert solved(edited(problem, integer=False)).objective == pytest.approx(1.5)


def test_components_add_up():
    part = auction(7, 20, 50, sizes=(3, 6))
    problem = pa.Packing(np.tile(part.price, 40), sparse.block_diag([part.bundles] * 40))
    solution = solved(problem)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(40 * by_highs(part))


@given(auctions(goods=30, bids=25, integer=True))
def test_components_agree_with_scipy(problem):
    graph = sparse.block_array([[None, problem.bundles.T], [problem.bundles, None]])
    count, label = csgraph.connected_components(graph)
    ours = BidComponents(matrix_of(standard_form(problem)[0]))
    assert ours.count == count and [*ours.of_bid, *ours.of_good] == label.tolist()


def presolved(problem, protect):
    protected = np.full(len(problem.price), protect)
    return presolve.presolve(
        Subproblem.of(matrix_of(standard_form(problem)[0])), protected, mock.Mock()
    )


def test_pair_rows_merge_into_one_clique():
    pairs = list(itertools.combinations(range(9), 2))
    bundles = [[k for k, pair in enumerate(pairs) if bid in pair] for bid in range(9)]
    core, _ = presolved(pa.Packing(np.arange(1, 10), bundles), protect=True)
    assert core.matrix.degree.tolist() == [9]


def test_large_cliques_are_found_among_many_small_ones():
    groups, size = 12, 14
    first, second = np.triu_indices(groups * size, 1)
    chance = np.random.default_rng(0).random(len(first))
    ends = np.column_stack([first, second])[(first // size == second // size) | (chance < 0.2)]
    rows = np.ones(ends.size), ends.ravel(), np.arange(0, ends.size + 1, 2)
    core, _ = presolved(pa.Packing(np.ones(groups * size), sparse.csr_array(rows)), protect=True)
    assert np.count_nonzero(core.matrix.degree >= size) == groups


def test_dominated_bids_go():
    core, certain = presolved(pa.Packing([5, 4, 3], [[0], [0, 1], [1]]), protect=False)
    assert len(core.bids) == 0 and certain.tolist() == [0, 2]


def test_annealing_alone_finds_the_optimum():
    problem = auction(8, 30, 100)
    matrix = matrix_of(standard_form(problem)[0])
    chain = annealing.start_chain(annealing.conflict_graph(matrix), matrix.price, matrix.price)
    log_uniform = np.log(np.random.default_rng(0).random(5000, np.float32))
    annealing.anneal(chain, log_uniform, 1, 1.0, 0.2, 30_000_000)
    assert (problem.bundles @ chain.best.astype(int)).max() == 1
    assert problem.price[chain.best].sum() == pytest.approx(by_highs(problem))


@pytest.mark.parametrize("step", ["_merge_cliques", "_drop_dominated", "_explore"])
def test_no_long_step_starts_once_time_is_up(monkeypatch, step):
    calls = []

    def watch(module, name):
        kernel = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given: calls.append(name) or kernel(*given))

    watch(presolve, "_merge_cliques")
    watch(presolve, "_drop_dominated")
    watch(tree, "_explore")
    monkeypatch.setattr(tuning, "TURN_WORK", 1)
    monkeypatch.setattr(
        Monitor, "local_stop", lambda _: Status.TIME_LIMIT if step in calls else None
    )
    part = auction(9, 40, 120, sizes=(3, 7))
    solution = pa.solve(pa.Packing(np.tile(part.price, 3), sparse.block_diag([part.bundles] * 3)))
    assert solution.status == "time_limit" and calls.index(step) == len(calls) - 1
    assert solution.objective - 1e-9 <= 3 * by_highs(part) <= solution.bound


def test_depth_first_search_when_memory_is_short(monkeypatch):
    monkeypatch.setattr(tuning, "OPEN_NODES", 2)
    problem = auction(9, 40, 120, sizes=(3, 7))
    assert solved(problem).objective == pytest.approx(by_highs(problem))


@pytest.fixture(scope="module")
def hard():
    return auction(4, 150, 900, sizes=(4, 12))


@pytest.mark.parametrize("limit", [{"time_limit": 0}, {"iteration_limit": 3000}])
def test_a_limit_gives_winners_and_a_gap(hard, limit):
    solution = solved(hard, **limit)
    assert solution.status in limit
    assert 0 < solution.objective < solution.bound


def test_a_solve_can_be_repeated_and_continued(hard):
    first, second = (pa.solve(hard, iteration_limit=3000, seed=3, finish="none") for _ in range(2))
    assert np.array_equal(first.x, second.x) and first.bound == second.bound
    assert solved(hard, warm_start=first, time_limit=0).objective >= first.objective


@pytest.mark.parametrize("gap", [{"rel_gap": 0.05}, {"abs_gap": 2.0}])
def test_a_loose_gap_still_has_a_true_bound(gap):
    problem = auction(9, 40, 120, sizes=(3, 7))
    solution = solved(problem, **gap)
    assert solution.status == "optimal"
    assert solution.objective - 1e-9 <= by_highs(problem) <= solution.bound + 1e-9


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("delorme_spp/pb_100rnd0100.dat", 372), ("cats_public/arbitrary-100-100-0000.txt", 4812.372)],
)
def test_published_optima(data, name, optimum):
    solution = solved(pa.read(data / name))
    assert solution.status == "optimal" and solution.objective == pytest.approx(optimum)

import dataclasses
import os
import platform
import signal
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import pyomo_auction as pa
from mpi_backend.jit import compiler
from mpi_backend.pairs import scan
from mpi_backend.pairs.bidders import Bidders
from mpi_backend.pairs.ownership import OwnedRows
from tests.flow.cases import check_assignment

INF = np.inf


def solved(cost, **keywords):
    problem = pa.Assignment(cost, **keywords)
    solution = pa.solve(problem, method="auction")
    pa.verify(problem, solution)
    return solution


def scipy_optimum(cost, maximize=False):
    return cost[linear_sum_assignment(cost, maximize)].sum()


@settings(max_examples=300)
@given(st.integers(0, 2**32))
def test_awkward_problems_match_exact_arithmetic(seed):
    check_assignment(seed)


@pytest.mark.parametrize(
    ("cost", "optimum"),
    [
        ([[INF, 4, INF], [INF, 2, INF], [7, INF, 1]], None),
        ([[3, INF], [5, INF]], None),
        ([[INF, INF], [1, 2]], None),
        ([[INF, 9, 6], [5, INF, 4]], 11),
        ([[6], [2], [8], [2.5]], 2),
        ([[4e-11, 1e-11], [2e-11, 7e-11]], 3e-11),
        ([[0.25, 1e18, 1e18], [1e18, 0.5, 0.125], [1e18, 0.0625, 0.75]], 0.4375),
        ([[0.001, 1e32], [0.002, 1e32]], 1e32),
        ([[-50.5, 1e6, 3], [-20, 1e6, -7.25], [1e6, 1e6, 1e6]], 999942.25),
        ([[2**62, 2**62 + 1], [2**62 + 1, 2**62 + 3]], 2**63 + 2),
        ([[-1e32, 1.5], [2.25, INF]], 3.75),
        (np.zeros((0, 3)), 0),
        (np.zeros((3, 0)), 0),
    ],
)
def test_hard_cases(cost, optimum):
    solution = solved(cost)
    assert solution.status == ("infeasible" if optimum is None else "optimal")
    assert solution.objective == (pytest.approx(optimum, rel=1e-15, abs=0) if optimum else optimum)
    assert not isinstance(optimum, int) or solution.objective == optimum


@pytest.mark.parametrize("shape", [(400, 400), (300, 310), (60, 900), (500, 200)])
@pytest.mark.parametrize("kind", ["ties", "plane", "product", "float"])
def test_families_match_scipy_and_give_duals(kind, shape):
    rng = np.random.default_rng(1)
    cost = {
        "ties": rng.integers(0, 8, shape) * 1.0,
        "plane": cdist(rng.random((shape[0], 2)), rng.random((shape[1], 2))),
        "product": np.outer(*map(np.arange, shape)) * 1.0,
        "float": rng.normal(size=shape),
    }[kind]
    for sign in (1, -1):
        solution = solved(cost, maximize=sign < 0)
        assert solution.objective == pytest.approx(scipy_optimum(cost, sign < 0), rel=1e-12)
        assert (sign * (cost - solution.source_prices[:, None] - solution.prices)).min() > -1e-12
        duals = solution.source_prices.sum() + solution.prices.sum()
        assert duals == pytest.approx(solution.objective, rel=1e-10)


@pytest.mark.parametrize("form", ["integers", "tall", "strided", "reversed", "repeated", "packed"])
def test_large_matrices_are_read_in_place_in_any_form(form):
    cost = np.random.default_rng(9).integers(0, 10**6, (600, 1200))
    cost = {
        "integers": cost[:, :600].copy(),
        "tall": 1.0 * cost[:, :590],
        "strided": (1.0 * cost)[:, ::2],
        "reversed": cost[::-1, ::-2],
        "repeated": np.broadcast_to(cost[:, :1], (600, 600)),
        "packed": np.rec.fromarrays([cost % 2 == 0, cost])["f1"],
    }[form]
    assert solved(cost).objective == scipy_optimum(cost)


@pytest.mark.parametrize("forbidden", [0, 0.98])
def test_coarse_phases_that_sample_the_rows_end_at_the_optimum(forbidden):
    rng = np.random.default_rng(10)
    cost = cdist(rng.random((1200, 2)), rng.random((1200, 2)) + 3, "sqeuclidean")
    cost[:100][rng.random((100, 1200)) < forbidden] = INF
    assert solved(cost).objective == pytest.approx(scipy_optimum(cost), rel=1e-12)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 instructions")
def test_the_row_scan_compiles_to_vector_instructions():
    # Code from the cache cannot be inspected, so compile it afresh.
    fresh, row = compiler._dispatcher(scan._fill_cells), np.arange(80.0)
    fresh(scan._PricedRow(row, np.empty(0, np.int32), 1.0, row), np.empty(200), 0, 40)
    assert "minpd" in fresh.inspect_asm(fresh.signatures[0])


def test_a_near_square_problem_needs_the_reverse_auction():
    rng = np.random.default_rng(2)
    assert solved(cdist(rng.random((300, 2)), rng.random((305, 2)))).stats["reverse_bids"] > 0


@pytest.mark.parametrize(("dimensions", "metric"), [(2, "euclidean"), (9, "sqeuclidean")])
def test_point_sets_match_their_matrix(dimensions, metric):
    rng = np.random.default_rng(3)
    for shape, maximize in (((300, 300), False), ((200, 215), False), ((90, 40), True)):
        here, there = (rng.random((size, dimensions)) for size in shape)
        solution = solved(pa.Distances(here, there, metric), maximize=maximize)
        optimum = scipy_optimum(cdist(here, there, metric), maximize)
        assert solution.objective == pytest.approx(optimum, rel=1e-12)


@pytest.mark.parametrize("places", [1, 3, 12])
@pytest.mark.parametrize("maximize", [False, True])
def test_points_that_coincide(places, maximize):
    here, there = np.random.default_rng(places).integers(0, places, (2, 700, 2))
    optimum = scipy_optimum(cdist(here[:600], there, "sqeuclidean"), maximize)
    cost = pa.Distances(here[:600], there, "sqeuclidean")
    assert solved(cost, maximize=maximize).objective == optimum


def awkward_families():
    rng, index = np.random.default_rng(11), np.arange(500)
    forced = rng.integers(0, 1000, (500, 500)) * 1.0
    forced[:5, 4:] = 2.0**44
    band = [rng.random(size) + 1 for size in (500, 499, 499)]
    return {
        "triangular": np.where(index[:, None] <= index, rng.random((500, 500)), INF),
        "a big-M that must be used": forced,
        "points on a line": np.abs(rng.random(500)[:, None] - rng.random(500)),
        "all rows alike": np.tile(rng.random(500), (500, 1)),
        "a chain": (lambda c: np.where(c > 0, c, INF))(sparse.diags(band, [0, 1, -1]).toarray()),
    }


@pytest.mark.parametrize("family", awkward_families())
def test_families_that_invite_a_price_war(family):
    cost = awkward_families()[family]
    solution = solved(cost)
    assert solution.objective == pytest.approx(scipy_optimum(cost), rel=1e-14)
    assert solution.stats["bids"] < 600 * len(cost)


def test_rows_with_huge_offsets_end():
    cost = np.random.default_rng(8).random((300, 300))
    cost[:150] += 1e13
    solution = pa.solve(pa.Assignment(cost), iteration_limit=2000)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(scipy_optimum(cost), rel=1e-12)


def test_rows_without_any_column_stay_out():
    assert solved(np.zeros((3, 0)), unassigned_cost=2).objective == 6


def test_repeated_narrow_entries_add_up():
    assert solved(sparse.coo_array((np.int8([100, 100]), ([0, 0], [0, 0])))).objective == 200


def test_a_stored_zero_is_allowed():
    cost = sparse.csr_array(([0.0, 5.0, 1.0], ([0, 1, 1], [0, 1, 0])))
    assert solved(cost).x.tolist() == [0, 1]


def test_a_large_infeasible_pattern_names_the_rows_that_compete():
    cost = np.random.default_rng(4).random((600, 600))
    cost[:200, 199:] = INF
    proof = solved(cost).proof
    assert proof.names("row") == list(range(200))
    assert proof.names("column") == list(range(199))


def test_feasibility_is_settled_in_few_scans_where_all_rows_want_the_same_columns(monkeypatch):
    cost = np.outer(np.arange(1.0, 601), np.arange(1.0, 601))
    cost[:, 0] = INF
    scans, rescan = [], OwnedRows.rescan
    monkeypatch.setattr(OwnedRows, "rescan", lambda *given: scans.append(rescan(*given)))
    assert solved(cost).status == "infeasible"
    assert len(scans) < 15


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        ([[1, 2], [np.nan, 3]], r"cost\[1, 0\] = nan"),
        ([[1, -INF]], r"cost\[0, 1\] = -inf"),
        (sparse.csr_array([[0, 1], [np.nan, 2]]), r"cost\[1, 0\] = nan"),
        ([1, 2], "matrix"),
        ([[1, 2], [3]], "not an array"),
        ([[2**70, 1]], "overflows"),
        ([["a"]], "real numbers"),
    ],
)
def test_bad_data_says_where(cost, message):
    with pytest.raises(ValueError, match=message):
        pa.Assignment(cost)


@pytest.mark.parametrize(
    "cost", [[1, 2], [[np.nan]], [[-INF, 1]], [[1, INF], [2, INF]], [["a"]], np.array([[1j]])]
)
def test_linear_sum_assignment_raises_as_scipy_does(cost):
    with pytest.raises((ValueError, TypeError)) as theirs:
        linear_sum_assignment(cost)
    with pytest.raises(theirs.type) as ours:
        pa.linear_sum_assignment(cost)
    assert str(ours.value)[:20] == str(theirs.value)[:20]


@pytest.mark.parametrize("shape", [(0, 0), (2, 0), (5, 3), (3, 5)])
def test_linear_sum_assignment_answers_as_scipy_does(shape):
    cost = np.random.default_rng(5).random(shape)
    for ours, theirs in zip(
        pa.linear_sum_assignment(cost, True), linear_sum_assignment(cost, True), strict=True
    ):
        np.testing.assert_array_equal(ours, theirs, strict=True)


def test_a_dense_matrix_is_neither_copied_nor_changed():
    cost = np.random.default_rng(6).random((1500, 1500))
    before = cost.copy()
    solved(cost)
    tracemalloc.start()
    solved(cost)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < cost.nbytes / 4
    assert np.array_equal(cost, before)
    assert cost.flags.writeable


def test_a_warm_start_saves_bids_and_is_never_trusted():
    rng = np.random.default_rng(7)
    cost = cdist(rng.random((500, 2)), rng.random((500, 2)))
    first = solved(cost)
    edited = cost * np.where(rng.random(cost.shape) < 0.01, rng.uniform(0.9, 1.1, cost.shape), 1)
    warm = pa.solve(pa.Assignment(edited), warm_start=first, method="auction")
    assert warm.objective == pytest.approx(scipy_optimum(edited), rel=1e-12)
    assert warm.stats["bids"] < first.stats["bids"] / 2
    junk = dataclasses.replace(first, x=np.zeros(500, int), prices=rng.normal(0, 1e9, 500))
    assert pa.solve(pa.Assignment(edited), warm_start=junk).objective == warm.objective
    with pytest.raises(ValueError, match="warm_start"):
        pa.solve(pa.Assignment(cost[:9, :9]), warm_start=first)


def test_limits_and_ctrl_c_give_a_status_and_a_valid_bound(monkeypatch):
    problem = pa.Assignment(np.outer(np.arange(200.0), np.arange(200.0)))
    assert pa.solve(problem, time_limit=0).status == "time_limit"
    rounds = pa.solve(problem, method="auction").stats["iterations"]
    early = pa.solve(problem, iteration_limit=rounds - 1)
    assert early.status == "iteration_limit"
    assert early.bound <= 198 * 199 * 200 / 6 <= early.objective
    pa.verify(problem, early)
    monkeypatch.setattr(Bidders, "tally", lambda _: os.kill(os.getpid(), signal.SIGINT))
    assert pa.solve(problem, iteration_limit=9).status == "interrupted"
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_ctrl_c_too_late_for_the_status_is_not_lost(monkeypatch):
    monkeypatch.setattr(Bidders, "stats", lambda _: os.kill(os.getpid(), signal.SIGINT) or {})
    with pytest.raises(KeyboardInterrupt):
        pa.solve(pa.Assignment([[1]]), method="auction")

"""`linear_sum_assignment` and its batches, against SciPy and exact brute force."""

import itertools
from fractions import Fraction
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import pyomo_auction as pa
from mpi_backend.assignment import tuning
from mpi_backend.jit import policy
from pyomo_auction import matrices

HUGE = np.finfo(float).max
KINDS = {
    "uniform": lambda rng, shape: rng.random(shape),
    "normal": lambda rng, shape: rng.normal(size=shape),
    "tenths": lambda rng, shape: rng.integers(0, 10, shape) / 10,
    "sums": lambda rng, shape: rng.random((shape[0], 1)) + rng.random(shape[1]),
    "big-M": lambda rng, shape: np.where(rng.random(shape) < 0.6, 1e18, rng.random(shape)),
    "largest": lambda rng, shape: np.where(rng.random(shape) < 0.6, HUGE, rng.random(shape)),
    "wide": lambda rng, shape: (rng.random(shape) - 0.5) * 2 * HUGE,
    "graded": lambda rng, shape: (
        rng.choice([-1, 1], shape) * 10.0 ** rng.integers(-323, 308, shape)
    ),
    "subnormal": lambda rng, shape: rng.integers(-9, 9, shape) * 5e-324,
    "int64": lambda rng, shape: 2**62 + rng.integers(0, 5, shape),
    "uint64": lambda rng, shape: rng.integers(2**63 - 3, 2**63 + 3, shape, np.uint64),
    "bool": lambda rng, shape: rng.random(shape) < 0.5,
    "float32": lambda rng, shape: rng.random(shape, np.float32),
}


def exact_total(cost, rows, columns):
    return sum(map(Fraction, cost[rows, columns].tolist()))


def exact_optimum(cost, maximize):
    cost = cost.T if len(cost) > cost.shape[1] else cost
    rows = list(range(len(cost)))
    choices = itertools.permutations(range(cost.shape[1]), len(cost))
    return (max if maximize else min)(exact_total(cost, rows, list(each)) for each in choices)


def check_exact(seed, kind, maximize):
    rng = np.random.default_rng(seed)
    cost = KINDS[kind](rng, tuple(rng.integers(1, 6, 2)))
    rows, columns = pa.linear_sum_assignment(cost, maximize)
    assert len(set(columns)) == min(cost.shape) and (np.diff(rows) > 0).all()
    assert exact_total(cost, rows, columns) == exact_optimum(cost, maximize)


@settings(max_examples=400)
@given(st.integers(0, 10**6), st.sampled_from(list(KINDS)), st.booleans())
def test_is_optimal_in_exact_arithmetic(seed, kind, maximize):
    check_exact(seed, kind, maximize)


@given(st.integers(0, 10**6), st.sampled_from(list(KINDS)), st.booleans())
def test_is_so_in_plain_python(seed, kind, maximize):
    with policy.interpreted(), mock.patch.object(matrices._match, "unchecked", matrices._match):
        check_exact(seed, kind, maximize)


@pytest.mark.parametrize("kind", KINDS)
def test_is_so_by_the_route_of_large_matrices(kind, monkeypatch):
    for module in (tuning, matrices):
        monkeypatch.setattr(module, "MOST_HUNGARIAN_ENTRIES", 0)
    for seed in range(12):
        check_exact(seed, kind, seed % 2 == 0)


@pytest.mark.parametrize("kind", ["uniform", "tenths", "big-M"])
@pytest.mark.parametrize("shape", [(40, 40), (25, 90), (130, 60), (700, 700), (1100, 450)])
def test_is_never_worse_than_scipy(kind, shape):
    cost = KINDS[kind](np.random.default_rng(1), shape)
    cost[0], cost[1::2, 1::3] = cost.max(), np.inf
    ours, theirs = pa.linear_sum_assignment(cost), optimize.linear_sum_assignment(cost)
    assert len(set(ours[1])) == min(shape)
    assert exact_total(cost, *ours) <= exact_total(cost, *theirs)


@pytest.mark.parametrize("shape", [(20, 20), (9, 30), (30, 9), (700, 701), (0, 3), (0, 0), (4, 0)])
def test_a_constant_matrix_gives_the_identity(shape):
    for part in pa.linear_sum_assignment(np.full(shape, 0.1)):
        assert part.dtype == np.int64 and part.tolist() == list(range(min(shape)))


@pytest.mark.parametrize(
    "given",
    [
        pd.DataFrame([[1, 2], [3, 1]], dtype="Int64"),
        pd.DataFrame({"a": [1.5, 2], "b": [True, False]}),
        np.array([[1, 2], [3, 1]], object),
        np.array([[1, 2], [3, 1]], ">f8"),
        np.array([[1, 2], [3, 1]], np.float16),
        np.array([[1, 2], [3, 1]], np.longdouble),
        np.array([[1, 2], [3, 1]], complex),
        np.array([["1", "2"]]),
        np.ma.masked_equal([[1, 2], [3, 1]], 1),
        np.broadcast_to([3.0, 1, 2], (1, 3)),
        np.arange(12.0).reshape(3, 4)[::-1, ::2] ** 2,
        [[Fraction(1, 3), 1], [2, 10**30]],
        [["1", "2"]],
        [["a"]],
        [[None]],
        [[1j]],
        [[1, 2], [3]],
        [[]],
        [],
        3.0,
        np.zeros((1, 1, 1)),
        [[np.nan]],
        [[1, -np.inf]],
        [[1, np.inf], [2, np.inf]],
    ],
    ids=lambda given: type(given).__name__,
)
def test_takes_and_refuses_what_scipy_does(given):
    try:
        expected = optimize.linear_sum_assignment(given)
    except (TypeError, ValueError) as error:
        with pytest.raises(type(error)):
            pa.linear_sum_assignment(given)
    else:
        assert np.array_equal(pa.linear_sum_assignment(given), expected)


@pytest.mark.parametrize("threads", [None, 1, 3])
@pytest.mark.parametrize("shape", [(300, 12, 17), (2, 5, 3), (0, 4, 4), (3, 0, 2)])
def test_a_stack_is_solved_matrix_by_matrix(shape, threads):
    costs = np.random.default_rng(0).random(shape)
    rows, columns = pa.linear_sum_assignment_batch(costs, True, threads=threads)
    assert rows.shape == columns.shape == (shape[0], min(shape[1:]))
    for cost, *ours in zip(costs, rows, columns, strict=True):
        assert np.array_equal(ours, optimize.linear_sum_assignment(cost, True))


@pytest.mark.parametrize("threads", [1, 2])
def test_a_list_may_hold_any_matrices(threads):
    rng = np.random.default_rng(0)
    costs = [rng.random(rng.integers(0, 9, 2)) for _ in range(40)] + [[[4, 1], [2, 6]]]
    rows, columns = pa.linear_sum_assignment_batch(costs, threads=threads)
    for cost, *ours in zip(costs, rows, columns, strict=True):
        assert np.array_equal(ours, optimize.linear_sum_assignment(cost))
    assert pa.linear_sum_assignment_batch([], threads=threads) == ([], [])


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(("entry", "words"), [(np.nan, "invalid"), (np.inf, "infeasible")])
def test_an_error_names_its_matrix(entry, words, threads):
    costs = np.ones((9, 3, 3))
    costs[7, 1] = costs[8, 0] = entry
    for batch in (costs, list(costs)):
        with pytest.raises(ValueError, match=f"matrix 7 of the batch: .*{words}"):
            pa.linear_sum_assignment_batch(batch, threads=threads)
    with pytest.raises(ValueError, match="matrix 1 of the batch: expected a matrix"):
        pa.linear_sum_assignment_batch([[[1]], [1]])
    with pytest.raises(ValueError, match="3-D array"):
        pa.linear_sum_assignment_batch(np.ones((2, 2)))


def test_ranks_deal_out_a_batch(launch):
    launch(
        2,
        """
        import numpy as np, pytest, pyomo_auction as pa
        from mpi4py import MPI
        costs = np.random.default_rng(0).random((7, 4, 6))
        for batch in (costs, [costs[0], costs[1].T, costs[2, :2]], costs[:1]):
            together = pa.linear_sum_assignment_batch(batch, comm="world")
            alone = pa.linear_sum_assignment_batch(batch)
            assert all(map(np.array_equal, [*together[0], *together[1]], [*alone[0], *alone[1]]))
        with pytest.raises(pa.TeamError, match="different batches"):
            pa.linear_sum_assignment_batch(costs + MPI.COMM_WORLD.rank, comm="world")
        costs[6, 0, 0] = np.nan
        with pytest.raises(ValueError, match="matrix 6 of the batch"):
            pa.linear_sum_assignment_batch(costs, comm="world")
        """,
    )

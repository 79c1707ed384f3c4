"""Forward and reverse bids in turns, and the forward auction that takes over if they stall."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linear_sum_assignment

import pyomo_auction as pa
from mpi_backend.assignment import tuning
from mpi_backend.assignment.alternating import AlternatingAuction
from mpi_backend.jit.policy import interpreted
from tests.assignment.test_kernels import stopped_at
from tests.flow.test_solving import solved

COSTS = {
    "integers": lambda cost: cost,
    "ties": lambda cost: cost % 4,
    "negative fractions": lambda cost: -cost / 7,
    "many magnitudes": lambda cost: np.exp(cost / 5e4),
    "big-M": lambda cost: np.where(cost % 3, cost, 1e12),
}


def scattered(size, degree, seed=0):
    return pa.generators.assignment(size, seed=seed, kind="sparse", max_cost=10**6, degree=degree)


def optimum(matrix, maximize=False):
    pairs, dense = matrix.tocoo(), np.full(matrix.shape, -np.inf if maximize else np.inf)
    dense[pairs.coords] = pairs.data
    return dense[linear_sum_assignment(dense, maximize)].sum()


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("degree", [2, 8, 40])
@pytest.mark.parametrize("kind", COSTS)
def test_answers_match_scipy(kind, degree, maximize, monkeypatch):
    monkeypatch.setattr(tuning, "PAIRS_PER_CALL", 500)
    cost = scattered(300, degree).cost.copy()
    cost.data = COSTS[kind](cost.data)
    solution = solved(pa.Assignment(cost, maximize=maximize), method="auction")
    assert solution.objective == pytest.approx(optimum(cost, maximize), rel=1e-12)
    assert solution.stats["reverse_bids"] > 0 or kind == "ties"


def test_it_takes_under_half_the_bids_of_the_forward_auction(monkeypatch):
    problem = scattered(5000, 16)
    both = solved(problem)
    monkeypatch.setattr(tuning, "MAX_ALTERNATING_ROW", 0)
    forward = solved(problem)
    assert both.objective == forward.objective
    assert 2 * both.stats["bids"] < forward.stats["bids"]


@pytest.mark.parametrize("phases", [0, 1])
def test_the_forward_auction_goes_on_after_any_phase(phases, monkeypatch):
    problem, run_phase = scattered(600, 30), AlternatingAuction.run_phase

    def stalling(self, schedule, monitor):
        return schedule.phases < phases and run_phase(self, schedule, monitor)

    monkeypatch.setattr(AlternatingAuction, "run_phase", stalling)
    assert solved(problem).objective == optimum(problem.cost)


def test_it_ends_where_every_line_has_a_pair_but_no_matching_exists():
    short = sparse.csr_array([[1, 0, 0], [2, 0, 0], [3, 4, 5]])
    cost = sparse.block_diag((short, scattered(600, 8).cost), "csr")
    assert solved(pa.Assignment(cost)).status == "infeasible"


def test_plain_python_agrees_and_every_stop_verifies():
    problem, look = scattered(60, 5), 0
    while (solution := stopped_at(look, problem)).status == "time_limit":
        pa.verify(problem, solution)
        look += 1
    with interpreted():
        plain = solved(problem, method="auction")
    assert look > 3 and plain.stats["bids"] == solution.stats["bids"]
    assert np.array_equal(plain.prices, solution.prices)


@pytest.mark.parametrize("other_seed", [0, 1])
def test_a_warm_start_from_like_or_unlike_costs(other_seed):
    problem, earlier = scattered(600, 8), scattered(600, 8, other_seed).cost.copy()
    earlier.data = earlier.data + 10**4 * (earlier.data % 50 == 0)
    warm = solved(problem, warm_start=solved(pa.Assignment(earlier)))
    assert warm.objective == optimum(problem.cost)
    assert other_seed or 2 * warm.stats["bids"] < solved(problem).stats["bids"]

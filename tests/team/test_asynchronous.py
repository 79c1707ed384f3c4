"""The asynchronous auction, on threads."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import pyomo_auction as pa
from mpi_backend.assignment import asynchronous, tuning
from mpi_backend.assignment.auction import AssignmentAuction
from mpi_backend.assignment.sides import choose_sides
from mpi_backend.pairs.schedule import EpsilonSchedule
from mpi_backend.team import SOLO
from mpi_backend.team.threads import run_on_threads
from tests.flow.cases import check_assignment


@pytest.mark.parametrize("seed", range(24))
def test_threads_that_share_their_logs_find_the_optimum(seed):
    check_assignment(seed, most=60, threads=2 + seed % 2, asynchronous=True)


def test_a_bid_that_rounding_would_swallow_still_raises_the_price():
    auction = AssignmentAuction(
        choose_sides(pa.Assignment([[0.0, 0.0], [0.0, 0.0]]), SOLO, sharded=False)
    )
    auction.persons.price[:] = 1e17
    auction.rows.rescan(auction.lists, np.arange(2), auction.persons.price)
    auction.bidders.line_up(np.arange(2))
    auction.bid(EpsilonSchedule(1e-3, 100))
    assert (auction.persons.price > 1e17).all()


def test_a_warm_start_from_huge_prices():
    rng = np.random.default_rng(7)
    for _ in range(30):
        earlier, cost = rng.random((2, 12, 12)) + 1e13 * np.eye(12)[0]
        start = pa.solve(pa.Assignment(earlier))
        solution = pa.solve(pa.Assignment(cost), warm_start=start, threads=2, asynchronous=True)
        pa.verify(pa.Assignment(cost), solution)
        assert solution.objective == pytest.approx(cost[linear_sum_assignment(cost)].sum())


def test_threads_go_on_in_rounds_if_their_logs_cannot_be_shared(monkeypatch):
    monkeypatch.setattr(
        SOLO, "shared", lambda shape, kind: np.zeros(1) if shape == (1,) else None, raising=False
    )
    cost = np.outer(np.arange(30.0), np.arange(30.0))
    solution = pa.solve(pa.Assignment(cost), threads=2, asynchronous=True)
    assert solution.objective == 29 * 30 * 28 // 6


def test_a_thread_that_leaves_early_is_an_error_and_no_hang():
    with pytest.raises(pa.TeamError, match="out of step"):
        run_on_threads(SOLO, 2, lambda team: team.rank or team.sum(1))


def test_workers_that_keep_each_other_waiting_go_back_to_rounds(monkeypatch):
    cost = np.outer(np.arange(200.0), np.arange(200.0))
    sessions, bid = [], asynchronous.AsynchronousBidding.bid
    monkeypatch.setattr(tuning, "MAX_LAG_SECONDS", -1.0)
    monkeypatch.setattr(
        asynchronous.AsynchronousBidding, "bid", lambda self: sessions.append(bid(self))
    )
    solution = pa.solve(pa.Assignment(cost), threads=2, asynchronous=True)
    assert (solution.objective, len(sessions)) == (199 * 200 * 198 // 6, 2)


def test_the_synchronous_auction_repeats_its_prices():
    problem = pa.generators.assignment(600, kind="geometric")
    first, second = (
        pa.solve(problem, threads=2, asynchronous=False, method="auction") for _ in range(2)
    )
    assert np.array_equal(first.prices, second.prices)

"""The asynchronous auction over a network that delays and reorders its messages."""

import random
import threading
import time

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import pyomo_auction as pa
from mpi_backend.assignment import asynchronous, driver, tuning
from mpi_backend.assignment.auction import AssignmentAuction
from mpi_backend.assignment.sides import choose_sides
from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.pairs.schedule import EpsilonSchedule
from mpi_backend.team import SOLO, Team
from mpi_backend.team.mailbox import Mailbox
from mpi_backend.team.threads import run_on_threads
from tests.flow.cases import check_assignment


class Unruly(Team):
    """Each poll delivers a random few of the messages under way."""

    def __init__(self, team, under_way, seed):
        self.rank, self.size, self.gather = team.rank, team.size, team.gather
        self.under_way, self.random = under_way, random.Random(seed * 100 + team.rank)

    def post(self, array):
        for other in set(range(self.size)) - {self.rank}:
            self.under_way[other].append((self.rank, array.copy()))

    def poll(self):
        mine = self.under_way[self.rank]
        count = min(len(mine), self.random.choice([0, 0, 0, 1, 3]))
        return [mine.pop(self.random.randrange(len(mine))) for _ in range(count)]


def on_unruly_team(size, seed, work):
    under_way = [[] for _ in range(size)]
    return run_on_threads(SOLO, size, lambda team: work(Unruly(team, under_way, seed)))


@pytest.mark.parametrize("seed", range(8))
def test_late_and_reordered_bids_give_the_optimum(seed):
    rng = np.random.default_rng(seed)
    cost = rng.integers(0, [5, 1000][seed % 2], (40, 40 + seed // 4)).astype(float)
    problem, options = pa.Assignment(cost), Options(asynchronous=True)

    def work(team):
        monitor = Monitor(team, options, time.monotonic(), threading.Event())
        return driver.solve(problem, options, team, monitor)

    solution = on_unruly_team(3, seed, work)
    pa.verify(problem, solution)
    assert solution.objective == cost[linear_sum_assignment(cost)].sum()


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


@pytest.mark.parametrize("seed", range(10))
def test_the_end_is_not_declared_while_a_message_is_under_way(seed):
    def work(team):
        """A count passes round the workers, each of whom rests in between."""
        mailbox, last = Mailbox(team, session=0), 0
        if team.rank == 0:
            mailbox.send(np.array([1.0]))
        while True:
            for _, (count,) in mailbox.receive():
                last = max(last, count)
                if count % team.size == team.rank and count < 12:
                    last = count + 1
                    mailbox.send(np.array([last]))
            if mailbox.rest():
                return team.min(last)

    assert on_unruly_team(3, seed, work) == 12

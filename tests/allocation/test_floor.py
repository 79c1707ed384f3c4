"""Members that bid in one market at once, and markets in the order of their trees."""

from functools import partial

import numpy as np
import pytest

import pyomo_auction as pa
from mpi_backend.allocation import floor, locality
from mpi_backend.allocation.curves import Curves
from mpi_backend.allocation.kernels import Book, open_phase, run_bids
from mpi_backend.allocation.reverse import Buyers, run_reverse_bids
from mpi_backend.allocation.shard import Layout
from mpi_backend.allocation.shortlist import ShortList
from mpi_backend.team import SOLO
from mpi_backend.team.threads import run_on_threads
from tests.allocation.instances import random_problem
from tests.allocation.test_auction import assert_slackness


@pytest.mark.parametrize("seed", range(20))
def test_awkward_problems(seed, monkeypatch):
    problem = random_problem(seed, orders=4 * (seed % 2), size=12)[0]
    alone = pa.solve(problem)
    monkeypatch.setattr(locality, "MANY_NODES", 0)
    monkeypatch.setattr(floor, "_BIDS_BETWEEN_LOOKS", 3)
    together = pa.solve(problem, threads=2 + seed % 2, asynchronous=True)
    pa.verify(problem, together)
    assert together.status == alone.status
    assert together.objective == pytest.approx(alone.objective, rel=2e-6, abs=1e-9)


def test_bids_made_at_once_keep_the_invariants():
    problem, epsilon = pa.generators.search(200, 200, 4), 0.002

    def work(team):
        curves, arcs = Curves.of(problem.cost), ShortList(Layout(problem).shard, SOLO)
        arcs.open(curves.levels(np.zeros(200)), 1.0, np.ones(problem.edges))
        market, trading = arcs.market, floor.Floor(team)
        market.flow[:] = 0
        market.level[::2] -= 20
        book, bids = Book.empty(market), 0
        open_phase(market, curves, book, epsilon, 0.0)
        with trading.sharing(market, book) as (shared, book):
            bid = partial(run_bids, shared, curves, book, epsilon, 1e-13)
            while book.bidders.waiting:
                bids += trading.serve(book.bidders, bid, 10**6)
        assert np.bincount(market.source, market.flow) == pytest.approx(market.supply, rel=1e-9)
        with trading.sharing(market, Buyers.of(market)) as (shared, buyers):
            bid = partial(run_reverse_bids, shared, curves, buyers, epsilon)
            while buyers.bidders.waiting:
                bids += trading.serve(buyers.bidders, bid, 10**6)
        assert_slackness(market, curves, 2 * epsilon, epsilon)
        return bids

    assert run_on_threads(SOLO, 2, work) > 100_000

"""Workers that bid in one market at once, and markets in the order of their trees."""

from functools import partial

import numpy as np
import pytest

import pyomo_auction as pa
from mpi_backend.allocation import tuning
from mpi_backend.allocation.kernels import ForwardAuction, run_bids
from mpi_backend.allocation.reverse import ReverseAuction, run_reverse_bids
from mpi_backend.allocation.shard import SourcePartition
from mpi_backend.allocation.sharing import SharedMarket
from mpi_backend.allocation.shortlist import ArcShortlist
from mpi_backend.convex.curves import Curves
from mpi_backend.team import SOLO
from mpi_backend.team.threads import run_on_threads
from tests.allocation.instances import random_problem
from tests.allocation.test_auction import assert_slackness


@pytest.mark.parametrize("seed", range(20))
def test_awkward_problems(seed, monkeypatch):
    problem = random_problem(seed, orders=4 * (seed % 2), size=12)[0]
    alone = pa.solve(problem)
    monkeypatch.setattr(tuning, "LARGE_MARKET", 0)
    monkeypatch.setattr(tuning, "BIDS_PER_LOOK", 3)
    together = pa.solve(problem, threads=2 + seed % 2, asynchronous=True)
    pa.verify(problem, together)
    assert together.status == alone.status
    assert together.objective == pytest.approx(alone.objective, rel=2e-6, abs=1e-9)


def test_bids_made_at_once_keep_the_invariants():
    problem, epsilon = pa.generators.search(200, 200, 4), 0.002

    def work(team):
        curves, arcs = Curves.of(problem.cost), ArcShortlist(SourcePartition(problem).shard, SOLO)
        arcs.open(curves.log_prices(np.zeros(200)), 1.0, np.ones(problem.edges))
        market, workers = arcs.market, SharedMarket(team, wanted=True)
        market.flow[:] = 0
        market.log_price[::2] -= 20
        auction, bids = ForwardAuction.of(market, epsilon), 0
        with workers.sharing(market, auction) as (shared, auction):
            bid = partial(run_bids, shared, curves, auction, epsilon)
            while auction.bidders.waiting:
                bids += workers.serve(auction.bidders, bid, 10**6)[0]
        assert np.bincount(market.source, market.flow) == pytest.approx(market.supply, rel=1e-9)
        with workers.sharing(market, ReverseAuction.of(market)) as (shared, reverse):
            bid = partial(run_reverse_bids, shared, curves, reverse, epsilon)
            while reverse.bidders.waiting:
                bids += workers.serve(reverse.bidders, bid, 10**6)[0]
        assert_slackness(market, curves, 2 * epsilon, epsilon)
        return bids

    assert run_on_threads(SOLO, 2, work) > 100_000

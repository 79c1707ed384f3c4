"""The auction alone, held to the lemma and the proposition of Bangla and Castañón."""

import math

import numpy as np
import pytest

import pyomo_auction as pa
from mpi_backend.allocation.kernels import ForwardAuction, run_bids
from mpi_backend.allocation.reverse import ReverseAuction, run_reverse_bids
from mpi_backend.allocation.shard import SourcePartition
from mpi_backend.allocation.sharing import ALONE
from mpi_backend.allocation.shortlist import ArcShortlist
from mpi_backend.convex.curves import Curves
from mpi_backend.team import SOLO
from pyomo_auction.families.allocation.generators import budgets
from tests.allocation.instances import random_problem

# The paper starts from the prices at zero demand, so those must be finite.
FINITE_AT_ZERO = ["exponential", "quadratic", "linear", "piecewise"]
ROUNDING = 1e-9


def cold_market(seed):
    problem = random_problem(seed, families=FINITE_AT_ZERO)[0]
    curves, arcs = Curves.of(problem.cost), ArcShortlist(SourcePartition(problem).shard, SOLO)
    arcs.open(curves.log_prices(np.zeros(len(problem.cost))), 1.0, np.ones(problem.edges))
    arcs.market.flow[:] = 0
    return arcs.market, curves


def best_values(market):
    value = market.log_gain + market.log_price[market.sink]
    best = np.full(len(market.supply), -np.inf)
    unsaturated = market.flow < market.capacity - ROUNDING
    np.maximum.at(best, market.source[unsaturated], value[unsaturated])
    return value, best


def assert_slackness(market, curves, on_arcs, at_sinks=0.0):
    value, best = best_values(market)
    # Below a log price of -700, a price counts as zero.
    assert (np.maximum(value, -700) >= best[market.source] - on_arcs - ROUNDING)[
        market.flow > 0
    ].all()
    z = np.bincount(market.sink, market.gain * market.flow, len(market.log_price))
    assert market.demand == pytest.approx(z, abs=ROUNDING)
    assert (curves.log_prices(z + ROUNDING) <= market.log_price + at_sinks + ROUNDING).all()
    assert (market.log_price <= curves.log_prices(np.maximum(z - ROUNDING, 0)) + ROUNDING).all()


@pytest.mark.parametrize("seed", range(60))
def test_every_bid_keeps_the_invariants_and_the_gap_obeys_proposition_1(seed):
    (market, curves), epsilon = cold_market(seed), 0.5 if seed % 2 else 0.1
    auction = ForwardAuction.of(market, epsilon)
    for _ in range(200):
        before = market.log_price.copy()
        run_bids(market, curves, auction, epsilon, ALONE, 1)
        assert (market.log_price <= before).all()
        assert_slackness(market, curves, epsilon)
        spent = np.bincount(market.source, market.flow, len(market.supply))
        assert auction.surplus == pytest.approx(market.supply - spent, abs=ROUNDING)
        assert (auction.surplus >= 0).all()
        if not auction.bidders.waiting:
            break
    run_bids(market, curves, auction, epsilon, ALONE, 10**7)
    assert not auction.bidders.waiting
    assert auction.surplus == pytest.approx(0, abs=ROUNDING)

    value, mu = map(np.exp, best_values(market))
    premium = np.maximum(value - mu[market.source], 0) @ market.flow
    best = curves.demands(market.log_price)
    dual = curves.costs(best).sum() + np.exp(market.log_price) @ best - mu @ market.supply - premium
    # With a relative epsilon, each source's epsilon in the proposition is this share of its price.
    allowed = (1 - math.exp(-epsilon)) * mu @ market.supply
    assert -ROUNDING <= curves.costs(market.demand).sum() - dual <= allowed + ROUNDING


@pytest.mark.parametrize("seed", range(30))
def test_reverse_bids_make_good_a_start_from_low_prices(seed):
    (market, curves), epsilon = cold_market(seed), 0.1
    market.log_price[::2] -= 5
    auction, reverse = ForwardAuction.of(market, epsilon), ReverseAuction.of(market)
    run_bids(market, curves, auction, epsilon, ALONE, 10**7)
    market.make_feasible()
    before = market.log_price.copy()
    run_reverse_bids(market, curves, reverse, epsilon, ALONE, 10**7)
    assert not reverse.bidders.waiting
    assert (market.log_price >= before).all()
    assert_slackness(market, curves, 2 * epsilon, epsilon)


@pytest.mark.parametrize(("sinks", "cover", "spread"), [(2000, 0.97, 1.5), (20_000, 0.7, 0.3)])
def test_low_prices_of_used_up_budgets_start_no_price_war(sinks, cover, spread):
    problem = budgets(20_000, sinks, 10, 2, cover=cover, spread=spread)
    solution = pa.solve(problem, threads=1)
    pa.verify(problem, solution)
    assert solution.status == "optimal"
    # A single phase that runs out of bids makes more than this.
    assert solution.stats["bids"] < 4_000_000

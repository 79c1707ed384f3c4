"""The auction alone, held to the lemma and the proposition of Bangla and Castañón."""

import math

import numpy as np
import pytest

from mpi_backend.allocation.curves import Curves
from mpi_backend.allocation.floor import ALONE
from mpi_backend.allocation.kernels import Book, open_phase, run_bids
from mpi_backend.allocation.market import make_feasible
from mpi_backend.allocation.reverse import Buyers, run_reverse_bids
from mpi_backend.allocation.shard import Layout
from mpi_backend.allocation.shortlist import ShortList
from mpi_backend.team import SOLO
from tests.allocation.instances import random_problem

# The paper starts from the prices at zero demand, so those must be finite.
FINITE_AT_ZERO = ["exponential", "quadratic", "linear", "piecewise"]
ROUNDING = 1e-9


def cold_market(seed):
    problem = random_problem(seed, families=FINITE_AT_ZERO)[0]
    curves, arcs = Curves.of(problem.cost), ShortList(Layout(problem).shard, SOLO)
    arcs.open(curves.levels(np.zeros(len(problem.cost))), 1.0, np.ones(problem.edges))
    arcs.market.flow[:] = 0
    return arcs.market, curves


def best_values(market):
    value = market.log_gain + market.level[market.sink]
    best, has_room = np.full(len(market.supply), -np.inf), market.flow < market.capacity - ROUNDING
    np.maximum.at(best, market.source[has_room], value[has_room])
    return value, best


def assert_slackness(market, curves, on_arcs, at_sinks=0.0):
    value, best = best_values(market)
    # The floor is the level below which a price is zero.
    assert (np.maximum(value, -700) >= best[market.source] - on_arcs - ROUNDING)[
        market.flow > 0
    ].all()
    z = np.bincount(market.sink, market.gain * market.flow, len(market.level))
    assert market.demand == pytest.approx(z, abs=ROUNDING)
    assert (curves.levels(z + ROUNDING) <= market.level + at_sinks + ROUNDING).all()
    assert (market.level <= curves.levels(np.maximum(z - ROUNDING, 0)) + ROUNDING).all()


@pytest.mark.parametrize("seed", range(60))
def test_every_bid_keeps_the_invariants_and_the_gap_obeys_proposition_1(seed):
    (market, curves), epsilon = cold_market(seed), 0.5 if seed % 2 else 0.1
    book = Book.empty(market)
    open_phase(market, curves, book, epsilon, 0.0)
    for _ in range(200):
        before = market.level.copy()
        run_bids(market, curves, book, epsilon, 1e-13, ALONE, 1)
        assert (market.level <= before).all()
        assert_slackness(market, curves, epsilon)
        spent = np.bincount(market.source, market.flow, len(market.supply))
        assert book.surplus == pytest.approx(market.supply - spent, abs=ROUNDING)
        assert (book.surplus >= 0).all()
        if not book.bidders.waiting:
            break
    run_bids(market, curves, book, epsilon, 1e-13, ALONE, 10**7)
    assert not book.bidders.waiting
    assert book.surplus == pytest.approx(0, abs=ROUNDING)

    value, worth = map(np.exp, best_values(market))
    premium = np.maximum(value - worth[market.source], 0) @ market.flow
    dual = curves.least_costs(np.exp(market.level)).sum() - worth @ market.supply - premium
    # With a relative epsilon, each source's epsilon in the proposition is this share of its price.
    allowed = (1 - math.exp(-epsilon)) * worth @ market.supply
    assert -ROUNDING <= curves.costs(market.demand).sum() - dual <= allowed + ROUNDING


@pytest.mark.parametrize("seed", range(30))
def test_reverse_bids_make_good_a_start_from_low_prices(seed):
    (market, curves), epsilon = cold_market(seed), 0.1
    market.level[::2] -= 5
    book, buyers = Book.empty(market), Buyers.of(market)
    open_phase(market, curves, book, epsilon, 0.0)
    run_bids(market, curves, book, epsilon, 1e-13, ALONE, 10**7)
    make_feasible(market)
    before = market.level.copy()
    run_reverse_bids(market, curves, buyers, epsilon, ALONE, 10**7)
    assert not buyers.bidders.waiting
    assert (market.level >= before).all()
    assert_slackness(market, curves, 2 * epsilon, epsilon)

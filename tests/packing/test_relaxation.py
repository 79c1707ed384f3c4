import numpy as np
import pytest
from hypothesis import given

import pyomo_auction as pa
from tests.packing.cases import auction, auctions, by_highs, edited, solved


@given(auctions(goods=30, bids=80, integer=False))
def test_agrees_with_highs(problem):
    solution, optimum = solved(problem), by_highs(problem)
    assert solution.status == ("infeasible" if optimum is None else "optimal")
    noise = 1e-9 * np.abs(problem.price).max()
    assert optimum is None or solution.objective == pytest.approx(optimum, rel=2e-6, abs=noise)


@pytest.fixture(scope="module")
def large():
    return auction(1, 300, 2500, sizes=(2, 9), integer=False)


@pytest.mark.parametrize("gap", [1e-4, 1e-6, 1e-9])
def test_brackets_the_optimum_within_the_gap(large, gap):
    solution, optimum = solved(large, rel_gap=gap), by_highs(large)
    assert solution.status == "optimal" and solution.gap <= gap
    assert solution.objective - 1e-9 <= optimum <= solution.bound + 1e-9
    assert solution.x.dtype == np.float64


@pytest.mark.parametrize("prices", ["real", "equal", "wide"])
@pytest.mark.parametrize("sizes", [(41, 60), (1, 150), (150, 151)])
def test_large_bundles(sizes, prices):
    problem = auction(6, 150, 400, sizes=sizes, prices=prices, integer=False)
    solution = solved(problem)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(by_highs(problem), rel=2e-6)


def test_prices_are_duals(large):
    solution = solved(large)
    assert (solution.prices @ large.bundles >= large.price - 1e-12).all()
    assert solution.prices.sum() == pytest.approx(solution.bound, rel=1e-12)


@pytest.mark.parametrize("unit", [2.0**-60, 2.0**200])
def test_the_unit_of_money_changes_nothing(large, unit):
    plain, scaled = solved(large), solved(edited(large, price=large.price * unit))
    assert np.array_equal(plain.x, scaled.x)
    assert np.array_equal(plain.prices * unit, scaled.prices)


@pytest.mark.parametrize("limit", [0, 1, 50])
def test_any_stop_gives_a_point_and_a_bound(large, limit):
    solution = solved(large, iteration_limit=limit)
    assert solution.status == "iteration_limit" and solution.stats["iterations"] == limit
    assert solution.objective < by_highs(large) < solution.bound


def test_a_warm_start_saves_work(large):
    price = large.price.copy()
    price[::100] *= 1.02
    changed = edited(large, price=price)
    cold = solved(changed, rel_gap=1e-4)
    warm = solved(changed, rel_gap=1e-4, warm_start=solved(large, rel_gap=1e-4))
    assert warm.status == "optimal"
    assert warm.stats["edges_visited"] < cold.stats["edges_visited"]


@pytest.mark.parametrize("junk", [np.nan, 1e100, -3.0])
@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("must_sell", [0, 3])
def test_a_warm_start_is_only_a_hint(junk, integer, must_sell):
    problem = auction(2, 20, 60, integer=integer, must_sell=must_sell)
    hint = solved(problem)
    hint.x, hint.prices = np.full(60, junk), np.full(20, junk)
    assert solved(problem, warm_start=hint).objective == pytest.approx(by_highs(problem), rel=2e-6)


def test_a_warm_start_of_another_shape_is_refused(large):
    with pytest.raises(ValueError, match="warm_start"):
        pa.solve(large, warm_start=solved(auction(2, 5, 9)))


def test_goods_that_cannot_all_be_sold_are_named():
    problem = pa.Packing([1, 2, 3], [[0, 2], [1, 2], [3]], integer=False, exactly_one=[0, 1])
    assert solved(problem).proof.names("good") == [0, 1]


def test_the_feasibility_tolerance_is_stated():
    problem = auction(3, 20, 90, sizes=(1, 4), prices="costs", must_sell=20, integer=False)
    solution = solved(problem)
    assert abs(problem.bundles @ solution.x - 1).max() <= solution.stats["feasibility_tolerance"]

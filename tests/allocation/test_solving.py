"""Answers against closed forms, KKT conditions and Clarabel."""

import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pyomo_auction as pa
from mpi_backend.allocation import tuning
from pyomo_auction import costs
from pyomo_auction.families.allocation.generators import budgets, fisher, search
from tests.allocation.instances import FAMILIES, clarabel_optimum, random_problem


def solved(problem, **options):
    solution = pa.solve(problem, **options)
    assert solution.status == "optimal"
    pa.verify(problem, solution)
    return solution


def one_source(cost, supply, gain=1.0, **keywords):
    sinks = len(cost)
    return pa.Allocation([0] * sinks, range(sinks), gain, [supply], cost, **keywords)


@pytest.mark.parametrize(
    ("cost", "supply", "x", "objective", "worth"),
    [
        (costs.Exponential([math.e, 1, 1e-3]), 3, [2, 1, 0], 2 / math.e + 1e-3, 1 / math.e),
        (costs.Exponential([1, 1], rate=2, shift=[1, 0]), 3, [1, 2], 2 / math.e**4, 2 / math.e**4),
        (costs.Log([1, 3]), 4, [1, 3], -3 * math.log(3), 1),
        (costs.Power([3, 4], 0.5), 25, [9, 16], -25, 0.5),
        (costs.Reciprocal([1, 4]), 3, [1, 2], 3, 1),
        (costs.Quadratic([1, 2], [4, 4]), 5, [2, 3], 6, 4),
        (costs.Linear([1, 2]), 5, [0, 5], -10, 2),
        (costs.PiecewiseLinear([2], [[-3, 0], [-2, -1]]), 5, [2, 3], -11, 1),
        ([costs.Linear(0.5), costs.Log(1)], 5, [3, 2], -1.5 - math.log(2), 0.5),
        (costs.Mixed([costs.Log(1), costs.Linear(1)], sinks=[[0, 2], [1]]), 5, [1, 3, 1], -3, 1),
    ],
)
def test_closed_forms(cost, supply, x, objective, worth):
    solution = solved(one_source(cost, supply))
    assert solution.x == pytest.approx(x, abs=1e-9)
    assert (solution.objective, *solution.source_prices) == pytest.approx((objective, worth))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("family", [None, *FAMILIES])
def test_agrees_with_clarabel(family, seed):
    pytest.importorskip("cvxpy")
    problem, shapes = random_problem(seed, families=family and [family])
    expected = clarabel_optimum(problem, shapes)
    assert solved(problem).objective == pytest.approx(expected, rel=1e-5, abs=1e-5)


@given(st.integers(0, 2**32), st.sampled_from([0, 4, 12]), st.sampled_from([4, 40]))
def test_the_certificate_closes_on_ties_kinks_caps_and_wild_scales(seed, orders, size):
    solved(random_problem(seed, orders=orders, size=size)[0])


@pytest.mark.parametrize(
    "problem", [search(300, 200, 10), search(300, 300, 8, gain=(1, 1)), fisher(200, 300, 10)]
)
def test_kkt_conditions(problem):
    solution = solved(problem)
    z = np.bincount(problem.sink, problem.gain * solution.x, len(problem.cost))
    slope = (problem.cost(z) - problem.cost(z + 1e-7)) / 1e-7
    assert solution.prices == pytest.approx(slope, rel=1e-4)
    ratio = problem.gain * solution.prices[problem.sink] / solution.source_prices[problem.source]
    assert ratio.max() <= 1 + 1e-9
    assert ratio[solution.x > 0].min() >= 1 - 1e-9


def test_exponents_that_underflow_still_get_balanced_flows():
    solution = solved(one_source(costs.Exponential([1, 1]), 3e6, gain=[1, 2]))
    assert solution.objective == 0
    assert solution.x == pytest.approx([2e6, 1e6], rel=1e-6)


def test_capacities_leftovers_and_idle_parts():
    cost = costs.Power([1, 1, 1])
    arcs = [0, 0, 1, 1, 2], [0, 1, 0, 1, 0], [1, 1, 1, 0, 1]
    capacity, at_most = [1, 4, 3, None, None], [True, False, False, False]
    solution = solved(pa.Allocation(*arcs, [9, 5, 0, 0], cost, capacity=capacity, at_most=at_most))
    assert solution.x.tolist() == [1, 4, 3, 2, 0]
    assert solution.source_prices == pytest.approx([0, 0, 0.25, 0])
    assert solution.objective == pytest.approx(-4)


def test_empty_problems():
    assert solved(pa.Allocation([], [], [], [], costs.Log())).objective == 0
    assert (
        solved(pa.Allocation([], [], [], [1], costs.Exponential([2]), at_most=True)).objective == 2
    )


@pytest.mark.parametrize(
    ("problem", "role"),
    [
        (pa.Allocation([0], [0], 1, [1, 1], costs.Linear()), "source"),
        (pa.Allocation([0, 1], [0, 0], 1, [1, 3], costs.Linear(), capacity=2), "source"),
        (pa.Allocation([0], [0], 1, [1], costs.Log([1, 1])), "sink"),
        (pa.Allocation([0, 1], [0, 1], 1, [1, 0], costs.Reciprocal()), "sink"),
    ],
)
def test_infeasibility_is_proven(problem, role):
    solution = pa.solve(problem)
    assert (solution.status, solution.proof.names(role)) == ("infeasible", [1])
    pa.verify(problem, solution)
    for members in ({role: np.array([0])}, {}):
        forged = dataclasses.replace(solution.proof, members=members)
        with pytest.raises(pa.VerificationError):
            pa.verify(problem, dataclasses.replace(solution, proof=forged))


def test_tampering_is_caught():
    problem = search(20, 20, 4)
    good = solved(problem)
    for change in (
        {"x": good.x * 1.001},
        {"x": good.x * 0.999},
        {"x": good.x.reshape(20, 4)[:, ::-1].ravel()},
        {"x": good.x[1:]},
        {"x": None},
        {"objective": good.objective * 0.9999},
        {"objective": math.nan},
        {"bound": good.bound * 1.0001},
        {"bound": good.bound / 2},
        {"prices": good.prices * 1.01},
        {"prices": good.prices * math.nan},
        {"source_prices": good.source_prices * 0.5},
        {"status": pa.Status.INFEASIBLE},
        {"status": pa.Status.UNBOUNDED},
    ):
        with pytest.raises(pa.VerificationError):
            pa.verify(problem, dataclasses.replace(good, **change))


@pytest.mark.parametrize("limit", [{"time_limit": 0}, {"iteration_limit": 9}])
@pytest.mark.parametrize("problem", [search(200, 200, 10), fisher(100, 300, 10)])
def test_a_limit_leaves_a_true_answer(problem, limit):
    solution = pa.solve(problem, **limit)
    assert solution.status == next(iter(limit))
    assert solution.bound < solved(problem).objective
    pa.verify(problem, solution)
    with pytest.raises(pa.VerificationError):
        pa.verify(problem, dataclasses.replace(solution, status=pa.Status.OPTIMAL))


def test_a_solve_that_would_overrun_its_limit_is_not_begun():
    problem = pa.Allocation([0], [10**6], 1, [1], costs.Exponential())
    solution = pa.solve(problem, time_limit=0.1)
    assert (solution.status, solution.x, solution.bound) == ("time_limit", None, None)
    pa.verify(problem, solution)
    with pytest.raises(pa.VerificationError):
        pa.verify(problem, dataclasses.replace(solution, bound=0.0))


def test_a_warm_start_is_a_hint_that_saves_work():
    problem = fisher(1000, 1000, 10)
    before, budget = solved(problem), problem.cost.weight.copy()
    budget[::100] *= 1.2
    edited = pa.Allocation(
        problem.source, problem.sink, problem.gain, problem.supply, costs.Log(budget)
    )
    cold, warm = solved(edited), solved(edited, warm_start=before)
    assert warm.objective == pytest.approx(cold.objective)
    assert warm.stats["bids"] == 0
    assert warm.stats["visits"] < cold.stats["bids"]
    for nonsense in (math.nan, -1.0, 0.0, 1e308):
        hint = dataclasses.replace(before, x=np.full(problem.edges, nonsense))
        assert solved(edited, warm_start=hint).objective == pytest.approx(cold.objective)
    with pytest.raises(ValueError, match="warm_start"):
        pa.solve(fisher(5, 5, 2), warm_start=before)


@given(st.integers(0, 2**32), st.sampled_from([0, 12]))
def test_any_hint_leads_to_the_optimum(seed, orders):
    problem, random = random_problem(seed, orders=orders, size=30)[0], np.random.default_rng(seed)
    hint = solved(problem)
    hint.x, hint.prices = random.permutation(hint.x), random.permutation(hint.prices)
    solved(problem, warm_start=hint)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: one_source(costs.Log([1, 1]), 1, gain=[1, -1]), r"gain\[1\] = -1 is negative"),
        (lambda: one_source(costs.Log([1, 1]), 1, gain=[math.nan, 1]), r"gain\[0\] = nan"),
        (lambda: one_source(costs.Log([1]), -1), r"supply\[0\]"),
        (lambda: one_source(costs.Log([1]), 1, capacity=-1), r"capacity\[0\]"),
        (lambda: pa.Allocation([1], [0], 1, [1], costs.Log()), r"source\[0\]"),
        (lambda: pa.Allocation([0], [1], 1, [1], costs.Log([1])), r"sink\[0\]"),
        (lambda: pa.Allocation([0], [0], 1, [1], math.exp), "pyomo_auction.costs"),
        (lambda: pa.solve(one_source(costs.Log([1]), 1e200, gain=1e200)), "overflows"),
        (lambda: costs.Exponential([1, -1]), "not convex"),
        (lambda: costs.Exponential(1, rate=0), "rate"),
        (lambda: costs.Log([1, 1], shift=[0, 0, 0]), "shift has 3 entries"),
        (lambda: costs.Log(1, shift=-1), "undefined"),
        (lambda: costs.Power(1, 0), "exponent"),
        (lambda: costs.PiecewiseLinear([1], [-1, -2]), "not convex"),
        (lambda: costs.PiecewiseLinear([1], [1, -1]), "not convex"),
        (lambda: costs.PiecewiseLinear([2, 1], [-3, -2, -1]), "out of order"),
        (lambda: costs.Mixed([costs.Log()], sinks=[[0, 0]]), "once"),
    ],
)
def test_bad_input_says_where(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("sinks", [100, 1000])
def test_budgets_that_are_used_up_start_no_price_war(sinks):
    solution = solved(budgets(1000, sinks, 10, cover=0.7))
    assert solution.stats["bids"] < 50 * (1000 + sinks)


def test_the_simplex_finishes_what_the_pivots_leave(monkeypatch):
    problem = budgets(300, 100, 5, cover=1)
    best = solved(problem).objective
    for name in ("BIDS_PER_NODE", "MOST_VISITS_PER_NODE"):
        monkeypatch.setattr(tuning, name, 0)
    assert solved(problem).objective == pytest.approx(best)


@pytest.mark.parametrize(
    "problem",
    [
        fisher(10, 2000, 1000),
        search(4000, 5, 3, supply=(0.001, 0.01)),
    ],
)
def test_lopsided_markets_need_few_pivots(problem):
    assert solved(problem).stats["pivots"] < 100

"""Rising costs, minima on sinks, and a single budget."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import pyomo_auction as pa
from pyomo_auction import costs
from tests.allocation.instances import rising_problem
from tests.allocation.test_solving import one_source, solved


def tangent_bound(problem, z):
    """By HiGHS: the least of each cost's secants near z, continued; inf if nothing is feasible."""
    sources, sinks = len(problem.supply), len(z)
    spend = (problem.source == np.arange(sources)[:, None]) * 1.0
    receive = (problem.sink == np.arange(sinks)[:, None]) * problem.gain
    rows = [np.hstack([part, np.zeros((len(part), sinks))]) for part in (spend, -spend, -receive)]
    limits = [problem.supply, -problem.supply * ~problem.at_most, -problem._minima()]
    for at in (z * (1 - 1e-5) + 1e-12, z + 1e-12, z * (1 + 1e-5) + 1e-7, z + 0.1, z / 2 + 1e-9):
        step = 1e-6 * at + 1e-9
        slope = (problem.cost(at + step) - problem.cost(at)) / step
        rows.append(np.hstack([slope[:, None] * receive, -np.eye(sinks)]))
        limits.append(slope * at - problem.cost(at))
    bounds = [(0, most) for most in problem._most_flows()] + [(None, None)] * sinks
    cost = np.append(np.zeros(problem.edges), np.ones(sinks))
    found = linprog(cost, np.vstack(rows), np.concatenate(limits), bounds=bounds)
    return found.fun if found.success else np.inf


@given(st.integers(0, 2**32), st.sampled_from([1, None]))
def test_agrees_with_linear_programming(seed, sources):
    problem = rising_problem(seed, sources=sources)
    solution = pa.solve(problem)
    pa.verify(problem, solution)
    if solution.status == "infeasible":
        starved = "infinite" in solution.proof.reason
        assert starved or tangent_bound(problem, np.ones(len(problem.cost))) == np.inf
    else:
        z = np.bincount(problem.sink, problem.gain * solution.x, len(problem.cost))
        assert solution.status == "optimal"
        assert solution.objective == pytest.approx(tangent_bound(problem, z), rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("supply", [[9], [4, 5]])
def test_dispatch_has_negative_prices_and_a_minimum_raises_them(supply):
    source, sink = np.divmod(np.arange(2 * len(supply)), 2)
    plants = source, sink, 1, supply, costs.Power([1, 2], 2)
    for minimum, z, price in ((None, [6, 3], -12), ([0, 5], [4, 5], -8)):
        solution = solved(problem := pa.Allocation(*plants, minimum=minimum))
        assert np.bincount(sink, solution.x) == pytest.approx(z)
        assert [*solution.prices, *solution.source_prices] == pytest.approx(
            [price] * (2 + len(supply))
        )
    for change in ({"prices": solution.prices * 2}, {"x": solution.x[::-1]}):
        with pytest.raises(pa.VerificationError):
            pa.verify(problem, dataclasses.replace(solution, **change))


def test_minima_out_of_reach_are_named():
    arcs = [0, 0, 1], [0, 1, 2], [1, 2, 1], [2, 1], costs.Exponential()
    problem = pa.Allocation(*arcs, minimum=[1, 3, 0.5])
    solution = pa.solve(problem)
    assert (solution.status, solution.proof.names("sink")) == ("infeasible", [0, 1])
    pa.verify(problem, solution)
    with pytest.raises(pa.VerificationError):
        pa.verify(pa.Allocation(*arcs, minimum=[1, 2, 0.5]), solution)


@pytest.mark.parametrize(
    "cost",
    [
        costs.Log,
        costs.Exponential,
        costs.Linear,
        costs.Tanh,
        costs.Entropy,
        lambda weight: costs.Power(weight, 2),
        lambda weight: costs.PiecewiseLinear([0.5, 1], [-3, -1, 0], weight=weight.round(1)),
    ],
)
def test_one_budget_takes_no_bid_and_no_pivot(cost):
    weight, gain = np.random.default_rng(0).uniform(0.1, 2, (2, 3000))
    problem = one_source(cost(weight), 1000, gain, capacity=0.9)
    solution = solved(problem, rel_gap=1e-11)
    assert solution.stats["bids"] == solution.stats["visits"] == 0
    pa.verify(problem, early := pa.solve(problem, iteration_limit=1))
    assert early.status == "iteration_limit"


def test_a_network_keeps_to_the_supplies_as_closely_as_an_allocation_must():
    random, costs = np.random.default_rng(33), pa.costs
    w = random.uniform(0.1, 3, 6)
    random.integers(12, size=6)
    source, gain = random.integers(5, size=16), random.uniform(0.2, 2, 16)
    cost = [costs.PiecewiseLinear([1], [-1, 2], weight=w[0]), costs.Entropy(w[1])]
    cost += [costs.Exponential(w[2], rate=-1), costs.Tanh(w[3]), costs.Quadratic(w[4], 2)]
    cost += [costs.Power(w[5])]
    supply = random.uniform(0, 6, 5)
    problem = pa.Allocation(source, np.arange(16) % 6, gain, supply, cost, at_most=True)
    assert (np.bincount(source, pa.solve(problem).x) <= supply * (1 + 1e-9)).all()


def test_a_minimum_that_leaves_a_logarithm_nothing_is_proven_infeasible():
    problem = pa.Allocation([0, 0], [0, 1], [2, 2], [1], pa.costs.Log([1, 1]), minimum=[2, 0])
    pa.verify(problem, solution := pa.solve(problem))
    assert solution.status == "infeasible"
    assert solution.proof.names("sink") == [0, 1]

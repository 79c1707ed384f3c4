import itertools
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.stats import wasserstein_distance

import pyomo_auction as pa
from mpi_backend.jit.policy import interpreted
from mpi_backend.monitor import Monitor
from mpi_backend.transport import tuning
from mpi_backend.transport.multiscale import Multiscale
from tests.flow.cases import CHECKS
from tests.flow.test_solving import highs_transport, solved

METRICS = ["euclidean", "sqeuclidean", "cityblock", "cosine"]


@pytest.fixture
def always(monkeypatch):
    """Small problems of any costs take the multiscale method, with short lists on every level."""
    small = {"MOST_SIMPLEX_ENTRIES": 0, "FIRST_DEPTH": 1, "ROW_PAIRS": 8, "HEAVY_ROW": 3}
    for name, value in small.items():
        monkeypatch.setattr(tuning, name, value)
    monkeypatch.setattr(pa.Transport, "_one_call_module", lambda _: None)
    monkeypatch.setattr(Multiscale, "beats_auction", lambda _: True)


def unaided(solution):
    return (solution.stats["method"], solution.stats["core_rounds"]) == ("multiscale", 0)


def instance(seed):
    """Points with ties, whole masses of which some are 0, and often supply to spare."""
    rng = np.random.default_rng(seed)
    shape, dimensions = rng.integers(1, 50, 2), rng.integers(1, 4)
    here, there = (rng.integers(1, rng.choice([4, 100]), (size, dimensions)) for size in shape)
    demand = rng.integers(0, rng.choice([2, 50]), shape[1]) + (np.arange(shape[1]) == 0)
    total = demand.sum() + rng.choice([0, 0, 1, 500])
    supply = rng.multinomial(total, rng.dirichlet(np.full(shape[0], rng.choice([0.1, 5]))))
    return supply, demand, here, there, METRICS[seed % 4]


@given(seed=st.integers(0, 2**32), unit=st.sampled_from([1, 1 / 7]))
def test_points_and_matrices_match_highs(always, seed, unit):
    supply, demand, here, there, metric = instance(seed)
    cost = cdist(here, there, metric)
    optimum = unit * highs_transport(supply, demand, cost)
    for form in (cost, pa.Distances(here, there, metric)):
        solution = solved(pa.Transport(unit * supply, unit * demand, form))
        assert solution.objective == pytest.approx(optimum, rel=1e-7, abs=1e-6)
        assert solution.stats["method"] == "multiscale"
        # A sum of costs that is only rounding takes exact arithmetic.
        assert unaided(solution) or optimum < 1e-2
        assert (cost - solution.source_prices[:, None] - solution.prices).min() > -1e-9


@settings(max_examples=100)
@given(seed=st.integers(0, 2**32))
def test_awkward_problems_match_exact_arithmetic(always, seed):
    CHECKS["transport"](seed)


def test_plain_python_agrees(always):
    supply, demand, here, there, metric = instance(5)
    problem = pa.Transport(supply, demand, pa.Distances(here, there, metric))
    compiled = solved(problem)
    with interpreted():
        plain = solved(problem)
    assert plain.stats["pivots"] == compiled.stats["pivots"] > 0
    assert np.array_equal(plain.prices, compiled.prices)


def test_a_stop_at_any_look_gives_an_answer_that_verifies(always):
    supply, demand, here, there, metric = instance(5)
    problem, plans = pa.Transport(supply, demand, pa.Distances(here, there, metric)), 0
    for look in itertools.count():
        looks = itertools.chain([None] * look, itertools.repeat(pa.Status.TIME_LIMIT))
        with mock.patch.object(Monitor, "local_stop", side_effect=looks):
            solution = solved(problem)
        if solution.status == "optimal":
            break
        plans += solution.x is not None
    assert plans


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", [(600, 600), (200, 1500)])
def test_shuffled_points_on_a_line_need_next_to_no_pivots(shape, seed):
    rng = np.random.default_rng(seed)
    here, there = (rng.random(size) for size in shape)
    supply, demand = (rng.dirichlet(np.full(size, 3)) for size in shape)
    solution = solved(pa.Transport(supply, demand, np.abs(here[:, None] - there)))
    assert solution.objective == pytest.approx(wasserstein_distance(here, there, supply, demand))
    assert unaided(solution)
    assert solution.stats["pivots"] < 50


def test_a_warm_start_is_used_only_for_similar_masses():
    at, rising = np.arange(600.0), np.arange(1, 601)
    cost = pa.Distances(at, at, "cityblock")
    earlier = solved(pa.Transport(rising, rising[::-1], cost))
    near = np.append(rising[::-1][:-2], [1, 2])
    for demand, method in ((near, "auction"), (rising, "multiscale")):
        solution = solved(pa.Transport(rising, demand, cost), warm_start=earlier)
        assert solution.objective == np.abs(np.cumsum(rising - demand)).sum()
        assert solution.stats["method"] == method


@pytest.mark.parametrize("shape", [(20_000, 3), (3, 20_000)])
def test_a_long_and_thin_tableau_is_solved_where_a_limit_can_stop_it(shape):
    rng = np.random.default_rng(0)
    here, there = (rng.random(size) for size in shape)
    supply, demand = (rng.dirichlet(np.full(size, 3)) for size in shape)
    problem = pa.Transport(supply, demand, np.abs(here[:, None] - there))
    with mock.patch.object(Monitor, "local_stop", return_value=pa.Status.TIME_LIMIT):
        assert pa.solve(problem).status == "time_limit"
    optimum = wasserstein_distance(here, there, supply, demand)
    assert solved(problem).objective == pytest.approx(optimum)


def test_sources_without_supply_start_no_price_war():
    rng = np.random.default_rng(0)
    cost = -cdist(*(10 ** rng.uniform(-6, 6, (size, 2)) for size in (20, 3500)))
    supply, demand = np.eye(20)[cost.mean(axis=1).argmax()] * 1.5, rng.dirichlet(np.ones(3500))
    solution = solved(pa.Transport(supply, demand, cost))
    assert solution.objective == pytest.approx(cost[supply.argmax()] @ demand)
    assert solution.stats["rises"] < 10 * len(demand)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_histograms_with_vanishing_tails_match_the_sum_over_their_axes(dimensions):
    at = np.linspace(0, 1, round(600 ** (1 / dimensions)) + 1)
    one, other = (np.exp(-(((at - c) / w) ** 2) / 2) for c, w in ((0.2, 0.05), (0.6, 0.1)))
    one, other = one / one.sum(), other / other.sum()
    cells = np.indices([len(at)] * dimensions).reshape(dimensions, -1).T
    cost = cdist(at[cells], at[cells], "cityblock")
    solution = solved(pa.Transport(one[cells].prod(axis=1), other[cells].prod(axis=1), cost))
    assert solution.objective == pytest.approx(
        dimensions * wasserstein_distance(at, at, one, other)
    )
    assert unaided(solution)


def test_random_costs_forbidden_pairs_and_a_shortage_are_left_to_the_auction():
    rng = np.random.default_rng(0)
    mass, plane = rng.integers(1, 9, 520), cdist(*rng.random((2, 520, 2)))
    assert solved(pa.Transport(mass, mass, plane)).stats["method"] == "multiscale"
    assert solved(pa.Transport(mass, mass, plane), method="auction").stats["method"] == "auction"
    for cost in (rng.random(plane.shape), np.where(plane < 0.5, plane, np.inf)):
        assert solved(pa.Transport(mass, mass, cost)).stats["method"] == "auction"
    assert solved(pa.Transport(mass, mass + 1, plane)).proof.amount == 520

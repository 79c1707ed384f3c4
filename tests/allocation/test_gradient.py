"""The gradient method against the auction's exact finish. Threads stand in for machines."""

import numpy as np
import pytest

import pyomo_auction as pa
from mpi_backend.allocation import tuning
from pyomo_auction.families.allocation.generators import fisher, search
from tests.shards import solved_in_shards

APART = {"threads": 2, "asynchronous": False}


@pytest.fixture(autouse=True)
def any_size(monkeypatch):
    monkeypatch.setattr(tuning, "GRADIENT_MARKET", 0)


def awkward():
    """Parallel arcs, arcs of no gain, and idle sources and sinks, with three kinds of cost."""
    random = np.random.default_rng(0)
    source, sink = np.append(random.integers(0, [60, 29], (300, 2)), [[61, 0]], 0).T
    gain = 10 ** random.uniform(-2, 1, 301) * (random.random(301) < 0.8) * (source < 58)
    supply = random.random(62) * (np.arange(62) % 7 > 0)
    costs = pa.costs.Log([1] * 10), pa.costs.Exponential([2] * 10), pa.costs.Power([1] * 10, 0.5)
    return pa.Allocation(source, sink, gain, supply, costs, at_most=np.arange(62) % 2 == 0)


@pytest.mark.parametrize(
    "problem",
    [
        search(90, 90, 6),
        search(40, 60, 5, gain=(1, 1)),
        fisher(9, 80, 40),
        fisher(5, 1, 1),
        awkward(),
    ],
)
def test_it_closes_the_gap_without_bids(problem):
    whole = pa.solve(problem, **APART)
    pa.verify(problem, whole)
    for solution in (whole, solved_in_shards(problem, 3, asynchronous=False)):
        assert (solution.status, solution.stats["phases"]) == ("optimal", 0)
        assert solution.objective == pytest.approx(pa.solve(problem).objective, rel=2e-6)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("problem", [search(90, 90, 20), fisher(9, 80, 40), awkward()])
def test_in_one_memory_it_leads_to_the_exact_finish(problem, threads, monkeypatch):
    solution = pa.solve(problem, threads=threads)
    pa.verify(problem, solution)
    monkeypatch.setattr(tuning, "GRADIENT_MARKET", np.inf)
    by_bids = pa.solve(problem)
    assert solution.stats["phases"] == 1 < by_bids.stats["phases"]
    assert solution.prices == pytest.approx(by_bids.prices, rel=1e-9)


def test_bids_take_what_it_cannot_do(monkeypatch):
    problem, steep = search(90, 90, 6), search(90, 90, 6, supply=(100, 200))
    arcs = problem.source, problem.sink, problem.gain, problem.supply
    cases = [(steep, 1e-6), (problem, 1e-9), (pa.Allocation(*arcs, problem.cost, capacity=4), 1e-6)]
    for unsuited, gap in cases:
        solution = pa.solve(unsuited, rel_gap=gap, **APART)
        assert solution.status == "optimal" and solution.stats["phases"]
    monkeypatch.setattr(tuning, "STEP", 50)
    solution = pa.solve(problem, **APART)
    assert solution.status == "optimal" and solution.stats["phases"]
    pa.verify(problem, solution)


@pytest.mark.parametrize("workers", [APART, {}])
@pytest.mark.parametrize("limit", [0, 9, 11])
def test_a_stop_leaves_an_answer_and_a_checkpoint(limit, workers, tmp_path):
    problem, options = search(90, 90, 6), workers | {"checkpoint": tmp_path / "prices"}
    stopped = pa.solve(problem, iteration_limit=limit, **options)
    pa.verify(problem, stopped)
    resumed = pa.solve(problem, **options)
    assert (stopped.status, resumed.status) == ("iteration_limit", "optimal")
    assert stopped.bound <= resumed.objective <= stopped.objective


def test_it_takes_one_thread_unless_asked():
    problem = pa.generators.search(10_000, 10_000, 50)
    assert pa.solve(problem, iteration_limit=1).stats["threads"] == 1

"""A solve can stop at any look at the monitor, and long steps look at it as they go."""

import itertools
from unittest import mock

import numpy as np
import pytest

import pyomo_auction as pa
from mpi_backend.flow import tuning
from mpi_backend.monitor import Monitor
from tests.flow.test_solving import solved


def flow(unit=1, **keywords):
    p = pa.generators.min_cost_flow(100, 800)
    arrays = p.tail, p.head, p.cost, unit * p.supply
    return pa.MinCostFlow(*arrays, capacity=unit * p.capacity, **keywords)


def negative_lengths():
    p = pa.generators.shortest_path(15, 15)
    shift = np.random.default_rng(0).integers(0, 10**6, p.nodes)
    return pa.ShortestPath(p.tail, p.head, p.length + shift[p.tail] - shift[p.head], 0, p.target)


PROBLEMS = {
    "min-cost flow": flow,
    "fractional": lambda: flow(1 / 7),
    "partial": lambda: flow(partial=True),
    "max flow": lambda: pa.generators.max_flow(9, 9),
    "shortest path": lambda: pa.generators.shortest_path(9, 9),
    "negative lengths": negative_lengths,
}


def stopped_at(look, problem):
    looks = itertools.chain([None] * look, itertools.repeat(pa.Status.TIME_LIMIT))
    with mock.patch.object(Monitor, "local_stop", side_effect=looks):
        # A small problem without any limit would not look at all.
        return solved(problem, iteration_limit=10**9)


@pytest.mark.parametrize("late_bound", [0, tuning.MAX_ARCS_FOR_LATE_BOUND])
@pytest.mark.parametrize("kind", PROBLEMS)
def test_a_stop_at_any_look_gives_an_answer_that_verifies(kind, late_bound, monkeypatch):
    monkeypatch.setattr(tuning, "MAX_ARCS_FOR_LATE_BOUND", late_bound)
    problem, look = PROBLEMS[kind](), 0
    while (solution := stopped_at(look, problem)).status == "time_limit":
        look += 1
    assert look > 1
    assert (solution.status, solution.objective) == ("optimal", solved(problem).objective)


def test_a_search_that_is_cut_into_parts_looks_between_them(monkeypatch):
    problem = pa.generators.shortest_path(30, 30)
    optimum = solved(problem).objective
    monkeypatch.setattr(tuning, "WORK_PER_CALL", 100)
    assert stopped_at(100, problem).status == "time_limit"
    assert solved(problem).objective == optimum

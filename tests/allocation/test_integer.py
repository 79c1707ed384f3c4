"""Whole units, against enumeration and SciPy."""

import dataclasses
import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

import pyomo_auction as pa
from mpi_backend.allocation import tuning
from pyomo_auction import costs
from pyomo_auction.families.allocation.generators import weapons
from tests.allocation.instances import rising_problem
from tests.allocation.test_solving import solved


def least_cost(problem):
    """Over every way to spend the supplies; inf if none is feasible."""
    demands, sinks = np.zeros((1, len(problem.cost))), np.eye(len(problem.cost))
    for i, supply in enumerate(problem.supply):
        arcs = np.flatnonzero(problem.source == i)
        ranges = [range(int(most) + 1) for most in problem._most_flows()[arcs]]
        x = np.array(list(itertools.product(*ranges)))
        x = x[x.sum(axis=1) <= supply if problem.at_most[i] else x.sum(axis=1) == supply]
        added = x * problem.gain[arcs] @ sinks[problem.sink[arcs]]
        demands = (demands[:, None] + added).reshape(-1, len(sinks))
    z = demands[(demands >= problem._minima() - 1e-12).all(axis=1)]
    values = problem.cost[np.tile(np.arange(len(sinks)), len(z))](z.ravel())
    return values.reshape(z.shape).sum(axis=1).min(initial=np.inf)


@given(st.integers(0, 2**32))
def test_agrees_with_enumeration(seed):
    problem = rising_problem(seed, integer=True)
    best, solution = least_cost(problem), pa.solve(problem)
    pa.verify(problem, solution)
    assert solution.status == ("optimal" if best < np.inf else "infeasible")
    if best < np.inf:
        assert solution.objective == pytest.approx(best, rel=2e-6, abs=1e-9)
        assert solution.bound <= best + 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_the_tree_alone_reaches_the_optimum(seed, monkeypatch):
    monkeypatch.setattr(tuning, "ASCENT_STEPS", 2)
    monkeypatch.setattr(tuning, "LAST_STEP_SHARE", np.inf)
    monkeypatch.setattr(tuning, "EXCHANGE_SHARE", -1)
    problem = weapons(4, 3, seed, copies=2)
    solution = solved(problem)
    assert solution.stats["nodes"] > 0
    assert solution.objective == pytest.approx(least_cost(problem), rel=2e-6)


@pytest.mark.parametrize("seed", range(3))
def test_ten_weapons_and_ten_targets_are_proven(seed):
    problem = weapons(10, 10, seed)
    # The best cost of the targets so far, for each set of weapons.
    sets = np.arange(2**10)
    members, gain = sets[:, None] >> np.arange(10) & 1, problem.gain.reshape(10, 10)
    best = np.where(sets == 0, 0.0, np.inf)
    for value, gains in zip(problem.cost.weight, gain.T, strict=True):
        total = best[sets[:, None] ^ sets] + value * np.exp(-members @ gains)
        best = np.where(sets[:, None] & sets == sets, total, np.inf).min(axis=1)
    assert solved(problem).objective == pytest.approx(best[-1], rel=2e-6)


def test_equal_gains_are_exact_without_branching():
    random = np.random.default_rng(0)
    linked = (random.random((60, 40)) < 0.1) | np.eye(60, 40, dtype=bool) | (np.arange(40) == 0)
    supply, value, gain = random.integers(1, 4, 60), *random.uniform(0.2, 2, (2, 40))
    source, sink = np.nonzero(linked)
    problem = pa.Allocation(
        source, sink, gain[sink], supply, costs.Exponential(value), integer=True
    )
    # Assign each unit to the k-th place at some sink.
    steps = np.diff(value[:, None] * np.exp(-gain[:, None] * np.arange(supply.sum() + 1)))
    matrix = np.where(linked.repeat(supply, axis=0)[:, :, None], steps, np.inf).reshape(
        supply.sum(), -1
    )
    solution = solved(problem, rel_gap=0.1)
    assert solution.objective == pytest.approx(
        value.sum() + matrix[linear_sum_assignment(matrix)].sum(), rel=1e-10
    )
    assert solution.stats["nodes"] == 0


def test_many_units():
    problem = pa.Allocation([0] * 3, range(3), 1, [10**5], costs.Power([1, 2, 4], 2), integer=True)
    assert solved(problem).x.tolist() == [57143, 28571, 14286]


@pytest.mark.parametrize(
    ("problem", "role"),
    [
        (pa.Allocation([0], [0], 1, [1.5], costs.Linear(), integer=True), "source"),
        (
            pa.Allocation([0, 0], [0, 1], 1, [3], costs.Linear(), capacity=1.5, integer=True),
            "source",
        ),
        (pa.Allocation([0, 0], [0, 1], 1, [1], costs.Log(), integer=True), "sink"),
        (
            pa.Allocation(
                [0, 0, 1, 1],
                [0, 1] * 2,
                [1, 1, 3, 3],
                [1, 1],
                costs.Linear(),
                minimum=2,
                integer=True,
            ),
            "sink",
        ),
    ],
)
def test_only_whole_units_make_these_infeasible(problem, role):
    solution = pa.solve(problem)
    assert (solution.status, list(solution.proof.members)) == ("infeasible", [role])
    pa.verify(problem, solution)
    arcs = problem.source, problem.sink, problem.gain, 2 * problem.supply, problem.cost
    with pytest.raises(pa.VerificationError):
        pa.verify(pa.Allocation(*arcs, minimum=problem.minimum, integer=True), solution)


def test_a_hard_problem_ends_by_itself_or_at_a_limit_with_true_claims(monkeypatch):
    problem = weapons(8, 8, 0, copies=3)
    best = solved(problem).objective
    monkeypatch.setattr(tuning, "MOST_STEPS", 20_000)
    monkeypatch.setattr(tuning, "MOST_STEPS_PER_ARC", 0)
    stopped = [pa.solve(problem), pa.solve(problem, iteration_limit=20)]
    monkeypatch.undo()
    for solution in stopped:
        assert solution.status == "iteration_limit"
        assert solution.bound < best <= solution.objective * (1 + 1e-6)
        pa.verify(problem, solution)
    pa.verify(problem, pa.solve(problem, time_limit=0))
    hinted = pa.solve(problem, iteration_limit=20, warm_start=solved(problem))
    assert hinted.objective == pytest.approx(best)


def test_tampering_is_caught():
    problem = weapons(5, 4, 0)
    good = pickle.loads(pickle.dumps(solved(problem)))
    x = np.roll(good.x.reshape(5, 4), 1, axis=1).ravel()
    worse = problem.cost(np.bincount(problem.sink, problem.gain * x, 4)).sum()
    for change in (
        {"x": (good.x + x) / 2},
        {"x": 0 * x},
        {"x": x},
        {"x": x, "objective": worse},
        {"x": x, "objective": worse, "bound": worse},
        {"x": None, "objective": None, "bound": worse, "status": pa.Status.TIME_LIMIT},
        {"bound": good.bound * 1.001},
        {"source_prices": None},
        {"status": pa.Status.INFEASIBLE},
    ):
        with pytest.raises(pa.VerificationError):
            pa.verify(problem, dataclasses.replace(good, **change))

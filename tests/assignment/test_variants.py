"""Capacities, partial and bottleneck assignment and the k best, against brute force."""

import dataclasses
import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse
from scipy.spatial.distance import cdist

import pyomo_auction as pa

SEEDS, INF = st.integers(0, 10**6), np.inf


def random_problem(seed, **keywords):
    """The problem, and its costs in a table whose last column is for staying out."""
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(1, 5, 2)
    maximize, form = bool(rng.integers(2)), rng.integers(4)
    barred = -INF if maximize else INF
    cost = rng.integers(-3, 6, (rows, columns)) * rng.choice([1, 1, 0.37]).item()
    cost = cost.astype(int) if (cost % 1 == 0).all() else cost
    allowed = rng.random(cost.shape) < (rng.choice([0.4, 0.8]) if form in (1, 2) else 1)
    table = np.where(allowed, cost, barred)
    stored = sparse.coo_array((cost[allowed], np.nonzero(allowed)), cost.shape)
    points = pa.Distances(rng.random((rows, 2)), rng.random((columns, 2)))
    matrix = (cost, table, stored, points)[form]
    table = cdist(points.rows, points.columns) if form == 3 else table
    if keywords.get("capacity"):
        keywords["capacity"] = rng.integers(0, 4, columns)
    outside = np.zeros(rows)
    if keywords.pop("optional", False):
        outside = keywords["unassigned_cost"] = rng.choice([barred, 0, 2.5, 4], rows)
    keywords = {name: value for name, value in keywords.items() if value is not False}
    return pa.Assignment(matrix, maximize=maximize, **keywords), np.c_[table, outside]


def all_assignments(problem, table):
    """Each feasible x with its objective, best first."""
    (rows, columns), found = problem.cost.shape, []
    places = np.ones(columns) if problem.capacity is None else problem.capacity
    for x in map(np.array, itertools.product(range(-1, columns), repeat=rows)):
        paid = table[np.arange(rows), x]
        if np.isfinite(paid).all() and (np.bincount(x[x >= 0], None, columns) <= places).all():
            worst = (min if problem.maximize else max)(paid[x >= 0], default=0)
            found.append((worst if problem.bottleneck else paid.sum(), (x >= 0).sum(), tuple(x)))
    if problem.unassigned_cost is None:
        pairs = max(each[1] for each in found) if problem.partial else min(rows, places.sum())
        found = [each for each in found if each[1] == pairs]
    return {x: value for value, _, x in sorted(found, reverse=problem.maximize)}


def check_variant(seed, method=None, **keywords):
    problem, table = random_problem(seed, **keywords)
    solution, feasible = pa.solve(problem, method=method), all_assignments(problem, table)
    pa.verify(*pickle.loads(pickle.dumps((problem, solution))))
    assert solution.status == ("optimal" if feasible else "infeasible")
    if feasible:
        best = pytest.approx(next(iter(feasible.values())), abs=1e-12)
        assert solution.objective == best and feasible[tuple(solution.x)] == best
    else:
        assert "[" in str(solution.proof)


@settings(max_examples=300)
@given(SEEDS, st.booleans(), st.booleans(), st.booleans(), st.sampled_from([None, "auction"]))
def test_capacity_partial_and_bottleneck_combine(seed, capacity, partial, bottleneck, method):
    check_variant(seed, method, capacity=capacity, partial=partial, bottleneck=bottleneck)


@given(SEEDS, st.booleans())
def test_rows_may_stay_out(seed, capacity):
    check_variant(seed, capacity=capacity, optional=True)


def check_k_best(seed, optional, k):
    problem, table = random_problem(seed, optional=optional)
    ranking, feasible = pa.k_best(problem, k), all_assignments(problem, table)
    values = [solution.objective for solution in ranking]
    assert values == pytest.approx(list(feasible.values())[:k], abs=1e-12)
    assert values == pytest.approx([feasible[tuple(each.x)] for each in ranking], abs=1e-12)
    assert len({tuple(each.x) for each in ranking}) == len(ranking)
    pa.verify(problem, ranking)
    for solution in ranking[-1:]:
        pa.verify(problem, solution)


@settings(max_examples=120)
@given(SEEDS, st.booleans(), st.sampled_from([1, 3, 10, 40]))
def test_the_k_best_are_those_of_brute_force(seed, optional, k):
    check_k_best(seed, optional, k)


def test_the_k_best_of_huge_integers_are_exact():
    cost = 2**60 + np.random.default_rng(0).integers(0, 9, (4, 4))
    totals = sorted(sum(cost[range(4), x].tolist()) for x in itertools.permutations(range(4)))
    assert [each.objective for each in pa.k_best(pa.Assignment(cost), 30)] == totals


def test_a_ranking_with_a_hole_is_rejected():
    problem = pa.Assignment(np.random.default_rng(0).random((5, 5)))
    ranking = pa.k_best(problem, 6)
    for wrong in [
        ranking[::-1],
        ranking[:1] * 2,
        [],
        *(ranking[:k] + ranking[k + 1 :] for k in range(5)),
    ]:
        with pytest.raises(pa.VerificationError):
            pa.verify(problem, wrong)


def test_capacities_agree_with_repeated_columns():
    rng = np.random.default_rng(0)
    cost, capacity = rng.integers(0, 1000, (900, 70)), rng.integers(5, 25, 70)
    repeated = cost.repeat(capacity, axis=1)
    solution = pa.solve(problem := pa.Assignment(cost, capacity=capacity))
    pa.verify(problem, solution)
    assert solution.objective == repeated[optimize.linear_sum_assignment(repeated)].sum()


@pytest.mark.parametrize("keywords", [{"capacity": 2}, {"partial": True}, {"bottleneck": True}])
def test_false_claims_are_rejected(keywords):
    problem = pa.Assignment([[1, 7, INF], [2, 9, INF], [8, 3, 4]], **keywords)
    solution = pa.solve(problem)
    worse = {"x": np.array([0, 1, 2]), "objective": 9 if problem.bottleneck else 14}
    fewer = {"x": np.array([0, -1, -1]), "objective": 1, "bound": 1}
    for change in (worse | {"bound": worse["objective"]}, fewer, {"status": "infeasible"}):
        with pytest.raises(pa.VerificationError):
            pa.verify(problem, dataclasses.replace(solution, **change))


@pytest.mark.parametrize("keywords", [{"capacity": 2}, {"partial": True}, {"bottleneck": True}])
def test_a_limit_stops_a_variant(keywords):
    problem = pa.Assignment(np.random.default_rng(0).random((60, 60)), **keywords)
    for limit in ({"time_limit": 0}, {"iteration_limit": 1}, {"iteration_limit": 12}):
        pa.verify(problem, solution := pa.solve(problem, **limit))
        assert solution.status != "optimal" or limit != {"time_limit": 0}


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: pa.Assignment([[1]], capacity=-1), r"capacity\[0\] = -1"),
        (lambda: pa.Assignment([[1]], capacity=0.5), "whole number"),
        (lambda: pa.Assignment([[1]], capacity=[1, 1]), "expected 1"),
        (lambda: pa.Assignment([[1]], partial=True, unassigned_cost=0), "unassigned_cost"),
        (lambda: pa.Assignment([[1]], bottleneck=True, unassigned_cost=0), "unassigned_cost"),
        (lambda: pa.k_best(pa.Assignment([[1]]), -1), "k must"),
        (lambda: pa.k_best(pa.Assignment([[1]], partial=True), 1), "partial"),
        (lambda: pa.k_best(pa.Transport([1], [1], [[1]]), 1), "Assignment"),
        (lambda: pa.solve(pa.Assignment([[1]]), method="munkres"), "hungarian"),
        (lambda: pa.solve(pa.MaxFlow([0], [1], 1, 0, 1), method="hungarian"), "assignment"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(ValueError, match=words):
        make()

"""Generalised networks against closed forms, HiGHS and Clarabel."""

import dataclasses
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest

import pyomo_auction as pa
from benchmarks.suites.generalized import PUBLISHED, as_problem, dispatch, grid_flow, water
from mpi_backend.generalized import tuning
from mpi_backend.generalized.certificate import Certificate
from mpi_backend.solution import Proof
from tests.generalized.networks import (
    COSTS,
    GAINS,
    check,
    kinked,
    matrix_of,
    random_network,
    solved,
)

inf, costs = np.inf, pa.costs


def between_grounds(curve, cost=0, lower=0, capacity=inf):
    return pa.MinCostFlow(
        [0], [0], cost, [inf], min_supply=-inf, curve=curve, lower=lower, capacity=capacity
    )


@pytest.mark.parametrize("gains", GAINS)
@pytest.mark.parametrize("kind", COSTS)
def test_agrees_with_the_peers(gains, kind):
    for seed in range(6):
        assert check(seed, gains, kind) is None


@pytest.mark.parametrize("kind", ["some squares", "curves", "kinks"])
def test_conjugate_gradients_agree_with_a_direct_solve(kind, monkeypatch):
    problem = random_network(3, "lossy", kind, 60, 300, unlimited=0)
    direct = solved(problem)
    monkeypatch.setattr(tuning, "SMALL_NODES", 0)
    iterative = solved(problem)
    assert iterative.objective == pytest.approx(direct.objective, rel=1e-9)
    assert kind == "kinks" or iterative.stats["method"] == "newton"


@pytest.mark.parametrize(
    ("curve", "cost", "lower", "x"),
    [
        (costs.Power(2, 2, shift=3), 4, -inf, -4),
        (costs.Power(1, 5), -80, 0, 2),
        (costs.Power(1, 1.5), 3, -inf, -4),
        (costs.Exponential(1, rate=-2), -2 * math.e, -inf, 0.5),
        (costs.Exponential(1), math.exp(3), -inf, -3),
        (costs.Entropy(2), -4, 0, math.e),
        (costs.Entropy(1), 30, 0, math.exp(-31)),
        (costs.Tanh(1), 0.75, 0, math.atanh(0.5)),
        (costs.Log(3), 2, 0, 1.5),
        (costs.Reciprocal(4), 1, 0, 2),
        (costs.Quadratic(1, 5), 2, -inf, 4),
        (costs.PiecewiseLinear([-3, 2], [-4, 1, 5]), 0, -inf, -3),
        (costs.PiecewiseLinear([-3, 2], [-4, 1, 5], shift=-4), -2, -inf, 6),
        (kinked(2), 0, -inf, 2),
    ],
)
def test_an_arc_stops_where_its_slope_is_zero(curve, cost, lower, x):
    solution = solved(between_grounds(curve, cost, lower))
    assert solution.x[0] == pytest.approx(x, rel=1e-6)
    assert solution.objective == pytest.approx(cost * x + curve([x])[0], rel=1e-9)


def test_the_values_of_the_curves():
    assert costs.PiecewiseLinear([-3, 2], [-4, 1, 5])([-4, -3, 0, 3]).tolist() == [1, -3, 0, 7]
    assert costs.Power(2, 3, shift=-1)([-1, 1, 3]).tolist() == [16, 0, 16]
    assert costs.Entropy(2)([0, math.e]) == pytest.approx([0, 2 * math.e])
    assert costs.Tanh(2, rate=3)([0.5]) == pytest.approx([-2 * math.tanh(1.5)])


@pytest.mark.parametrize("curve", [costs.Exponential(), costs.Reciprocal(), costs.Tanh()])
def test_an_infimum_that_is_not_attained_is_approached(curve):
    solution = solved(between_grounds(curve))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(curve([1e300])[0], abs=1e-6)


@pytest.mark.parametrize("curve", [costs.Log(), costs.Power(), costs.Linear()])
def test_a_cost_that_falls_for_ever_is_unbounded(curve):
    assert solved(between_grounds(curve)).status == "unbounded"


def test_a_flow_of_infinite_cost_is_infeasible():
    solution = solved(pa.MinCostFlow([0, 1], [1, 2], 1, [1, -1, 0], curve=costs.Log()))
    assert solution.status == "infeasible"
    assert "infinite" in str(solution.proof)


def test_proofs_use_the_labels():
    lossy = pa.MinCostFlow(
        [0], [1], 1, [2, -2], min_supply=[0, -2], gain=0.5, curve=costs.Power(1, 2)
    )
    proof = solved(lossy._labelled(node=["well", "town"])).proof
    assert (proof.names("node"), proof.weights.tolist()) == (["well", "town"], [-0.5, -1])
    assert proof.amount == 1


def test_gains_that_scale_away_go_to_the_exact_solver():
    ends = [0, 1, 0], [1, 2, 2]
    solution = solved(
        pa.MinCostFlow(*ends, [1, 1, 9], [3, 0, -18], gain=[2, 3, 6], capacity=[2, 9, 9])
    )
    assert solution.stats["method"] == "network"
    assert solution.x.tolist() == [2, 4, 1]


def test_supplies_that_balance_but_for_rounding():
    random, node = np.random.default_rng(0), np.arange(400)
    supply = random.normal(size=len(node))
    ring = pa.MinCostFlow(
        node, np.roll(node, -1), 0, supply - supply.mean(), lower=-inf, curve=costs.Power(1, 2)
    )
    passed = np.cumsum(ring.supply)
    assert solved(ring).x == pytest.approx(passed - passed.mean(), abs=1e-7)


def test_squares_without_bounds_take_one_linear_solve():
    free = {"lower": np.full(3200, -inf), "capacity": np.full(3200, inf)}
    instance = water(400, 0) | free
    problem = as_problem(instance | {"min_supply": instance["supply"]})
    solution, rows, weight = solved(problem), matrix_of(problem).toarray(), 0.5 / instance["square"]
    price = np.linalg.solve(rows * weight @ rows.T, problem.supply + rows @ (weight * problem.cost))
    assert solution.prices == pytest.approx(price, rel=1e-9)
    assert solution.stats["iterations"] == 0


@pytest.mark.parametrize("curve", [None, costs.Power(1, 2)])
def test_networks_without_arcs_or_nodes(curve):
    for supply, status in (([], "optimal"), ([0, 0], "optimal"), ([1, 0], "infeasible")):
        assert solved(pa.MinCostFlow([], [], 0, supply, gain=2, curve=curve)).status == status


def test_prices_are_the_derivatives_of_the_optimum():
    instance = dispatch(48, 0, plants=3)
    base, step = solved(as_problem(instance)), 1e-3 * (np.arange(97) == 30)
    moved = instance | {name: instance[name] + step for name in ("supply", "min_supply")}
    change = solved(as_problem(moved)).objective - base.objective
    assert change / 1e-3 == pytest.approx(base.prices[30], rel=1e-4)


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_published_optima(name, data):
    instance = grid_flow(data / "quadratic_network" / f"{name}.mat")
    solution = solved(as_problem(instance))
    assert solution.objective + instance["constant"] == pytest.approx(PUBLISHED[name], rel=1e-7)
    assert solution.stats["iterations"] < 20


def test_a_warm_start_saves_steps_and_a_bad_one_does_no_harm():
    instance = water(400, 0)
    first = solved(as_problem(instance))
    problem = as_problem(instance | {"cost": instance["cost"] * 1.01})
    cold, warm = solved(problem), solved(problem, warm_start=first)
    assert warm.stats["iterations"] < cold.stats["iterations"] / 2
    wild = dataclasses.replace(first, x=-first.x[::-1], prices=1e150 * first.prices)
    for hint in (first, wild, dataclasses.replace(first, x=None)):
        assert solved(problem, warm_start=hint).objective == pytest.approx(cold.objective, rel=1e-9)


def test_limits_and_checkpoints(tmp_path):
    problem = as_problem(water(400, 0))
    assert solved(problem, time_limit=0).status == "time_limit"
    whole, path = solved(problem), tmp_path / "state"
    limit = whole.stats["iterations"] - 3
    stopped = solved(problem, iteration_limit=limit, checkpoint=path)
    assert (stopped.status, stopped.stats["iterations"]) == ("iteration_limit", limit)
    resumed = solved(problem, checkpoint=path)
    assert solved(problem, checkpoint=path).stats["iterations"] <= 2
    assert resumed.objective == pytest.approx(whole.objective, rel=1e-9)


def test_verify_rejects_false_claims():
    problem = as_problem(water(20, 0))
    good = solved(problem)
    nodes, arcs = np.arange(problem.nodes), np.arange(problem.edges)
    farkas = Proof("", {"node": nodes}, weights=-np.ones(len(nodes)))
    ray = Proof("", {"arc": arcs}, weights=np.ones(len(arcs)))
    for changes, words in [
        ({"x": good.x - 1}, "out of bounds"),
        ({"x": good.x / 2}, "does not balance"),
        ({"objective": good.objective - 1}, "the flows cost"),
        ({"prices": good.prices * 1.1}, "give the bound"),
        ({"bound": good.bound - 100}, "not near the bound"),
        ({"status": "infeasible", "proof": farkas}, "can be satisfied"),
        ({"status": "unbounded", "proof": ray}, "no ray"),
    ]:
        with pytest.raises(pa.VerificationError, match=words):
            pa.verify(problem, dataclasses.replace(good, **changes))


@np.errstate(all="ignore")
def test_large_terms_that_cancel_do_not_hide_a_reduced_cost():
    problem = pa.MinCostFlow([0, 0], [1, 1], [1e6, 1e6 + 5e-5], [1, -1], capacity=1, gain=1)
    gap, hidden = Certificate(problem).gap(np.array([0.0, 1]), np.array([1e6 + 5e-5, 0, 0]))
    assert (gap.size, hidden) == pytest.approx((0, 5e-5), abs=1e-9)


def test_huge_prices_do_not_hide_a_gap():
    problem = pa.MinCostFlow([0, 0], [1, 1], [1, 2], [1, -1], gain=1)
    claim = pa.Solution(pa.Status.OPTIMAL, 2.0, 2.0, np.array([0.0, 1]), np.full(2, 1e20))
    with pytest.raises(pa.VerificationError):
        pa.verify(problem, claim)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"gain": [1, 0]}, r"gain\[1\] = 0.0 is not positive"),
        ({"gain": [np.nan, 1]}, r"gain\[0\] = nan"),
        ({"gain": inf}, r"gain\[0\] = inf"),
        ({"min_supply": [2, -1]}, r"min_supply\[0\] = 2 is above"),
        ({"curve": costs.Log([1, 1, 1])}, "curve has 3 entries"),
        ({"curve": [1, 2]}, "must come from pyomo_auction.costs"),
        ({"curve": costs.Tanh(), "lower": [0, -1]}, r"lower\[1\] = -1 .* not convex"),
        ({"gain": 2, "partial": True}, "partial"),
    ],
)
def test_bad_data_are_named(keywords, words):
    with pytest.raises(ValueError, match=words):
        pa.MinCostFlow([0, 0], [1, 1], 1, [1, -1], **keywords)


def test_it_is_pickled_but_not_written(tmp_path):
    problem = pickle.loads(pickle.dumps(between_grounds(costs.Entropy())))
    assert solved(problem).objective == pytest.approx(-1 / math.e)
    with pytest.raises(ValueError, match="cannot state curve"):
        pa.write(problem, tmp_path / "network.min")


def test_a_small_problem_needs_no_compiler(monkeypatch):
    monkeypatch.delenv("AUCTION_COMPILE")
    source = """if True:
        import sys, pyomo_auction as pa
        curve = [pa.costs.Power(1, 2), pa.costs.Entropy()]
        problem = pa.MinCostFlow([0, 0], [1, 1], 1, [4, -3], gain=[1, 0.5], curve=curve)
        assert pa.solve(problem).x.round(9).tolist() == [2, 2] and "numba" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", source], check=True, timeout=120)


def test_every_rank_gets_the_answer(launch):
    launch(
        2,
        """
        import pyomo_auction as pa

        problem = pa.MinCostFlow([0, 0], [1, 1], 0, [3, -3], curve=pa.costs.Power([1, 2], 2))
        assert pa.solve(problem, comm="world").x.round(9).tolist() == [2, 1]
        """,
    )

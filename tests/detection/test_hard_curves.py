"""Curved networks whose numbers strain float64, against closed forms."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import exp, log, sqrt, tanh

import pyomo_auction as pa

POSITIVE, FREE = (0, None), (None, None)


def solve(bounds, cost, rows):
    """The optimum or else the status, and the duals."""
    m = pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(len(bounds)), bounds=lambda _, k: bounds[k]), pyo.ConstraintList()
    for row in rows(*m.x.values()):
        m.rows.add(row)
    m.goal, m.dual = (
        pyo.Objective(expr=cost(*m.x.values())),
        pyo.Suffix(direction=pyo.Suffix.IMPORT),
    )
    status = str(pyo.SolverFactory("auction").solve(m).solver.termination_condition)
    return m.goal() if status == "optimal" else status, [m.dual.get(r) for r in m.rows.values()]


@pytest.mark.parametrize("power", [2, 4])
@pytest.mark.parametrize("centre", [1e3, 1e6])
def test_powers_centred_far_from_zero(centre, power):
    value, duals = solve(
        [(0, centre + 0.5), POSITIVE, POSITIVE],
        lambda x, y, z: (x - centre) ** power + (y - centre) ** power + z**power,
        lambda x, y, z: [x + y + z == 2 * centre + 3],
    )
    assert value == pytest.approx(0.5**power + 2 * 1.25**power)
    assert duals == pytest.approx([power * 1.25 ** (power - 1)], rel=1e-5)


def test_a_square_far_from_zero_is_not_optimal_a_little_way_off():
    squares = pa.costs.Power([1, 1], 2, shift=-1e6)
    need = -2e6 - 2
    problem = pa.MinCostFlow(
        [0, 0], [1, 1], 0, [math.inf, need], min_supply=[-math.inf, need], curve=squares
    )
    solution = pa.solve(problem)
    pa.verify(problem, solution)
    solution.x, solution.objective = solution.x + np.array([0.1, -0.1]), 2.02
    with pytest.raises(pa.VerificationError, match="not near the bound"):
        pa.verify(problem, solution)


@pytest.mark.parametrize("centre", [100, 5000])
def test_exponentials_that_are_vast_at_zero(centre):
    value, duals = solve(
        [FREE, FREE, FREE],
        lambda x, y, z: exp(centre - x) + 2 * exp(centre - y),
        lambda x, y, z: [x + y == 2 * centre + z, z <= 0],
    )
    assert [value, *duals] == pytest.approx([8**0.5, -(2**0.5), -(2**0.5)], rel=1e-5)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("cost", "least"),
    [
        (lambda x: 1 / (1 + x) + 1 / (2 + x) + 1, 1),
        (lambda x: -tanh(x), -1),
        (lambda x: -log(1 + x) - log(2 + x), "unbounded"),
        (lambda x: log(1 + exp(x)) - 2 * x, "unbounded"),
    ],
)
def test_a_cost_that_falls_for_ever_may_have_a_floor(cost, least, way):
    value, _ = solve(
        [POSITIVE if way > 0 else (None, 0), POSITIVE, POSITIVE],
        lambda x, y, z: cost(way * x) + z**2,
        lambda x, y, z: [way * x == 0.9 * y, y + z >= 1],
    )
    assert value == pytest.approx(least)


def test_newton_polishes_the_prices_of_the_secants(monkeypatch):
    monkeypatch.setattr("mpi_backend.generalized.tuning.STALLED_STEPS", 0)
    _, duals = solve(
        [FREE, FREE], lambda x, y: exp(x) + 2 * exp(y), lambda x, y: [x + y == math.log(4.5)]
    )
    assert duals == pytest.approx([3], rel=1e-6)


@pytest.mark.parametrize(
    ("cost", "least", "price"),
    [
        (lambda z: -2 * log(z), 1, -2),
        (lambda z: 2 / z, 3, -2),
        (lambda z: -4 * sqrt(z), -3, -2),
        (lambda z: z**3 + z, 0, 1),
    ],
)
def test_rows_may_imply_the_domain_of_a_cost(cost, least, price):
    value, duals = solve(
        [POSITIVE, POSITIVE, FREE, FREE],
        lambda x, y, z, total: cost(z) + 2 * x**2 + 2 * y**2,
        lambda x, y, z, total: [z == total, total == x + y],
    )
    assert [value, *duals] == pytest.approx([least, price, price], rel=1e-5, abs=1e-9)


def test_a_domain_that_the_rows_do_not_imply_is_refused():
    with pytest.raises(pa.UnsupportedModelError, match="not convex"):
        solve([POSITIVE] * 2 + [FREE], lambda x, y, z: z**3 + x**2, lambda x, y, z: [z == x - y])


def test_a_tiny_lower_bound_leaves_the_barrier_its_scale():
    need = {"supply": [np.inf, 0], "min_supply": [-np.inf, 0], "lower": [0, 0, 1e-6]}
    utility = pa.costs.Log([0, 0, 1], shift=1)
    problem = pa.MinCostFlow(
        [0, 0, 1], [1, 1, 0], 0, capacity=[2, 0.4, np.inf], curve=utility, **need
    )
    solution = pa.solve(problem)
    assert solution.stats["method"] == "newton" and solution.prices[1] == pytest.approx(-1 / 3.4)


@pytest.mark.parametrize("gain", [4.6e5, 7.7e5, 9.1e5])
def test_a_penalty_beside_a_large_gain_may_round_the_duals(gain):
    value, _ = solve(
        [POSITIVE] * 4,
        lambda x, y, z, short: (x - 0.3) ** 2 + y**2 + 1e-7 * z**2 + 50 * short,
        lambda x, y, z, short: [x + y == 1, gain * x + short - z == 1],
    )
    weight = 1e-7 * gain**2
    x = (1.3 + weight / gain) / (2 + weight)
    assert value == pytest.approx((x - 0.3) ** 2 + (1 - x) ** 2 + 1e-7 * (gain * x - 1) ** 2)


@pytest.mark.parametrize("rate", [0.7, 2.1, 3.3])
def test_an_optimum_of_zero_forgives_the_rounding_of_a_slope(rate):
    value, _ = solve(
        [FREE, POSITIVE],
        lambda x, y: x * (4.1 + 0.3 * x) + y * (9 + y),
        lambda x, y: [rate * x + 0.1 * y == 0],
    )
    assert value == pytest.approx(0, abs=1e-14)


def test_a_curve_keeps_its_arc_beside_penalties():
    """Each penalty adds an arc for its foot, after all the others."""
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(5), bounds=(0, 9))
    model.all = pyo.Constraint(expr=sum(x.values()) == 9)
    penalties = sum(1e6 * (abs(x[k] - 2) - (x[k] - 2)) + 10 * x[k] for k in range(4))
    model.total = pyo.Objective(expr=penalties + exp(x[4]))
    pyo.assert_optimal_termination(pyo.SolverFactory("auction").solve(model))
    assert [each.value for each in x.values()] == pytest.approx([2, 2, 2, 2, 1])

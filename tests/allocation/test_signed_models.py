"""Continuous Pyomo models with minima and rising costs that are no network as they stand."""

import math

import pyomo.environ as pyo
import pytest

import pyomo_auction as pa


def model_of(supply=(None, 3)):
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(2), range(2), domain=pyo.NonNegativeReals)
    model.stock = pyo.Constraint(range(2), rule=lambda _, i: (supply[0], sum(x[i, :]), supply[1]))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model, [x[0, j] + x[1, j] for j in range(2)]


def solve(model):
    assert pa.explain(model).structure == "allocation"
    return pyo.SolverFactory("auction").solve(model).solver.termination_condition


@pytest.mark.parametrize("factor", [1, -2])
@pytest.mark.parametrize("least", [5, 7])
def test_a_minimum_on_a_sum_that_a_cost_holds(least, factor):
    model, z = model_of()
    limits = (factor * least, None) if factor > 0 else (None, factor * least)
    model.least = pyo.Constraint(expr=(limits[0], factor * z[0], limits[1]))
    model.cost = pyo.Objective(expr=-pyo.log(1 + z[0]) - pyo.log(1 + z[1]))
    assert solve(model) == ("optimal" if least == 5 else "infeasible")
    if least == 5:
        assert model.cost() == pytest.approx(-math.log(12))
        assert model.dual[model.least] == pytest.approx((1 / 2 - 1 / 6) / factor, rel=1e-3)


def test_a_rising_cost_of_a_free_total_presses_on_the_lower_limit_of_a_supply():
    model, z = model_of(supply=(2, 3))
    model.z = pyo.Var(range(2))
    model.total = pyo.Constraint(range(2), rule=lambda m, j: m.z[j] == z[j])
    model.least = pyo.Constraint(expr=z[0] >= 1)
    model.cost = pyo.Objective(expr=model.z[0] ** 1.5 + model.z[1] ** 1.5)
    assert solve(model) == "optimal"
    assert model.cost() == pytest.approx(2 * 2**1.5)
    assert model.dual[model.stock[0]] == pytest.approx(1.5 * math.sqrt(2), rel=1e-3)

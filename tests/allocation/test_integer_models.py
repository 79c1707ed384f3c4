"""Pyomo models in whole units, against enumeration of the model itself."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_auction as pa

WEAPONS, TARGETS = range(2), range(3)
KILL, VALUE = [[0.9, 0.0, 0.5], [1.0, 0.6, 0.3]], [5.0, 7.0, 4.0]


def miss(x, j):
    return pyo.prod((1 - KILL[i][j]) ** x[i, j] for i in WEAPONS)


def effort(x, j):
    return sum((0.5 + i + j) * x[i, j] for i in WEAPONS)


def count(x, j):
    return x[0, j] + x[1, j]


def model_of(cost, domain=pyo.NonNegativeIntegers, supply=(None, 2), rows=None, sense=1):
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(WEAPONS, TARGETS, domain=domain)
    model.stock = pyo.Constraint(WEAPONS, rule=lambda _, i: (supply[0], sum(x[i, :]), supply[1]))
    if rows:
        model.side = pyo.Constraint(TARGETS, rule=lambda _, j: rows(x, j))
    total = sum(VALUE[j] * cost(x, j) for j in TARGETS)
    model.cost = pyo.Objective(expr=sense * total, sense=sense)
    return model


def enumerated(model):
    best, rows = math.inf, list(model.component_data_objects(pyo.Constraint))
    most = model.x[0, 0].ub or 2
    plans = [x for x in itertools.product(range(most + 1), repeat=3) if sum(x) <= 2]
    for first, second in itertools.product(plans, plans):
        model.x.set_values(dict(zip(model.x, first + second, strict=True)))
        if all(row.slack() >= 0 for row in rows):
            best = min(best, model.cost.sense * pyo.value(model.cost))
    return best


def check(model, best):
    assert pa.explain(model).structure == "allocation"
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    status = pyo.SolverFactory("auction").solve(model).solver.termination_condition
    assert status == ("optimal" if best < math.inf else "infeasible")
    if best < math.inf:
        assert model.cost.sense * pyo.value(model.cost) == pytest.approx(best)
        assert all(x.value == int(x.value) for x in model.x.values())


@pytest.mark.parametrize("supply", [(None, 2.5), (2, 2), (1, 2)])
@pytest.mark.parametrize("domain", [pyo.Binary, pyo.NonNegativeIntegers])
@pytest.mark.parametrize(
    ("cost", "sense"),
    [
        (miss, pyo.minimize),
        (lambda x, j: miss(x, j) - 1, pyo.maximize),
        (lambda x, j: pyo.exp(sum(pyo.log(0.2 + i / 3) * x[i, j] for i in WEAPONS)), pyo.minimize),
        (lambda x, j: -pyo.tanh(effort(x, j) / 3), pyo.maximize),
        (lambda x, j: (effort(x, j) - 1) ** 2, pyo.minimize),
        (lambda x, j: count(x, j) ** 2 + j * count(x, j), pyo.minimize),
        (lambda x, j: abs(effort(x, j) - 2) if j else x[0, j] - x[1, j], pyo.minimize),
    ],
)
def test_costs_and_supplies(cost, sense, domain, supply):
    model = model_of(cost, domain, supply, sense=sense)
    check(model, enumerated(model))


def test_a_product_of_binary_factors():
    def cost(x, j):
        return pyo.prod(1 - KILL[i][j] * x[i, j] for i in WEAPONS)

    check(model := model_of(cost, pyo.Binary), enumerated(model))
    with pytest.raises(pa.UnsupportedModelError, match="more than one linear form"):
        pa.lower(model_of(cost))


@pytest.mark.parametrize(
    ("demand", "rows"),
    [
        (effort, lambda x, j: effort(x, j) >= 2),
        (effort, lambda x, j: effort(x, j) >= 3.6),
        (count, lambda x, j: 3 * count(x, j) <= 4),
        (count, lambda x, j: (1, count(x, j), 2)),
        (effort, lambda x, j: count(x, j) >= 1),
    ],
)
def test_minima_and_caps(demand, rows):
    model = model_of(lambda x, j: 9**j * pyo.exp(-demand(x, j)), rows=rows)
    check(model, enumerated(model))


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_defined_demands_slacks_and_the_graph(domain):
    model = model_of(lambda x, j: pyo.exp(-count(x, j)), supply=(None, 2))
    best, x = enumerated(model), model.x
    model.z, model.idle = pyo.Var(TARGETS, domain=domain), pyo.Var(bounds=(0, None))
    model.sum = pyo.Constraint(TARGETS, rule=lambda _, j: model.z[j] == count(x, j))
    model.stock[0].set_value(3 * (sum(x[0, :]) + model.idle) == 6)
    model.cost.set_value(sum(VALUE[j] * pyo.exp(-model.z[j]) for j in TARGETS))
    check(model, best)
    solution = pa.solve(pa.lower(model).copy())
    assert solution.objective == pytest.approx(best)
    assert np.issubdtype(solution.x.dtype, np.integer)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            lambda m: setattr(m.x[1, 1], "domain", pyo.NonNegativeReals),
            r"x\[1,1\] .* all integer or",
        ),
        (lambda m: m.stock[0].set_value(sum(m.x[0, :]) + m.x[0, 0] <= 3), "unequal coefficients"),
        (lambda m: m.add_component("cap", pyo.Constraint(expr=effort(m.x, 0) <= 2)), "cap caps"),
    ],
)
def test_refusals_name_the_cause(edit, message):
    edit(model := model_of(lambda x, j: pyo.exp(-effort(x, j))))
    with pytest.raises(pa.UnsupportedModelError, match=message):
        pa.lower(model)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("demand", "best"), [(2, 0.0), (8, 6.0), (12, 57.0), (13, math.inf)])
def test_a_demand_that_may_be_exceeded(demand, best, sign):
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(TARGETS, domain=pyo.Integers, bounds=(0, 4))
    limits = (demand, None) if sign > 0 else (None, -demand)
    model.demand = pyo.Constraint(expr=(limits[0], sign * sum(x.values()), limits[1]))
    model.cost = pyo.Objective(expr=(x[0] - 3) ** 2 + 2 * (x[1] - 2) ** 2 + 3 * x[2] ** 2)
    check(model, best)


def test_a_refusal_says_what_keeps_whole_units_from_an_allocation():
    model = model_of(lambda x, j: x[0, j] ** 2 + x[1, j] ** 2, supply=(2, None))
    assert "is limited by no supply row and no bound" in pa.explain(model).reason

"""Pyomo models in the forms that people write, held to the KKT conditions of the model itself."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.calculus.derivatives import differentiate

import pyomo_auction as pa

SOURCES, SINKS = range(5), range(4)


def skeleton(seed, *, spend="==", weighted=False, bounded=False):
    """Supply rows, among them one with a single arc, and what each sink receives."""
    random = np.random.default_rng(seed)
    arcs = [(i, j) for i in SOURCES for j in SINKS if i % 4 == j or (i and random.random() < 0.6)]
    gain = {arc: random.uniform(0.2, 2) for arc in arcs}
    model = pyo.ConcreteModel()
    model.x = pyo.Var(arcs, domain=pyo.NonNegativeReals)
    model.rows = pyo.ConstraintList()
    for i in SOURCES:
        own = [model.x[arc] for arc in arcs if arc[0] == i]
        spent = sum(x * (random.uniform(0.5, 2) if weighted else 1) for x in own)
        supply = random.uniform(1, 3)
        model.rows.add(spent == supply if spend == "==" else -2 * supply <= -2 * spent)
        if bounded and len(own) > 2:
            own[0].setub(0.3)
            model.rows.add(own[1] >= 0.1)
            model.rows.add(2 * own[2] <= 9)
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    received = [sum(gain[a] * model.x[a] for a in arcs if a[1] == j) for j in SINKS]
    return model, received, random.uniform(1, 3, 4).tolist()


def solve(model, **options):
    results = pyo.SolverFactory("auction").solve(model, options=options)
    pyo.assert_optimal_termination(results)
    return pyo.value(model.objective)


def assert_kkt(model):
    """With a convex objective this proves the point optimal and the duals right, signs included."""
    variables = [v for v in model.component_data_objects(pyo.Var) if not v.fixed]
    sense = 1 if model.objective.sense == pyo.minimize else -1
    rest = np.array(differentiate(model.objective.expr, wrt_list=variables), float)
    priced = []
    for row in model.component_data_objects(pyo.Constraint):
        rest -= model.dual[row] * np.array(differentiate(row.body, wrt_list=variables))
        priced.append((model.dual[row], pyo.value(row.body), row.lb, row.ub))
    assert rest == pytest.approx([model.rc[v] for v in variables], abs=1e-6)
    for price, level, lower, upper in priced + [
        (model.rc[v], v.value, *v.bounds) for v in variables
    ]:
        above = math.inf if lower is None else level - lower
        below = math.inf if upper is None else upper - level
        assert min(above, below) > -1e-8
        assert abs(price) < 1e-7 or (above if sense * price > 0 else below) < 1e-7


COSTS = {
    "exp": lambda z, w: w * pyo.exp(-z),
    "detection": lambda z, w: -w * (1 - pyo.exp(-0.5 * z + 1)),
    "base": lambda z, w: w * 0.4**z,
    "log": lambda z, w: -w * pyo.log(2 * z + 1e-3),
    "log10": lambda z, w: -pyo.log10(z) * w,
    "sqrt": lambda z, w: -w * pyo.sqrt(3 * z),
    "reciprocal": lambda z, w: w / (1 + z),
    "square": lambda z, w: w * (50 - z) ** 2 / 100,
    "product": lambda z, w: -w * z * (1 - z / 100),
    "saturation": lambda z, w: -w * z / (1 + z),
    "sum": lambda z, w: w * pyo.exp(-z) - pyo.log(1 + 2 * z) - 0.1 * z,
    "nested": lambda z, w: pyo.exp(-w * pyo.sqrt(z + 0.1)),
    "softplus": lambda z, w: pyo.log(1 + pyo.exp(w - z)),
    "linear": lambda z, w: -w * z,
}


@pytest.mark.parametrize("link", ["substituted", "==", "<="])
@pytest.mark.parametrize("name", COSTS)
def test_costs_in_every_form(name, link):
    for seed in range(4):
        spend = "<=" if seed % 2 else "=="
        model, z, weight = skeleton(seed, spend=spend, weighted=seed > 1, bounded=seed in (1, 2))
        if link != "substituted":
            # These two fall without end beyond their pole, which a free z below its sum can reach.
            has_pole = link == "<=" and name in ("reciprocal", "saturation")
            model.z = pyo.Var(SINKS, bounds=(0, None) if seed or has_pole else (None, None))
            for j in SINKS:
                model.rows.add(model.z[j] == z[j] if link == "==" else 2 * z[j] >= 2 * model.z[j])
            z = model.z
        cost = 7 + sum(COSTS[name](z[j], weight[j]) for j in SINKS)
        model.objective = pyo.Objective(expr=-cost, sense=pyo.maximize)
        if seed % 3:
            model.objective.set_value(cost)
            model.objective.sense = pyo.minimize
        solve(model)
        assert_kkt(model)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("form", ["epigraph", "hypograph", "caps", "capped z", "total", "costs"])
def test_linear_models_agree_with_highs(form, seed):
    spend = "<=" if "cap" in form or (seed % 2 and form != "costs") else "=="
    model, z, weight = skeleton(seed, spend=spend, weighted=True, bounded=seed % 3 == 0)
    model.t = pyo.Var(SINKS if form not in ("caps", "costs") else ())
    gains = sum(weight[j] * (model.t if len(model.t) else z)[j] for j in SINKS)
    for j in SINKS:
        if form == "epigraph":
            model.t[j].setlb(0)
            for slope, start in ((3, 6), (1, 4)):
                model.rows.add(model.t[j] >= start - slope * z[j])
        elif form in ("hypograph", "total"):
            for slope, start in ((3, 0), (1, 2), (0.25, 4)):
                model.rows.add(model.t[j] <= start + slope * z[j])
        elif form == "caps":
            model.rows.add(z[j] <= weight[j])
        elif form == "capped z":
            model.t[j].bounds = 0, weight[j]
            model.rows.add(model.t[j] == z[j])
    if form == "total":
        model.total = pyo.Var()
        model.rows.add(model.total == gains)
        gains = model.total
    sense = pyo.minimize if form in ("epigraph", "costs") else pyo.maximize
    model.objective = pyo.Objective(expr=gains, sense=sense)
    ours = solve(model)
    assert_kkt(model)
    pyo.SolverFactory("highs").solve(model)
    assert ours == pytest.approx(pyo.value(model.objective), rel=1e-8, abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("form", ["shortfall", "overshoot", "capped", "guarded", "weapons"])
def test_other_nonlinear_forms(form, seed):
    model, z, weight = skeleton(seed, spend="<=")
    model.s = pyo.Var(SINKS if form != "weapons" else (), domain=pyo.NonNegativeReals)
    terms = []
    for j, w in enumerate(weight):
        if form == "weapons":
            terms.append(w * pyo.prod((0.2 + a[0] / 9) ** model.x[a] for a in model.x if a[1] == j))
        elif form in ("shortfall", "overshoot"):
            met = model.s[j] + z[j]
            model.rows.add(met == 1.5 * w if form == "shortfall" else met >= 1.5 * w)
            terms.append(w * model.s[j] ** 2)
        else:
            model.s[j].bounds = (0, w) if form == "capped" else (1e-6, 1e6)
            model.rows.add(model.s[j] == z[j])
            terms.append(-w * pyo.log(model.s[j]))
    model.objective = pyo.Objective(expr=sum(terms))
    solve(model)
    assert_kkt(model)


def two_sinks(cost, **variable):
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], **{"domain": pyo.NonNegativeReals, **variable})
    model.supply = pyo.Constraint(expr=model.x[0] + model.x[1] == 4)
    model.objective = pyo.Objective(expr=cost(model.x[0]) + pyo.exp(-model.x[1]))
    return model


def test_kinks_of_abs():
    model = two_sinks(lambda z: abs(z - 1) - z)
    assert solve(model) == pytest.approx(-1 + math.exp(-3))


def test_mutable_parameters_fixed_variables_and_named_expressions():
    model = two_sinks(lambda z: 0)
    model.rate, model.head_start = pyo.Param(initialize=1, mutable=True), pyo.Var()
    model.head_start.fix(2)
    model.miss = pyo.Expression(expr=pyo.exp(-model.rate * model.x[0] - model.head_start))
    model.objective.set_value(model.miss + pyo.exp(-model.x[1]))
    assert solve(model) == pytest.approx(2 * math.exp(-3))
    model.rate = 0
    assert solve(model) == pytest.approx(math.exp(-2) + math.exp(-4))


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        (lambda z: -(z**2), r"x\[0\]\*\*2.* is not convex"),
        (lambda z: pyo.exp(-(z**2)), "is not convex"),
        (lambda z: -pyo.log(z - 1), "not defined"),
        (lambda z: 1 / (z - 1.01), "not convex"),
        (lambda z: pyo.sin(z), "uses sin"),
        (lambda z: z * z.parent_component()[1], "more than one linear form"),
        (lambda z: 0**z, "not positive"),
    ],
)
@pytest.mark.parametrize("assume_convex", [False, True])
def test_refusals_name_the_term(cost, message, assume_convex):
    with pytest.raises(pa.UnsupportedModelError, match=message):
        pa.lower(two_sinks(cost), assume_convex=assume_convex)


def test_the_user_may_vouch_for_convexity():
    model = two_sinks(lambda z: (z + 2) * pyo.exp(-z))
    with pytest.raises(pa.UnsupportedModelError, match="assume_convex"):
        solve(model)
    solve(model, assume_convex=True)
    a, b = model.x[0].value, model.x[1].value
    assert (a + 1) * math.exp(-a) == pytest.approx(math.exp(-b))


def test_tanh_is_a_named_cost():
    model = two_sinks(lambda z: -pyo.tanh(z / 2))
    assert "tanh" in repr(pa.lower(model).nodes["x[0]"]["cost"])
    solve(model)
    assert 0.5 / math.cosh(model.x[0].value / 2) ** 2 == pytest.approx(math.exp(-model.x[1].value))


def test_minima_are_met():
    for least in (1, 1e-4):
        model = two_sinks(lambda z: 0)
        model.z = pyo.Var(bounds=(least, None))
        model.link = pyo.Constraint(expr=model.z == 2 * model.x[0])
        model.objective.set_value(model.objective.expr + 1e-9 * pyo.exp(-model.z))
        solve(model)
        assert model.z.value == pytest.approx(least)


def test_infeasible_models_have_a_status():
    starved, overfull = two_sinks(lambda z: -pyo.log(z)), two_sinks(lambda z: 0, bounds=(0, 1))
    starved.x[0].setub(0)
    for model in (starved, overfull, two_sinks(lambda z: 0, bounds=(3, 4))):
        results = pyo.SolverFactory("auction").solve(model)
        assert results.solver.termination_condition == "infeasible"
        assert model.x[0].value is None


def test_the_graph_has_gains_and_the_models_names():
    model = two_sinks(lambda z: pyo.exp(-3 * z))
    graph = pa.lower(model)
    assert graph.graph["structure"] == "allocation"
    assert sorted(graph.edges(data="gain")) == [("supply", "x[0]", 3), ("supply", "x[1]", 1)]
    assert pa.solve(graph.copy()).objective == pytest.approx(solve(model))


def test_a_guard_that_binds_is_met_by_a_network():
    # Generalised gains make this linear model an allocation.
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(2), range(2), domain=pyo.NonNegativeReals)
    model.z = z = pyo.Var(range(2), bounds=(1e-4, None))
    model.spend = pyo.Constraint(range(2), rule=lambda _, i: x[i, 0] + x[i, 1] <= 1)
    model.get = pyo.Constraint(range(2), rule=lambda _, j: z[j] == x[0, j] + (2 + j) * x[1, j])
    model.worth = pyo.Objective(expr=10 * z[0] + z[1], sense=pyo.maximize)
    assert pa.explain(model).structure == "allocation"
    pyo.assert_optimal_termination(pyo.SolverFactory("auction").solve(model))
    assert z[1].value == pytest.approx(1e-4)
    assert model.worth() == pytest.approx(30 + 1e-4 - 20e-4 / 3, rel=1e-9)


def demand_below_a_sum(cost, lower):
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(2), domain=pyo.NonNegativeReals)
    model.z = pyo.Var(bounds=(lower, None))
    model.spend = pyo.Constraint(expr=x[0] + x[1] <= 1)
    model.get = pyo.Constraint(expr=model.z <= x[0] + 2 * x[1])
    model.cost = pyo.Objective(expr=cost(model.z))
    return model


@pytest.mark.parametrize("lower", [None, -50])
@pytest.mark.parametrize(
    "cost", [lambda z: 1 / z, lambda z: (z + 1) ** -2, lambda z: z**3 - 99 * z]
)
def test_a_cost_that_is_lower_below_zero_needs_a_bound(cost, lower):
    assert cost(-50) < cost(2)
    assert not pa.explain(demand_below_a_sum(cost, lower))
    bounded = demand_below_a_sum(cost, 0)
    pyo.SolverFactory("auction").solve(bounded)
    assert bounded.z.value == pytest.approx(2)


@pytest.mark.parametrize(
    "cost",
    [
        lambda z: -pyo.log(1 + pyo.log(1 + z)),
        lambda z: -pyo.sqrt(z) - z,
        lambda z: z**-0.5,
        lambda z: pyo.log(1 + pyo.exp(-z)),
        lambda z: (z - 5) ** 2,
    ],
)
def test_a_cost_that_is_convex_wherever_it_is_defined_needs_no_bound(cost):
    model = demand_below_a_sum(cost, None)
    pyo.SolverFactory("auction").solve(model)
    assert model.z.value == pytest.approx(2)


def split_two(cost):
    model = pyo.ConcreteModel()
    model.zero = pyo.Param(initialize=0, mutable=True)
    model.x = x = pyo.Var(range(2), domain=pyo.NonNegativeReals)
    model.spend = pyo.Constraint(expr=x[0] + x[1] <= 2)
    model.cost = pyo.Objective(expr=cost(model.zero, x[0], x[1]))
    return model


@pytest.mark.parametrize(
    ("cost", "least"),
    [
        (lambda zero, x, y: zero / x + 1 / y, 0.5),
        (lambda zero, x, y: 3 * (zero * 4 / x**2 + 1 / y), 1.5),
        (lambda zero, x, y: -(zero * pyo.log(x) + pyo.log(y)) / 2, -math.log(2) / 2),
    ],
)
def test_a_term_of_zero_weight_may_be_undefined_at_the_optimum(cost, least):
    model = split_two(cost)
    results = pyo.SolverFactory("auction").solve(model)
    assert results.problem.upper_bound == pytest.approx(least)
    assert model.x[1].value == pytest.approx(2)


@pytest.mark.parametrize(
    ("cost", "reason"),
    [
        (lambda zero, x, y: -x / (zero + x) + 1 / y, "0/0"),
        (lambda zero, x, y: (2 - 1e-12 - x) ** 1.5 + 1 / y, "not defined"),
    ],
)
def test_a_cost_that_is_undefined_at_an_end_is_refused(cost, reason):
    assert reason in pa.explain(split_two(cost)).reason


def running_sum(length, *, keep=1.0, use=0.0):
    """Each level is `keep` times the last, plus what is bought, less `use`."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(length), bounds=(0, 5))
    model.level = pyo.Var(range(length), domain=pyo.NonNegativeReals)
    model.budget = pyo.Constraint(expr=pyo.quicksum(model.x.values()) <= length)
    model.link = pyo.Constraint(
        range(length),
        rule=lambda m, t: m.level[t] == (t and keep * m.level[t - 1]) + m.x[t] / length - use,
    )
    model.objective = pyo.Objective(expr=pyo.exp(-model.level[length - 1]))
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return model


@pytest.mark.parametrize("length", [2, 3, 4, 5, 9, 17])
def test_a_chain_of_definitions_has_values_and_duals(length):
    model = running_sum(length, keep=0.9)
    solve(model)
    assert_kkt(model)


def test_a_long_chain_is_not_written_out():
    assert solve(running_sum(10_000)) == pytest.approx(math.exp(-1))
    assert pa.explain(running_sum(10_000, use=1e-5)).structure == "flow"


def test_definitions_in_a_circle_are_a_network():
    model = running_sum(3)
    model.link[0] = model.level[0] == 0.5 * model.level[2] + model.x[0]
    assert pa.explain(model).structure == "flow"


@pytest.mark.parametrize("seed", range(5))
def test_cuts_in_any_order_with_repeats_and_idle_ones(seed):
    model, z, _ = skeleton(seed, spend="<=")
    model.t = pyo.Var(SINKS)
    for j, slope, start in np.random.default_rng(seed).integers(0, (4, 6, 4), (60, 3)).tolist():
        model.rows.add(model.t[j] <= start + (5 - slope) ** 2 / 4 + slope * z[j])
    model.objective = pyo.Objective(expr=pyo.summation(model.t), sense=pyo.maximize)
    ours = solve(model)
    pyo.SolverFactory("highs").solve(model)
    assert ours == pytest.approx(pyo.value(model.objective), rel=1e-8)

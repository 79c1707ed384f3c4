"""Networks with gains and convex costs, from Pyomo."""

import itertools
import math
import runpy

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_auction as pa
from benchmarks.suites.models import dispatch
from tests.allocation.test_detection import assert_kkt
from tests.conftest import ROOT
from tests.detection import generalized
from tests.detection.checks import INF, Linear, check, incidence

ARCS = [(0, 1), (0, 2), (1, 2), (1, 3), (2, 3)]


def roads(cost, need=6, gain=1, **variable):
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(ARCS, **{"domain": pyo.NonNegativeReals} | variable)
    model.through = pyo.Constraint([1, 2], rule=lambda _, n: sum(x[n, :]) == gain * sum(x[:, n]))
    model.arrive = pyo.Constraint(expr=sum(x[:, 3]) == need)
    model.objective = pyo.Objective(expr=sum(cost(x[arc], k + 1) for k, arc in enumerate(ARCS)))
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return model


def solve(model, **keywords):
    return str(pyo.SolverFactory("auction").solve(model, **keywords).solver.termination_condition)


@pytest.mark.parametrize("seed", range(40))
def test_disguised_gains_and_epigraphs_agree_with_highs(seed):
    generalized.linear_model(seed)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(30))
def test_disguised_curves_agree_with_clarabel(seed):
    pytest.importorskip("cvxpy")
    generalized.curved_model(seed)


@settings(max_examples=20)
@given(seed=st.integers(0, 10**6))
def test_gains_that_units_explain_go_to_the_exact_solver(seed):
    rng = np.random.default_rng(seed)
    linear = generalized.network(rng, "units")
    generalized.disguises.scaled_rows(rng, linear)
    problem = check(linear)
    assert getattr(problem, "gain", None) is None


def test_a_store_that_leaks_for_long_keeps_its_gains():
    stock = np.eye(400) - 0.9 * np.eye(400, k=-1)
    cost = np.append(np.zeros(400), 1 + np.arange(400) % 7)
    problem = check(Linear(np.hstack([stock, -np.eye(400)]), -1, -1, cost, upper=9))
    assert problem.gain is not None


def test_a_continuous_generalised_assignment_is_a_network():
    matrix = generalized.disguises.two_sided(3, 4)
    matrix[:3] *= np.random.default_rng(0).integers(1, 9, 12)
    linear = Linear(matrix, [-INF] * 3 + [1] * 4, [6] * 3 + [1] * 4, np.arange(12) ** 2 % 7)
    assert check(linear).structure == "flow"
    linear.integer[:] = True
    assert pa.explain(linear.model()).structure == "packing"


@pytest.mark.parametrize(
    "cost",
    [
        lambda x, k: k * x + 0.1 * x**2,
        lambda x, k: k * x * x + x * (1 + x) - 0.5 * (x - k) ** 2,
        lambda x, k: k * x * (1 + 0.15 * (x / 3) ** 4),
        lambda x, k: x / (7 + k - x),
        lambda x, k: x * pyo.log(x) + k * x,
    ],
)
def test_congestion_meets_the_kkt_conditions(cost):
    model = roads(cost, gain=0.9, bounds=(0, 7))
    assert pa.explain(model).structure == "flow"
    assert solve(model) == "optimal"
    assert_kkt(model)


@pytest.mark.parametrize("cost", [lambda x, k: pyo.exp(-x), lambda x, k: 1 / (1 + x)])
def test_an_infimum_that_no_flow_attains_is_approached(cost):
    model = roads(cost, gain=0.9)
    model.arrive.set_value(sum(model.x[:, 3]) >= 1)
    model.objective.expr += 5
    assert solve(model) == "optimal" and model.objective() == pytest.approx(5, rel=2e-6)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("cost", "slope"),
    [
        (lambda u: -pyo.tanh(u), lambda u: -1 / math.cosh(u) ** 2),
        (lambda u: pyo.exp(u) - pyo.log(u), lambda u: math.exp(u) - 1 / u),
    ],
)
def test_a_curve_whose_domain_ends_at_zero(cost, slope, sign):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var(bounds=(0, None))
    model.side = pyo.Constraint(expr=-2 * sign * model.x <= 0)
    model.link = pyo.Constraint(expr=sign * model.x == 0.9 * model.y)
    model.objective = pyo.Objective(expr=cost(sign * model.x) + model.y**2)
    assert solve(model, options={"rel_gap": 1e-10}) == "optimal"
    assert 0.9 * slope(0.9 * model.y.value) == pytest.approx(-2 * model.y.value, rel=1e-4)


def test_dispatch_agrees_with_highs_on_prices():
    model = dispatch(24, 3, 0)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("highs").solve(model)
    best, prices = model.cost(), [model.dual[row] for row in model.balance.values()]
    assert solve(model) == "optimal"
    assert model.cost() == pytest.approx(best, rel=1e-7)
    assert [model.dual[row] for row in model.balance.values()] == pytest.approx(prices, rel=1e-4)
    graph = pa.lower(model)
    assert graph.has_edge("(outside)", "balance[0]")
    assert graph.graph["offset"] + pa.solve(graph.copy()).objective == pytest.approx(best)


def test_a_second_solve_starts_from_the_first():
    model, solver = dispatch(48, 3, 0), pyo.SolverFactory("auction")
    first = solver.solve(model).solver.statistics.black_box.number_of_iterations
    model.output[5, 0].setub(90)
    assert solver.solve(model).solver.statistics.black_box.number_of_iterations < first
    warm = model.cost()
    assert solve(model) == "optimal" and model.cost() == pytest.approx(warm)


def test_pyomos_piecewise_is_solved_exactly_in_integers():
    model = roads(lambda x, k: 0, domain=pyo.NonNegativeIntegers, bounds=(0, 6))
    del model.dual, model.rc
    model.toll = pyo.Var(ARCS)
    model.curve = pyo.Piecewise(
        ARCS,
        model.toll,
        model.x,
        pw_pts=[0, 1, 3, 6],
        f_rule=lambda _, i, j, x: (1 + i + j) * x * x / 10,
        pw_constr_type="LB",
    )
    model.objective.expr = sum(model.toll.values())
    pyo.SolverFactory("highs").solve(model)
    best = model.objective()
    assert getattr(pa.lower(model)._problem, "gain", None) is None
    assert solve(model) == "optimal" and model.objective() == pytest.approx(best)
    assert all(x.value == int(x.value) for x in model.x.values())


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("line", [(-1e12, -1e12), (1e12, -9e12), (-7, -1e15)])
def test_a_steep_or_distant_piece_does_not_round_the_others(line, side):
    model = pyo.ConcreteModel()
    model.x, model.t = pyo.Var([0, 1], bounds=(-10, 10)), pyo.Var([0, 1])
    model.lines = pyo.ConstraintList()
    for k, slope, intercept in (0, *line), (0, 0.37, 0.1), (0, 2, -6), (1, 0.1, 0), (1, 1.1, -3):
        model.lines.add(model.t[k] - slope * side * model.x[k] >= intercept)
    model.need = pyo.Constraint(expr=side * sum(model.x.values()) == 5)
    model.objective = pyo.Objective(expr=sum(model.t.values()))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert solve(model) == "optimal"
    assert pyo.value(model.objective) == pytest.approx(0.37 * 2 + 0.1 + 0.1 * 3, rel=1e-12)
    assert model.dual[model.need] == pytest.approx(0.37, rel=1e-12)
    assert np.allclose([model.dual[row] for row in model.lines.values()], [0, 1, 0, 0.73, 0.27])


def up_to_a_wall(slope, side, at=9):
    """Each unit of x saves more than its flat line costs, so it goes to the steep line's foot."""
    model = pyo.ConcreteModel()
    model.x, model.y, model.t = pyo.Var(bounds=(0, 20)), pyo.Var(bounds=(0, 20)), pyo.Var()
    model.flat = pyo.Constraint(expr=model.t >= 0.2 * side * model.x + 5)
    model.steep = pyo.Constraint(expr=model.t >= side * slope * model.x - side * slope * at)
    model.need = pyo.Constraint(expr=0.9 * model.x + model.y == 13)
    model.objective = pyo.Objective(expr=model.t + 3 * side * model.y)
    foot = (slope * at + 5 * side) / (slope - 0.2)
    return model, foot, 0.2 * side * foot + 5 + 3 * side * (13 - 0.9 * foot)


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("curved", [0, 0.01])
@pytest.mark.parametrize("slope", [1e6, 1e9, 1e11, 1e13])
def test_an_optimum_at_the_foot_of_a_steep_piece(slope, curved, side, sense):
    model, foot, best = up_to_a_wall(slope, side, 7.984)
    cost = model.objective.expr + curved * model.x**2
    model.objective.expr, model.objective.sense = sense * cost, sense
    assert solve(model) == "optimal"
    assert pyo.value(cost) == pytest.approx(best + curved * foot**2, rel=1e-6)


@pytest.mark.parametrize("slope", [1e9, 1e11, 1e13])
def test_a_steep_first_piece_of_an_allocation(slope):
    model, _, _ = up_to_a_wall(slope, -1, 6)
    model.flat.set_value(model.t >= -1.9)
    model.objective.expr = model.t - 80 * model.y
    assert pa.explain(model).structure == "allocation" and solve(model) == "optimal"
    assert model.objective() == pytest.approx(-1.9 - 80 * (13 - 0.9 * 6), rel=1e-6)


@pytest.mark.parametrize("slope", [1e7, 1e9, 1e11, 1e13])
def test_a_steep_piece_in_a_network_without_gains(slope):
    model, foot, _ = up_to_a_wall(slope, 1)
    model.need.set_value(model.x + model.y == 13)
    assert solve(model) == "optimal"
    assert model.objective() == pytest.approx(0.2 * foot + 5 + 3 * (13 - foot), rel=1e-6)


@pytest.mark.parametrize("method", [None, "auction"])
@pytest.mark.parametrize("slope", [1e6, 1e10])
def test_steep_penalties_that_are_not_paid_do_not_loosen_the_gap(slope, method):
    model = pyo.ConcreteModel()
    model.x, model.t = pyo.Var(range(4), bounds=(0, 9)), pyo.Var()
    x = model.x
    model.need = pyo.Constraint(expr=sum(x.values()) == 10)
    model.steep = pyo.Constraint(expr=model.t >= slope * (4.5 - x[0]))
    model.flat = pyo.Constraint(expr=model.t >= 0.5 * (x[0] - 4.5))
    above_one = slope * abs(x[1] - 1) + slope * (x[1] - 1)
    model.objective = pyo.Objective(expr=model.t + above_one + sum(v**2 for v in x.values()))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory("auction").solve(model, options={"method": method})
    best = 4.5**2 + 1 + 2 * 2.25**2
    assert [results.problem.lower_bound, model.objective()] == pytest.approx([best] * 2, rel=1e-6)
    assert model.dual[model.need] == pytest.approx(4.5, rel=1e-3)


def test_a_steep_piece_that_rounds_the_optimum_is_refused():
    model, _, _ = up_to_a_wall(1e15, 1, 8)
    model.x.setlb(8 + 3e-14)
    with pytest.raises(pa.UnsupportedModelError, match=r"piece of slope 1e\+15"):
        solve(model)


@pytest.mark.parametrize("at", [6.067965316886, 8.002016007501])
def test_a_steep_absolute_value(at):
    model, _, _ = up_to_a_wall(0, 1)
    model.objective.expr = 1.7e12 * abs(3 * model.x - 3 * at) + 20 * model.y + model.t
    assert solve(model) == "optimal" and model.x.value == pytest.approx(at, rel=1e-14)


@pytest.mark.parametrize("square", [0, 0.1])
@pytest.mark.parametrize("seed", range(6))
def test_penalised_slacks_beside_wide_gains(seed, square):
    rng, matrix = np.random.default_rng(seed), incidence(4, ARCS + [(j, i) for i, j in ARCS])
    matrix = np.where(matrix < 0, matrix * 10 ** rng.choice([-5, 0, 5.9], matrix.shape), matrix)
    need, cost = rng.normal(0, 5, 4), np.r_[rng.integers(0, 3, 10), [50] * 8]
    limit = np.r_[[50] * 10, [INF] * 8]
    matrix, lower = np.c_[matrix, np.eye(4), -np.eye(4)], np.where(limit < INF, -2, 0)
    model = Linear(matrix, need, need, cost, lower, limit).model()
    pyo.SolverFactory("highs").solve(model)
    least = model.total()
    if square:
        model.total.expr += square * model.x[0] ** 2
    most, slack = model.total(), 2e-6 * abs(least)
    assert solve(model) == "optimal" and least - slack <= model.total() <= most + slack


@pytest.mark.parametrize("square", [0, 0.5])
@pytest.mark.parametrize("seed", range(4))
def test_penalties_do_not_swamp_small_costs(seed, square):
    """The costs are made to fit chosen flows and prices."""
    rng, matrix = np.random.default_rng(seed), incidence(4, ARCS)
    matrix = np.where(matrix < 0, matrix * rng.uniform(0.7, 1.3, matrix.shape), matrix)
    flow, price = rng.uniform(1, 5, 5), rng.uniform(1, 3, 4)
    cost, need = matrix.T @ price - 2 * square * flow, matrix @ flow
    elastic, costs = np.c_[matrix, np.eye(4), -np.eye(4)], np.r_[cost, [1e10] * 8]
    model = Linear(elastic, need, need, costs, np.zeros(13), np.full(13, INF)).model()
    if square:
        model.total.expr += square * sum(model.x[k] ** 2 for k in range(5))
    assert solve(model) == "optimal"
    assert model.total() == pytest.approx(7 + cost @ flow + square * flow @ flow, rel=1e-6)


def test_costs_that_cancel_in_presolve_open_no_ray():
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(5), bounds=lambda _, j: (None, 0.05) if j == 2 else (0, None))
    weights = 49.3993980441169, 6.463131937096183, 59.96176325321369, 55.734054491018284, 0.03
    model.need = pyo.Constraint(expr=sum(w * x[j] for j, w in enumerate(weights)) == 9)
    model.cost = pyo.Objective(expr=x[0] - 2 * pyo.log(1 + x[0]) + 10.749199186107578 * x[1])
    assert solve(model) == "optimal" and model.cost() == pytest.approx(1 - 2 * math.log(2))


def test_absolute_values_of_integer_flows_agree_with_brute_force():
    model = roads(lambda x, k: k * abs(x - k), domain=pyo.NonNegativeIntegers)
    assert solve(model) == "optimal"
    paths = (p for p in itertools.product(range(7), repeat=3) if sum(p) == 6)
    flows = ((a + b, c, b, a, b + c) for a, b, c in paths)
    best = min(sum(k * abs(x - k) for k, x in enumerate(flow, 1)) for flow in flows)
    assert model.objective() == best


@pytest.mark.parametrize("unit", [1, 2, 0.5, 0.3])
@pytest.mark.parametrize("integer", [[0], [1], [0, 1, 2, 3, 4]])
def test_scaling_never_relaxes_an_integer(unit, integer):
    matrix = incidence(4, ARCS)
    matrix[:, 0] *= unit
    supply, upper = [5, 0, 0, -5], [3, 4, 9, 9, 9]
    linear = Linear(matrix, supply, supply, [0, 3, 0, 1, 2], 0, upper, np.isin(range(5), integer))
    if pa.explain(linear.model()):
        check(linear)
    else:
        assert unit != 1


@pytest.mark.parametrize(
    ("cost", "variable", "message"),
    [
        (lambda x, k: x**2 * (1 - k), {}, r"x\[.,.\]\*\*2 is not convex"),
        (lambda x, k: pyo.sqrt(x), {}, r"sqrt\(x\[0,1\]\) is not convex"),
        (lambda x, k: x**3, {"domain": pyo.Reals}, r"x\[0,1\]\*\*3 is not convex"),
        (lambda x, k: -pyo.log(5 - x), {}, "is not defined over all the range"),
        (lambda x, k: x**2, {"domain": pyo.Integers}, r"x\[.,.\] is integer"),
    ],
)
def test_a_refusal_names_the_term(cost, variable, message):
    with pytest.raises(pa.UnsupportedModelError, match=message):
        solve(roads(cost, **variable))


@pytest.mark.parametrize("number", [math.nan, math.inf])
def test_a_long_objective_with_a_bad_number_is_an_error(number):
    model = dispatch(24, 3, 0)
    model.cost.expr += number * model.level[3] ** 2
    with pytest.raises(ValueError, match=r"objective"):
        solve(model)


def test_proofs_name_the_rows_and_the_variables(caplog):
    assert solve(roads(lambda x, k: x**2, gain=0.5, bounds=(0, 4))) == "infeasible"
    assert "arrive" in caplog.text and "through[1]" in caplog.text
    model = roads(lambda x, k: {1: -x, 4: x**2}.get(k, 0), gain=0.5)
    model.arrive.set_value(sum(model.x[:, 3]) >= 1)
    assert solve(model) == "unbounded"
    assert "x[1,2]" in caplog.text


def test_the_example_levels_the_prices(tmp_path, capsys):
    pytest.importorskip("matplotlib").use("agg")
    runpy.run_path(str(ROOT / "examples" / "dispatch.py"))["main"](tmp_path / "prices.png")
    without, with_it = (float(line.split()[-1]) for line in capsys.readouterr().out.splitlines())
    assert with_it < 0.7 * without and (tmp_path / "prices.png").stat().st_size


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(7001513, id="an epigraph beside two tied variables"),
        pytest.param(7002832, id="a costly slack behind the objective's row"),
        pytest.param(7003292, id="limits that cross by a residue of 0"),
        pytest.param(7001390, id="infeasible, with an infeasible dual"),
    ],
)
def test_rare_curved_models(seed):
    pytest.importorskip("cvxpy")
    assert generalized.curved_model(seed) != "unconfirmed"


@pytest.mark.parametrize("totals", range(3))
def test_penalised_slacks_do_not_swamp_an_epigraph(totals):
    model = pyo.ConcreteModel()
    model.x, model.slack = (pyo.Var(range(2), bounds=(0, top)) for top in (9, None))
    model.t, model.total, model.rows = pyo.Var(), pyo.Var(range(totals)), pyo.ConstraintList()
    x, y = model.x.values()
    model.rows.add(x + y + model.slack[0] - 0.9 * model.slack[1] == 3.7)
    for slope in (1, 3):
        model.rows.add(model.t >= slope * (x - 1.3))
    cost = model.t + 1e8 * sum(model.slack.values())
    for total in model.total.values():
        model.rows.add(total == cost)
        cost = total
    model.objective = pyo.Objective(expr=y**2 + cost)
    assert solve(model) == "optimal"
    assert (y.value, model.objective()) == pytest.approx((1.5, 4.95))


def test_penalised_slacks_do_not_swamp_a_linear_model_with_an_epigraph():
    model = pyo.ConcreteModel()
    model.x, model.slack = (pyo.Var(range(4), bounds=(0, top)) for top in (None, 2.5))
    model.total, model.rows = pyo.Var(), pyo.ConstraintList()
    (x, y, z, t), s = model.x.values(), model.slack
    model.rows.add(pyo.inequality(8.3, x + y + z + s[0] - s[1], 9.3))
    model.rows.add(2 * z - 0.9 * s[2] + s[3] == 1)
    model.rows.add(t >= 7 * y - 4.9)
    model.rows.add(t >= 0.6 - 3 * y)
    penalty = 1e8 * (2 * s[0] + s[1] + 0.7 * s[2] + 0.7 * s[3])
    model.rows.add(model.total == 0.67 * x + 1.01 * y + 0.9 * z + 2.5 * t + penalty)
    model.objective = pyo.Objective(expr=model.total)
    assert solve(model) == "optimal"
    assert model.objective() == pytest.approx(0.67 * 7.6 + 1.01 * 0.2 + 0.9 * 0.5, rel=1e-10)

"""Every kind of node, and expressions whose nodes are shared or deeply nested."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyomo.core.expr import LinearExpression, MaxExpression, MinExpression, NotEqualExpression

import pyomo_auction as pa
from pyomo_auction.reading.evaluation import nonlinear_terms
from pyomo_auction.reading.model import read_model
from pyomo_auction.reading.walking import quote

# Beyond Python's limit on recursion.
DEEP = 1500


def model(count=3):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), bounds=(0, 1))
    m.p = pyo.Param(initialize=2, mutable=True)
    m.zero = pyo.Param(initialize=0, mutable=True)
    m.unset = pyo.Param(mutable=True)
    m.two = pyo.Var()
    m.two.fix(2)
    m.e = pyo.Expression(pyo.Any)
    m.rows = pyo.ConstraintList()
    return m


def named(m, expression):
    m.e[len(m.e)] = expression
    return m.e[len(m.e) - 1]


def plain(m, expression):
    return expression


either_way = pytest.mark.parametrize("keep", [named, plain])


def objective_at(flat, point):
    return flat.constant + flat.cost @ point + nonlinear_terms(flat, point).sum()


def written(text):
    m = model()
    m.f = pyo.ExternalFunction(lambda a, b: a + len(b))
    m.table = pyo.Param(range(3), initialize=4)
    m.truth = pyo.BooleanVar()
    names = {"Max": MaxExpression, "Min": MinExpression, "Linear": LinearExpression}
    return m, eval(text, vars(pyo) | names | {"m": m, "x": m.x[0], "y": m.x[1], "e": named})


@pytest.mark.parametrize(
    ("text", "slope", "constant"),
    [
        ("Expr_if(m.p > 0, x, 2 * x)", 1, 0),
        ("Expr_if(m.p > 2, x, 3 * x + 1)", 3, 1),
        ("Expr_if(m.two < 2, y * y, 3 * x)", 3, 0),
        ("Expr_if(inequality(2, m.two, 3, strict=True), x, -x)", -1, 0),
        ("Expr_if(m.zero == 0, 5, 1 / m.zero) * x", 5, 0),
        ("Expr_if(m.zero, m.unset, 4) * x", 4, 0),
        ("Expr_if(land(m.p >= 1, m.two >= 3), 7, x)", 1, 0),
        ("Max((m.p, m.two, 3)) * x + Min((m.two, 5))", 3, 2),
        ("abs(-m.two) * x + floor(m.two / 3) + ceil(m.p / 3)", 2, 1),
        ("cos(m.two - 2) * x * sqrt(e(m, 2 * m.p))", 2, 0),
        ("m.f(m.p, 'abc') * x + m.f(m.two, '')", 5, 2),
        ("x ** m.zero + x ** (m.two - 1) + m.two ** m.p", 1, 5),
        ("x + m.zero * log(y) + (m.two - 2) * y * y + m.zero / y", 1, 0),
        ("x + m.zero * log(m.two - 2)", 1, 0),
        ("(x + 1) / m.two / e(m, m.p)", 0.25, 0.25),
        ("(m.two * x + 1) * (m.two + 1)", 6, 3),
    ],
)
def test_nodes_that_are_linear_given_the_data(text, slope, constant):
    m, expression = written(text)
    m.o, m.c = pyo.Objective(expr=expression), pyo.Constraint(expr=expression <= 9)
    flat = read_model(m)
    expected = [slope * (variable is m.x[0]) for variable in flat.variables]
    assert flat.nonlinear is None and flat.constant == constant == 9 - flat.row_upper[0]
    assert flat.cost.tolist() == expected == flat.matrix.toarray()[0].tolist()


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("Expr_if(x >= 0.5, x, 10)", "uses Expr_if"),
        ("Expr_if(x == y, 1, 2)", "uses Expr_if"),
        ("Expr_if(m.p > 0, floor(x), x)", "uses floor"),
        ("ceil(m.two * x)", "uses ceil"),
        ("m.f(x, 'a')", "uses f"),
        ("Linear(linear_coefs=[x], linear_vars=[y])", "more than one linear form"),
        ("m.table[x] + y", "uses table with an index"),
        ("Expr_if(land(m.truth, m.p >= 0), x, y)", "uses truth"),
    ],
)
def test_other_nodes_are_refused_by_name(text, reason):
    m, expression = written(text)
    m.o = pyo.Objective(expr=expression)
    assert reason in pa.explain(m).reason
    m.o.set_value(m.x[0])
    m.culprit = pyo.Constraint(expr=expression <= 1)
    assert "constraint culprit" in pa.explain(m).reason


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("Expr_if(m.unset > 0, x, y)", "unset is NaN or has no value"),
        ("Max((1, m.unset)) * x", "unset is NaN"),
        ("exp(m.unset * x)", "unset is NaN"),
        ("exp(x / (m.two - 2))", "divides by zero"),
        ("(-m.p) ** 0.5 * x", "not a real number"),
        ("log(-m.two) + x", "domain|positive"),
        ("m.p ** m.p ** (50 * m.p) * x", "too large"),
        ("e(m, None) + x", r"e\[0\] is NaN or has no value"),
    ],
)
def test_undefined_data_name_the_cause(text, reason):
    m, expression = written(text)
    m.o = pyo.Objective(expr=expression)
    with pytest.raises(ValueError, match=f"objective o cannot be evaluated: .*({reason})"):
        read_model(m)


def test_units_count_as_one():
    pytest.importorskip("pint")
    m, expression = written("3 * units.m * x / units.s")
    m.o = pyo.Objective(expr=expression)
    assert read_model(m).cost.tolist() == [3]


def test_relations_that_are_no_rows():
    m = model()
    m.c = pyo.Constraint(expr=NotEqualExpression((m.x[0], 1)))
    assert "c is neither an equation nor an inequality" in pa.explain(m).reason
    m.c = (m.x[1], m.x[0], 1)
    with pytest.raises(ValueError, match=r"constraint c .* variable bound"):
        read_model(m)
    m.c = (m.two, m.x[0], m.two + 1)
    flat = read_model(m)
    assert (flat.row_lower[0], flat.row_upper[0]) == (2, 3)


@pytest.mark.parametrize("wrap", [lambda e: e, pyo.exp])
def test_an_expression_that_holds_itself(wrap):
    m = model()
    m.loop = pyo.Expression(expr=m.x[0])
    m.loop.set_value(m.loop + m.x[1])
    m.o = pyo.Objective(expr=wrap(m.loop))
    with pytest.raises(ValueError, match="loop is defined in terms of itself"):
        read_model(m)


@given(st.integers(0, 10**6), st.integers(1, 40))
def test_random_graphs_of_sums_agree_with_dense_arithmetic(seed, rows):
    random, m = np.random.default_rng(seed), model(5)
    # Each node with its coefficients and, last, its constant.
    pool = [*zip(m.x.values(), np.eye(6), strict=False), (m.two, 2 * np.eye(6)[5])]
    for _ in range(40):
        (a, u), (b, v) = (pool[-1 - min(k, len(pool) - 1)] for k in random.geometric(0.3, 2) - 1)
        total = pyo.quicksum([m.x[0]] * 40)
        node, row = [
            (m.p * a - m.two * b + 1, 2 * u - 2 * v + np.eye(6)[5]),
            (a / m.p + b / m.two, (u + v) / 2),
            (pyo.Expr_if(m.p > 1, -a, b), -u),
            (a + m.p * total, u + 80 * np.eye(6)[0]),
        ][random.integers(4)]
        pool.append((named(m, node) if random.random() < 0.5 else node, row))
    chosen = [pool[k] for k in random.integers(len(pool), size=rows)]
    for node, _ in chosen:
        m.rows.add(node <= 0)
    flat, expected = read_model(m), np.array([row for _, row in chosen])
    got = np.zeros_like(expected)
    got[:, [variable.index() for variable in flat.variables]] = flat.matrix.toarray()
    got[:, 5] = -flat.row_upper
    assert got == pytest.approx(expected, rel=1e-9, abs=1e-6)


@either_way
def test_a_chain_that_uses_each_link_twice(keep):
    m, wealth, history = model(DEEP), 0, []
    for x in m.x.values():
        wealth = keep(m, x + (m.p / 4 * wealth + 0.501 * wealth))
        history.append(wealth)
    m.o = pyo.Objective(expr=wealth)
    m.rows.add(sum(2 * each for each in history) <= 1)
    flat = read_model(m)
    growth = 1.001 ** np.array([DEEP - 1 - variable.index() for variable in flat.variables])
    assert flat.cost == pytest.approx(growth)
    assert flat.matrix.toarray()[0] == pytest.approx(2 * (1.001 * growth - 1) / 0.001)


@either_way
def test_chains_of_parameters_in_coefficients_and_bounds(keep):
    m, rate, limit = model(), 1, 1
    for _ in range(DEEP):
        rate, limit = keep(m, (rate * m.p + rate * m.p) / 4), (limit * m.p + limit * m.p) / 4
        m.rows.add((-rate, rate * m.x[0] + limit * m.x[1], 3 * limit))
    m.x[0].setub(limit / 2)
    flat = read_model(m)
    assert set(flat.matrix.data) == {1} and flat.upper.tolist() == [0.5, 1]
    assert set(flat.row_lower) == {-1} and set(flat.row_upper) == {3}


def test_integers_that_grow_without_end():
    m = model()
    huge = m.p
    for _ in range(60):
        huge = huge * huge
    m.o = pyo.Objective(expr=huge * m.x[0])
    with pytest.raises(ValueError, match=r"x\[0\] in objective o is infinite"):
        read_model(m)


@either_way
@pytest.mark.parametrize("order", [1, -1])
def test_running_sums_in_rows(keep, order, monkeypatch):
    m, totals = model(150), [0]
    for x in m.x.values():
        totals.append(keep(m, totals[-1] + 2 * x))
    for total in totals[1:][::order]:
        m.rows.add(total <= m.two)
    assert np.array_equal(read_model(m).matrix.toarray(), 2 * np.tri(150)[::order])
    monkeypatch.setattr("pyomo_auction.reading.model.MOST_COPIES", 1000)
    assert "more than 1,000 terms" in pa.explain(m).reason


def allocation(cost):
    m = model(2)
    m.rows.add(m.x[0] + m.x[1] <= 1)
    m.o = pyo.Objective(expr=cost(m, m.x[0]) + pyo.exp(-m.x[1]))
    return m


def repeated(step, times, node):
    for _ in range(times):
        node = step(node)
    return node


@either_way
@pytest.mark.parametrize(
    "cost",
    [
        lambda keep, x: pyo.exp(-repeated(lambda z: keep(z / 2 + z / 2), DEEP, 1 * x + 0 * x)),
        lambda keep, x: repeated(lambda z: keep(z / 2 + z / 2), DEEP, pyo.exp(-x)),
        lambda keep, x: repeated(lambda z: keep(z * z), 40, pyo.exp(-x / 2**40)),
        lambda keep, x: repeated(lambda z: keep(z * pyo.exp(-x / DEEP)), DEEP, 1),
    ],
)
def test_an_exponential_cost_written_the_long_way(keep, cost):
    m = allocation(lambda m, x: cost(lambda z: keep(m, z), x))
    flat = read_model(m)
    assert objective_at(flat, np.full(2, 0.5)) == pytest.approx(2 * math.exp(-0.5), rel=1e-3)
    assert m.x[0].value is None
    assert dict(pa.lower(m).nodes).keys() == {"rows[1]", "x[0]", "x[1]"}
    assert [gain for *_, gain in pa.lower(m).edges(data="gain")] == pytest.approx([1, 1])


@either_way
@pytest.mark.parametrize(
    ("step", "times", "reason"),
    [
        (lambda z: pyo.log(1 + z), DEEP, "nests more than 200"),
        (lambda z: pyo.log(1 + z) + pyo.sqrt(z), 60, "too often"),
        (lambda z: pyo.sin(z + z), DEEP, "uses sin"),
    ],
)
def test_costs_beyond_the_limits_are_refused_briefly(keep, step, times, reason):
    m = allocation(lambda m, x: -repeated(lambda z: keep(m, step(z)), times, x))
    found = pa.explain(m).reason
    assert reason in found and len(found) < 300


def test_a_cost_just_within_the_limit_on_nesting_is_lowered():
    m = allocation(lambda m, x: -repeated(lambda z: pyo.log(1 + z), 99, x))
    assert pa.explain(m).structure == "allocation"


def test_a_short_quote_is_what_pyomo_prints():
    _, expression = written("exp(-(2 * x + y)) / (1 + x) ** 2 - 3 * Max((x, y))")
    assert quote(expression) == str(expression)


def test_the_check_is_called_while_a_large_model_is_read():
    m, calls = model(20_000), []
    for x in m.x.values():
        m.rows.add(x <= 1)
    read_model(m, lambda: calls.append(None))
    assert len(calls) > 4


@pytest.mark.parametrize("odd", ["nothing", "fixed", "parameter", "constant"])
def test_long_sums_inside_nonlinear_terms(odd):
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(range(12), initialize=0.5), pyo.Param(mutable=True, initialize=3)
    m.x[3].fixed = odd == "fixed"
    gains = [m.p if odd == "parameter" else 2, *range(1, 12)]
    first = sum(gain * m.x[k] for k, gain in enumerate(gains)) + (m.p if odd == "constant" else 1)
    second = sum(m.x[k % 9] / (k + 1) for k in range(11)) - 2
    m.total = pyo.Objective(expr=m.x[11] ** 2 + pyo.log(first) + second**2 * pyo.exp(-first / 50))
    flat = read_model(m)
    point = np.linspace(1, 2, len(flat.variables))
    for variable, number in zip(flat.variables, point, strict=True):
        variable.value = number
    assert nonlinear_terms(flat, point).sum() == pytest.approx(m.total(), rel=1e-13)

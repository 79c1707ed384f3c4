import gc
import math

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyomo.core.expr import LinearExpression
from pyomo.gdp import Disjunct

from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.reading.model import read_model


def small():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(0, 5))
    m.p = pyo.Param(initialize=3, mutable=True)
    m.unset = pyo.Param(mutable=True)
    m.e = pyo.Expression(expr=2 * m.x[0] - m.x[1] + 1)
    return m


TREES = st.recursive(
    st.sampled_from(["m.x[0]", "m.x[1]", "m.x[2]", "m.x[3]", "m.e", "m.p", "2", "0", "1.5"]),
    lambda inner: st.one_of(
        st.builds("({} + {} - {})".format, inner, inner, inner),
        st.builds("pyo.quicksum([{}, {}])".format, inner, inner),
        st.builds(
            str.format,
            st.sampled_from(
                [
                    "(-{})",
                    "(m.p * {})",
                    "({} * m.x[3])",
                    "({} / m.p)",
                    "(np.int64(3) * {})",
                    "(0 * {})",
                    "({} * (m.p + 0.5))",
                ]
            ),
            inner,
        ),
    ),
    max_leaves=12,
)


@given(TREES, TREES)
def test_arrays_evaluate_as_the_expressions_do(row, goal):
    m = small()
    m.x[3].fix(2)
    m.c = pyo.Constraint(expr=(-1, m.x[2] + eval(row), 7))
    m.o = pyo.Objective(expr=eval(goal))
    flat = read_model(m)
    point = np.random.default_rng(0).uniform(0, 5, len(flat.variables))
    for variable, value in zip(flat.variables, point, strict=True):
        variable.value = value
    for variable in m.x.values():
        # Only a variable that cancels may be missing.
        variable.value = 4 if variable.value is None else variable.value
    assert id(m.x[3]) not in flat.column_of and flat.nonlinear is None
    assert flat.matrix @ point - flat.row_lower == pytest.approx([m.c.lslack()])
    assert flat.row_upper - flat.matrix @ point == pytest.approx([m.c.uslack()])
    assert flat.constant + flat.cost @ point == pytest.approx(pyo.value(m.o))
    assert flat.matrix.has_canonical_format and flat.matrix.data.all()


def test_domains_and_bounds():
    m = small()
    m.b = pyo.Var(domain=pyo.Boolean)
    m.n = pyo.Var(domain=pyo.PositiveIntegers, bounds=(None, m.p))
    m.f = pyo.Var()
    m.o = pyo.Objective(expr=m.b + m.n + m.f + 0 * m.x[0], sense=pyo.maximize)
    flat = read_model(m)
    assert flat.lower.tolist() == [0, 1, -math.inf, 0]
    assert flat.upper.tolist() == [1, 3, math.inf, 5]
    assert flat.integer.tolist() == [True, True, False, False]
    assert flat.maximize and flat.matrix.shape == (0, 4) and gc.isenabled()


def test_nonlinear_objective_keeps_its_variables():
    m = small()
    m.o = pyo.Objective(expr=m.x[0] - m.p * (1 - pyo.exp(-m.x[1])) + pyo.sqrt(m.x[2]))
    flat = read_model(m)
    m.x.set_values({0: 1, 1: 2, 2: 4})
    assert (flat.constant, flat.cost.tolist()) == (-3, [1, 0, 0])
    assert pyo.value(flat.nonlinear) == pytest.approx(3 * math.exp(-2) + 2)


def test_inactive_parts_and_empty_models():
    m = small()
    m.b = pyo.Block()
    m.b.c = pyo.Constraint(expr=m.x[0] ** 2 <= 1)
    m.b.d = Disjunct()
    m.b.deactivate()
    flat = read_model(m)
    assert (flat.variables, flat.constraints, flat.objective) == ([], [], None)


def test_large_repeated_terms_cancel_exactly():
    m = small()
    m.o = pyo.Objective(expr=2**60 * m.x[0] + 3 * m.x[0] + 2 * m.x[1] - 2**60 * m.x[0])
    assert read_model(m).cost.tolist() == [3, 2]


def test_rows_stored_as_templates(monkeypatch):
    monkeypatch.setattr("pyomo.core.base.constraint.TEMPLATIZE_CONSTRAINTS", True)
    m = pyo.ConcreteModel()
    m.I = pyo.RangeSet(2)
    m.x = pyo.Var(m.I, m.I)
    m.c = pyo.Constraint(m.I, rule=lambda m, i: sum(m.x[i, j] for j in m.I) == i)
    flat = read_model(m)
    assert flat.matrix.toarray().tolist() == [[1, 1, 0, 0], [0, 0, 1, 1]]
    assert flat.row_lower.tolist() == [1, 2]


def test_kernel_model():
    m = pmo.block()
    m.x = pmo.variable_list(pmo.variable(lb=0, domain_type=pmo.IntegerSet) for _ in range(2))
    m.p = pmo.parameter(4)
    m.c = pmo.constraint(m.p * m.x[0] + m.x[1] <= 3)
    m.d = pmo.linear_constraint(variables=m.x, coefficients=[1, m.p], rhs=2)
    m.m = pmo.matrix_constraint(np.array([[5, 6]]), lb=1, x=list(m.x))
    m.o = pmo.objective(pmo.expression(m.x[0] + 2 * m.x[1]))
    flat = read_model(m)
    assert flat.matrix.toarray().tolist() == [[4, 1], [1, 4], [5, 6]]
    assert flat.row_lower.tolist() == [-math.inf, 2, 1] and flat.integer.all()
    assert flat.upper.tolist() == [math.inf] * 2
    m.culprit = pmo.sos1(m.x)
    with pytest.raises(UnsupportedModelError, match="culprit"):
        read_model(m)


def used(m, domain):
    m.y = pyo.Var(domain=domain)
    return pyo.Constraint(expr=m.y <= 1)


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda m: pyo.SOSConstraint(var=m.x, sos=1), "culprit"),
        (lambda m: Disjunct(), "culprit"),
        (lambda m: pyo.LogicalConstraint(expr=pyo.lnot(m.truth)), "culprit"),
        (lambda m: pyo.Constraint(expr=m.x[0] * m.x[1] <= 1), "culprit is nonlinear"),
        (lambda m: pyo.Constraint(expr=abs(m.x[0]) <= 1), "culprit is nonlinear"),
        (
            lambda m: pyo.Constraint(
                expr=LinearExpression(linear_coefs=[m.x[0]], linear_vars=[m.x[1]]) <= 1
            ),
            "culprit is nonlinear",
        ),
        (lambda m: pyo.Objective(expr=m.x[1]), "o and culprit"),
        (lambda m: used(m, pyo.RangeSet(0, 6, 2)), "variable y"),
        (lambda m: used(m, pyo.Set(initialize=[0, 1, 5])), "variable y"),
        (lambda m: pyo.Constraint(expr=(2**53 + 1) * m.x[0] <= 1), r"x\[0\] in constraint culprit"),
        (lambda m: pyo.Constraint(expr=10**400 * m.x[0] + m.x[1] <= 1), "culprit"),
        (lambda m: pyo.Constraint(expr=2**53 * m.x[0] + m.x[0] <= 1), "culprit"),
        (lambda m: pyo.Constraint(expr=m.x[0] - 1 <= 2**53), "culprit"),
    ],
)
def test_refusals_name_the_component(make, named):
    m = small()
    m.truth = pyo.BooleanVar()
    m.o = pyo.Objective(expr=m.x[0])
    m.culprit = make(m)
    with pytest.raises(UnsupportedModelError, match=named):
        read_model(m)
    assert gc.isenabled()


@pytest.mark.parametrize(
    "text",
    [
        "math.nan * m.x[0] + m.x[1] <= 1",
        "math.inf * m.x[0] + m.x[1] <= 1",
        "m.unset * m.x[0] + m.x[1] <= 1",
        "m.unset * (m.x[0] + m.x[1]) <= 1",
        "m.x[0] / m.unset <= 1",
        "m.x[0] / (m.p - 3) <= 1",
        "(m.x[0] + m.x[1]) / (m.p - 3) <= 1",
        "m.x[0] + m.unset <= 1",
        "m.x[0] + math.inf <= 1",
        "m.x[0] <= m.unset",
        "m.x[0] <= math.nan",
        "m.x[0] * m.x[3] <= 1",
        "m.x[0] + m.x[3] <= 1",
        "m.x[2] <= 1",
    ],
)
def test_bad_data_says_where(text):
    m = small()
    m.x[3].fixed = True
    m.x[2].setub(m.unset)
    m.culprit = pyo.Constraint(expr=eval(text))
    with pytest.raises(ValueError, match=r"culprit|x\[[23]\]") as caught:
        read_model(m)
    assert not isinstance(caught.value, UnsupportedModelError)


def test_what_is_no_concrete_model():
    with pytest.raises(ValueError, match="create_instance"):
        read_model(pyo.AbstractModel())
    with pytest.raises(TypeError, match="not str"):
        read_model("model.lp")

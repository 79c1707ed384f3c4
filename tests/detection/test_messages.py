"""Refusals and contradictions must name the components at fault."""

import gc
import pickle
import runpy

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_auction as pa
from pyomo_auction.detection.detect import detect
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.reading.model import read_model
from tests.conftest import ROOT
from tests.detection.checks import INF, Linear, check, incidence, two_sided

PENTAGON = np.eye(5) + np.roll(np.eye(5), 1, axis=1)


def assignment():
    return Linear(two_sided(4, 4), 1, 1, np.arange(16) % 7, upper=1, integer=True).model()


def refusal(model):
    with pytest.raises(UnsupportedModelError) as caught:
        pa.lower(model)
    explanation = pa.explain(model)
    assert not explanation
    assert explanation.reason == str(caught.value)
    assert len(explanation.reason) <= 300 and explanation.reason.endswith('fallback="highs".')
    return explanation.reason


def obstacle(model):
    """What makes a model a packing with quantities, and none of the faster structures."""
    explanation = pa.explain(model)
    assert explanation and explanation.structure == "packing"
    assert explanation.reason in str(explanation)
    check(model)
    return explanation.reason


def cause(model):
    if not (explanation := pa.explain(model)).structure:
        return explanation.reason
    lowering = detect(read_model(model))
    solution = pa.solve(lowering.problem)
    assert solution.status == "infeasible"
    return lowering.cause(solution)


@pytest.mark.parametrize(
    "side",
    [
        lambda x: sum((k + 1) * x[k] for k in x) <= 30,
        lambda x: x[0] + x[5] + x[10] + x[15] <= 2,
        lambda x: x[0] + x[5] >= 1,
        lambda x: sum(x[k] for k in x if k % 5) <= 3,
    ],
)
def test_a_side_constraint_is_named(side):
    model = assignment()
    model.side = pyo.Constraint(rule=lambda m: side(m.x))
    assert obstacle(model).startswith("constraint side ")


def test_a_row_of_mixed_signs_is_named():
    model = assignment()
    model.side = pyo.Constraint(expr=model.x[0] == model.x[5])
    model.last = pyo.Constraint(expr=model.x[1] + 2 * model.x[6] <= 2)
    assert "constraint side has terms of both signs" in refusal(model)


@pytest.mark.parametrize(
    ("matrix", "lower", "why"),
    [
        ([[2, 3, 1], [1, 5, 2]], [0, -INF, 0], "x[1] has no lower bound"),
        ([[2, 3, -1], [1, 5, -2]], 0, "x[2] must be flipped to give each row one sign"),
    ],
)
def test_a_missing_bound_is_named(matrix, lower, why):
    assert why in refusal(Linear(matrix, 1, 9, 1, lower, integer=True).model())


def test_covering_is_not_called_a_network():
    linear = Linear(np.hstack([PENTAGON, 1 - PENTAGON]), 1, INF, 1, upper=1, integer=True)
    linear.add_row(np.ones(10), 3, 3)
    assert "the other rows form a network" not in obstacle(linear.model())


def test_needs_that_cannot_be_met_are_named():
    model = Linear([[2, 3, 0], [4, 5, 1], [0, 1, 7]], [9, -INF, -INF], [INF, 8, 50], 1).model()
    assert "row[0]" in cause(model) and "row[1]" in cause(model)


def test_a_family_of_side_constraints_is_named():
    model = assignment()
    model.side = pyo.Constraint([0, 1, 2], rule=lambda m, k: m.x[k] == m.x[k + 5])
    assert "side[0], side[1], side[2] is a side constraint" in refusal(model)


def test_many_side_constraints_on_a_path_are_named_before_its_balances():
    edges = [(0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (2, 4), (3, 4), (1, 4)]
    matrix, ends = incidence(5, edges + [edge[::-1] for edge in edges]), [1, 0, 0, 0, -1]
    model = Linear(matrix, ends, ends, 1, upper=1, integer=True).model()
    model.one_way = pyo.Constraint(range(8), rule=lambda m, k: m.x[k] + m.x[k + 8] <= 1)
    assert "one_way[0], one_way[1], one_way[2] and 5 more is a side constraint" in refusal(model)


def network(nodes=9):
    arcs = [(i, j) for i in range(nodes) for j in range(i + 1, min(i + 4, nodes))]
    model = pyo.ConcreteModel()
    model.x = pyo.Var(arcs, bounds=(0, 4))
    supply = {0: 5, nodes - 1: -5}
    model.balance = pyo.Constraint(
        range(nodes), rule=lambda m, n: sum(m.x[n, :]) - sum(m.x[:, n]) == supply.get(n, 0)
    )
    model.total = pyo.Objective(expr=sum((j - i) ** 2 * model.x[i, j] for i, j in arcs))
    return model


def test_one_culprit_in_a_list_of_constraints_is_named():
    model = network()
    model.rows = pyo.ConstraintList()
    for node, row in model.balance.items():
        model.rows.add(row.expr)
        if node == 3:
            model.rows.add(2 * model.x[1, 2] + model.x[4, 6] + model.x[5, 7] <= 3)
    model.balance.deactivate()
    assert refusal(model).startswith("constraint rows[5] is a side constraint")


def test_two_kinds_of_side_constraint_are_both_named():
    model = network()
    model.toll = pyo.Constraint(expr=2 * model.x[1, 2] + model.x[4, 6] + model.x[5, 7] <= 3)
    model.cap = pyo.Constraint([0, 1], rule=lambda m, n: sum(m.x[n, :]) <= 5 - n)
    model.mix = pyo.Constraint(expr=model.x[0, 2] + model.x[3, 5] + model.x[6, 8] <= 5)
    assert refusal(model).startswith("each of the constraints toll, mix is a side constraint")


def test_the_offer_of_a_fallback_is_true():
    model = network()
    model.toll = pyo.Constraint(expr=2 * model.x[1, 2] + model.x[4, 6] + model.x[5, 7] <= 3)
    with pytest.raises(UnsupportedModelError, match='To hand the model to HiGHS, pass fallback="'):
        pyo.SolverFactory("auction").solve(model)
    model.toll.deactivate()
    model.total.expr = -(model.x[0, 1] ** 2) + model.x[0, 1] * model.x[0, 2]
    assert "objective" in refusal(model) and "convex QP" in refusal(model)
    model.curve = pyo.Constraint(expr=model.x[0, 1] ** 3 <= 1)
    assert "constraint curve is nonlinear" in refusal(model) and "convex QP" in refusal(model)


def test_long_names_do_not_make_a_refusal_long():
    model = network()
    model.add_component("long" * 200, pyo.Constraint(expr=model.x[0, 1] ** 3 <= 1))
    assert "is nonlinear" in refusal(model)


def test_a_count_of_winners_is_named():
    model = Linear(PENTAGON, -INF, 1, -1, upper=1, integer=True).model()
    model.few = pyo.Constraint(expr=pyo.summation(model.x) <= 2)
    assert obstacle(model).startswith("constraint few is neither an at-most-one")


def test_an_odd_cycle_is_named():
    linear = Linear(np.kron(np.eye(2), PENTAGON), 1, INF, 1, integer=True)
    assert obstacle(linear.model()).startswith("constraint part.row[3] closes an odd cycle")


def test_a_mixture_of_bids_is_named():
    linear = Linear(PENTAGON, -INF, 1, -1, upper=1, integer=[1, 1, 0, 1, 1])
    assert obstacle(linear.model()).startswith("variable x[2] is continuous")


def test_a_fractional_limit_over_integers_is_named():
    linear = Linear(two_sided(2, 2), -INF, [1.5, 2, 2, 2], -1, integer=[1, 0, 0, 0])
    assert obstacle(linear.model()).startswith("constraint row[0] has a fractional limit")


def test_fixed_charges_are_named():
    model = Linear(two_sided(2, 2), [0, 0, 3, 3], [9, 9, 3, 3], [1, 2, 3, 4]).model()
    model.open = pyo.Var(domain=pyo.Binary)
    model.link = pyo.Constraint(expr=model.x[0] + model.x[1] <= 9 * model.open)
    model.total.expr += 5 * model.open
    assert "constraint link" in obstacle(model)


def test_a_conflict_in_presolve_names_the_rows_behind_it():
    model = Linear([[1, 1, 0], [0, 1, 1], [1, 0, 1]], -INF, 1, -1).model()
    model.first = pyo.Constraint(expr=model.x[0] >= 1)
    model.second = pyo.Constraint(expr=2 * model.x[1] >= 1)
    assert all(name in cause(model) for name in ("row[0]", "first", "second"))
    with pytest.raises(ValueError, match="the model is infeasible"):
        pa.lower(model)


def test_a_proof_names_the_rows_that_presolve_took_out():
    model = Linear(two_sided(3, 3), [1, 1, 1, 0, 0, 0], 1, 1).model()
    model.banned = pyo.Constraint([2, 5, 8], rule=lambda m, k: m.x[k] == 0)
    assert all(name in cause(model) for name in ("row[0]", "row[1]", "row[2]", "banned[5]"))


def test_a_cut_names_both_the_supply_and_the_demand():
    matrix = incidence(5, [(0, 2), (1, 2), (0, 1), (2, 3), (2, 4), (3, 4)])
    model = Linear(matrix, [-INF, -INF, 0, -INF, -INF], [2, 2, 0, -3, -3], 1).model()
    assert all(f"row[{row}]" in cause(model) for row in (0, 1, 3, 4))


def test_names_outlive_the_model():
    solution = pa.solve(pa.lower(assignment()))
    gc.collect()
    assert solution.labels["row"][0] == "row[0]"
    assert pickle.loads(pickle.dumps(solution)).labels["row"][0] == "row[0]"


def test_an_explanation_prints_and_escapes_names():
    model = assignment()
    assert pa.explain(model).structure == "assignment"
    assert "4 rows to 4 columns" in str(pa.explain(model))
    model.add_component("<b>", pyo.Constraint(expr=2 * model.x[0] + 3 * model.x[5] <= 4))
    page = pa.explain(model)._repr_html_()
    assert "&lt;b&gt;" in page
    assert "<b>" not in page


def test_the_transport_example_agrees_with_highs():
    model = runpy.run_path(ROOT / "examples" / "transport.py", run_name="__main__")["model"]
    ours = pyo.value(model.freight)
    pyo.SolverFactory("highs").solve(model)
    assert ours == pytest.approx(pyo.value(model.freight))

"""Unconnected parts of different kinds, solved as one model."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_auction as pa
from tests.detection import hidden
from tests.detection.test_hidden import project, solve
from tests.detection.test_messages import network, refusal


def together(**blocks):
    model = pyo.ConcreteModel()
    for name, block in blocks.items():
        model.add_component(name, pyo.Block())
        model.component(name).transfer_attributes_from(block)
    objectives = list(model.component_data_objects(pyo.Objective))
    for objective in objectives:
        objective.deactivate()
    model.total = pyo.Objective(expr=7 + sum(each.expr for each in objectives))
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return model


def knapsack(items=8, rows=3):
    rng, model = np.random.default_rng(0), pyo.ConcreteModel()
    weight = rng.integers(500, 1000, (rows, items))
    model.x = pyo.Var(range(items), domain=pyo.Binary)
    model.fits = pyo.ConstraintList()
    for row in weight.tolist():
        model.fits.add(sum(w * model.x[k] for k, w in enumerate(row)) <= 300 * items)
    model.gain = pyo.Objective(expr=-sum(int(weight[:, k].sum() + k) * model.x[k] for k in model.x))
    return model


def search():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), bounds=(0, None))
    model.effort = pyo.Constraint(expr=model.x[0] + model.x[1] == 2)
    model.missed = pyo.Objective(expr=pyo.exp(-model.x[0]) + pyo.exp(-model.x[1]))
    return model


def optimum(model):
    return solve(model).incumbent_objective


@pytest.mark.parametrize("seed", range(12))
def test_parts_agree_with_highs(seed):
    assert hidden.unconnected_parts(seed) in ("optimal", "infeasible", "unbounded")


def test_a_nonlinear_part_stands_beside_a_schedule():
    model = together(plan=project([3, 4, 5]), search=search())
    results = pyo.SolverFactory("auction").solve(model)
    assert results.problem.lower_bound == pytest.approx(7 + 12 + 2 / np.e)
    assert model.dual[model.plan.after[1, 2]] == -1
    assert model.dual[model.search.effort] == pytest.approx(-1 / np.e, rel=1e-3)


def test_an_objective_variable_does_not_connect_the_parts():
    model = together(roads=network(), bag=knapsack())
    model.z = pyo.Var()
    model.define = pyo.Constraint(expr=model.z == model.total.expr)
    model.total.expr = model.z
    assert optimum(model) == 7 + optimum(network()) + optimum(knapsack())


def test_the_parts_are_explained_and_lowered():
    model = together(roads=network(), bag=knapsack())
    explanation, graph = pa.explain(model), pa.lower(model)
    assert explanation.structure == graph.graph["structure"] == "parts"
    assert "Part 1: Min-cost flow" in str(explanation) and "Part 2: Packing" in str(explanation)
    parts = graph.graph["parts"]
    totals = [g.graph["offset"] + g.graph["sign"] * pa.solve(g).objective for g in parts]
    assert graph.graph["offset"] + sum(totals) == optimum(model)
    with pytest.raises(ValueError, match="solve each graph"):
        pa.solve(graph)


def test_an_infeasible_part_outranks_an_unbounded_one():
    model = together(plan=project([3, 4, 5]), roads=network())
    model.total.expr -= 2 * model.plan.start[3]
    assert solve(model).termination_condition.name == "unbounded"
    for arc in model.roads.x[3, :], model.roads.x[4, :], model.roads.x[5, :]:
        arc.setub(0.5)
    results = solve(model)
    assert results.termination_condition.name == "provenInfeasible"
    assert "roads.balance" in results.extra_info.message


def test_an_early_stop_has_the_point_and_the_bound_of_the_whole():
    results = solve(together(roads=network(), bag=knapsack(100, 10)), iteration_limit=50)
    assert results.termination_condition.name == "iterationLimit"
    assert results.objective_bound < results.incumbent_objective


def test_the_gap_is_that_of_the_whole():
    model = together(roads=network(), bag=knapsack(16))
    model.total.expr -= optimum(model) + 100
    results = solve(model, rel_gap=0.1)
    assert results.objective_bound >= 1.1 * results.incumbent_objective


def test_a_refusal_blames_the_part_at_fault():
    model = together(roads=network(), bag=knapsack(), plan=project([3, 4, 5]))
    x = model.roads.x
    model.toll = pyo.Constraint(expr=2 * x[1, 2] + x[4, 6] + x[5, 7] <= 3)
    assert refusal(model).startswith("constraint toll is a side constraint")


def test_ranks_solve_the_parts_together(launch):
    source = """
    from mpi4py import MPI
    from tests.detection.test_parts import knapsack, network, project, solve, together

    model = together(roads=network(), bag=knapsack(), plan=project([3, 4, 5]))
    alone = solve(model, comm="self").incumbent_objective
    assert solve(model).incumbent_objective == alone
    model.total.expr -= 2 * model.plan.start[3]
    held = None if MPI.COMM_WORLD.rank else model
    assert solve(held).termination_condition.name == "unbounded"
    """
    launch(2, source)

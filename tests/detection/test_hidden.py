"""Networks that people hide by habit must reach the exact solver."""

from itertools import permutations

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_auction as pa
from pyomo_auction.detection.intervals import chains
from pyomo_auction.presolve import clean
from pyomo_auction.presolve.program import Program
from pyomo_auction.reading.model import read_model
from tests.detection import hidden, peers
from tests.detection.checks import INF, Linear, check
from tests.detection.disguises import disguised
from tests.detection.random_models import Model

EXACT = ("assignment", "transport", "flow")


@pytest.mark.parametrize("family", hidden.NETWORKS)
def test_a_hidden_network_agrees_with_highs(family):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        model = Model(**vars(disguised(rng, family(rng))))
        assert pa.explain(model.model()).structure in (*EXACT, None)
        assert peers.compare(model) in ("optimal", "infeasible", "unbounded")


@pytest.mark.parametrize("seed", range(16))
def test_absolute_values_in_the_objective_agree_with_highs(seed):
    assert hidden.absolute_terms(seed) in ("optimal", "infeasible", "unbounded")


def test_a_total_is_substituted_before_the_priced_terms_that_it_sums():
    matrix = [[-8, -8, -3, -3, -1, -1, -1, 1, 0], [0, 0, 0, 0, 0, 0, 0, 0, 1]]
    assert check(Linear(matrix, [0, 3], [0, 3], [5] * 7 + [0, 1], integer=True)).structure in EXACT


def _has_runs(matrix):
    return (np.abs(np.diff(matrix, axis=-2, prepend=0, append=0)).sum(axis=-2) <= 2).all(axis=-1)


def test_consecutive_ones_are_found_whenever_some_order_has_them():
    orders, found = np.array(list(permutations(range(6)))), 0
    for rng in map(np.random.default_rng, range(150)):
        matrix = 1.0 * (rng.random((6, rng.integers(3, 8))) < 0.45)
        matrix[~matrix.any(axis=1), 0] = 1
        program = clean(Program.of(read_model(Linear(matrix, 1, INF, 1).model())))
        chain = next(chains(program), None)
        assert (chain is not None) == _has_runs(matrix[orders]).any()
        if chain:
            found += 1
            assert _has_runs(program.matrix.toarray()[np.append(chain[0], chain[1][-1])])
    assert 30 < found < 120


def project(durations, deadline=None):
    """Jobs in a row, and one more that may run beside them."""
    model, last = pyo.ConcreteModel(), len(durations)
    model.start = pyo.Var(range(last + 2), bounds=(0, None))
    arcs = {(i, j): durations[i] for i in range(last) for j in range(i + 1, last + 1)}
    arcs |= {(0, last + 1): 0, (last + 1, last): 0, (1, last + 1): 0}
    model.after = pyo.Constraint(
        list(arcs), rule=lambda m, i, j: m.start[j] >= m.start[i] + arcs[i, j]
    )
    model.due = pyo.Constraint(expr=(0, model.start[last], deadline))
    model.makespan = pyo.Objective(expr=model.start[last])
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def solve(model, **options):
    solver = SolverFactory("auction")
    lenient = {"raise_exception_on_nonoptimal_result": False, "load_solutions": False}
    return solver.solve(model, **lenient, **options)


def test_the_duals_of_a_schedule_are_its_critical_path():
    pyo.SolverFactory("auction").solve(model := project([3, 4, 5]))
    assert [model.start[job].value for job in range(4)] == [0, 3, 7, 12]
    assert {arc for arc, row in model.after.items() if model.dual[row]} == {(0, 1), (1, 2), (2, 3)}
    graph = nx.MultiDiGraph(pa.lower(model))
    assert graph.graph["offset"] + graph.graph["sign"] * pa.solve(graph).objective == 12


def test_a_deadline_is_met_in_spite_of_rounding():
    assert solve(project([0.1, 0.2, 0.4], 0.7)).incumbent_objective == 0.7


def test_a_missed_deadline_names_the_critical_path():
    message = solve(project([3, 4, 5], 11)).extra_info.message
    assert message.startswith("the constraints after[0,1], after[1,2], after[2,3], due cannot")


@pytest.mark.parametrize(("cycle", "status"), [(-12, "unbounded"), (-11, "provenInfeasible")])
def test_a_schedule_with_a_ray_is_unbounded_only_if_it_is_feasible(cycle, status):
    model = project([3, 4, 5])
    model.makespan.sense = pyo.maximize
    model.back = pyo.Constraint(expr=model.start[0] >= model.start[3] + cycle)
    assert solve(model).termination_condition.name == status


def test_antisymmetric_flows_with_squares_split_as_currents_do():
    model, nodes = pyo.ConcreteModel(), range(4)
    model.f = f = pyo.Var(list(permutations(nodes, 2)))
    model.anti = pyo.Constraint(f.index_set(), rule=lambda _, a, b: f[a, b] == -f[b, a])
    net = [8, 0, 0, -8]
    model.node = pyo.Constraint(nodes, rule=lambda _, a: sum(f[a, :]) - sum(f[:, a]) == net[a])
    model.loss = pyo.Objective(expr=sum(each**2 for each in f.values()))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("auction").solve(model)
    assert [f[0, b].value for b in (1, 2, 3)] == pytest.approx([1, 1, 2], abs=1e-3)
    assert model.dual[model.node[0]] - model.dual[model.node[3]] == pytest.approx(4, abs=1e-3)


def test_a_continuous_makespan_over_integer_starts_is_blamed_and_no_row():
    model, days = pyo.ConcreteModel(), [1.5, 2.2, 1.7, 3.1]
    model.start = start = pyo.Var(range(4), domain=pyo.NonNegativeIntegers)
    model.span = pyo.Var()
    before = [(0, 2), (1, 2), (2, 3), (0, 3)]
    model.wait = pyo.Constraint(before, rule=lambda _, i, j: start[j] >= start[i] + days[i])
    model.last = pyo.Constraint(range(4), rule=lambda m, j: m.span >= start[j] + days[j])
    model.makespan = pyo.Objective(expr=model.span)
    assert "is integer and span is continuous" in pa.explain(model).reason

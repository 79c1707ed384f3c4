"""Models that minimise their worst cost, against enumeration and HiGHS."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_auction as pa
from pyomo_auction.reading.model import read_model
from tests.detection.checks import INF, Linear, highs, two_sided

COST = np.array([[1, 6, 8], [6, 9, 3], [7, 2, 4]])


def minimax(cost=COST, form="pair", *, domain=pyo.Binary, mirror=False):
    m, (rows, columns) = pyo.ConcreteModel(), map(range, cost.shape)
    m.x, m.t = pyo.Var(rows, columns, domain=domain), pyo.Var()
    m.person = pyo.Constraint(rows, rule=lambda m, i: sum(m.x[i, :]) == 1)
    m.job = pyo.Constraint(columns, rule=lambda m, j: sum(m.x[:, j]) <= 1)
    m.worst = pyo.Objective(expr=m.t, sense=pyo.maximize if mirror else pyo.minimize)
    m.wait = pyo.ConstraintList()
    key = {"pair": lambda pair: pair, "row": lambda pair: pair[0], "column": lambda pair: pair[1]}
    for _, group in itertools.groupby(sorted(m.x, key=key[form]), key[form]):
        total = sum(cost[pair].item() * m.x[pair] for pair in group)
        m.wait.add(m.t <= total if mirror else m.t >= total)
    return m


def solve(model):
    results = pyo.SolverFactory("auction").solve(model)
    return str(results.solver.termination_condition), results.solver.termination_message


def random_case(rng):
    """The last variable is t. Half the cases have rows that no textbook would write."""
    rows, columns = rng.integers(2, 4, 2)
    sums = two_sided(rows, columns)[:, rng.random(rows * columns) < rng.choice([0.8, 1])]
    low = np.append(rng.random(rows) < rng.choice([0, 0.7, 1, 1]), np.zeros(columns))
    high, odd = np.ones(rows + columns), rng.random() < 0.5
    if rng.random() < 0.2:
        low[rows:] = 1
    elif rng.random() < 0.2:
        high[low == 1] = INF
    if rng.random() < 0.2:
        sums = np.column_stack([sums, np.arange(len(sums)) == 0])
    size, sign = sums.shape[1], rng.choice([1, -1])
    case = Linear(sums, low, high, 0, 0, 1, True, maximize=rng.random() < 0.5)
    bounds = np.where(rng.random(2) < 0.25, np.sort(rng.integers(-6, 18, 2)) / 2, [-INF, INF])
    factor = sign * rng.choice([1, 2.5]) * (-1 if case.maximize else 1)
    case.add_column(np.zeros(len(sums)), factor, *np.sort(sign * bounds), rng.random() < 0.3)
    forms = [np.eye(size), sums[:rows], sums[rows:]]
    groups = np.vstack(forms) if odd else forms[rng.integers(3)]
    least, unit = rng.choice([0, -4, -9]), rng.choice([1, 0.1, 1 / 3])
    for group in groups[rng.random(len(groups)) < (0.4 if odd else 0.95)]:
        entries = np.append(-group * unit * rng.integers(least, least + 10, size), sign)
        base, scale = odd * rng.integers(-3, 3), rng.choice([1, 1, -1, 3, -0.7])
        case.add_row(scale * entries, *np.sort([scale * base, scale * INF]))
    if rng.random() < 0.15:
        fixed = rng.integers(size)
        case.lower[fixed] = case.upper[fixed] = rng.integers(2)
    return case


def enumerated(case):
    """The status and the optimum, from the range that each choice of pairs leaves to t."""
    x = np.array(list(itertools.product([0, 1], repeat=len(case.cost) - 1)))
    rest, factor = x @ case.matrix[:, :-1].T, case.matrix[:, -1]
    room, has_t = np.array([case.row_lower - rest, case.row_upper - rest]), factor != 0
    fits = ((room[0] <= 0) & (room[1] >= 0))[:, ~has_t].all(axis=1)
    fits &= ((case.lower[:-1] <= x) & (x <= case.upper[:-1])).all(axis=1)
    ends = np.sort(room[:, :, has_t] / factor[has_t], axis=0)
    low = ends[0].max(axis=1, initial=case.lower[-1]).round(10)
    high = ends[1].min(axis=1, initial=case.upper[-1]).round(10)
    if case.integer[-1]:
        low, high = np.ceil(low), np.floor(high)
    if not (fits := fits & (low <= high)).any():
        return "infeasible", None
    objectives = 7 + case.cost[-1] * np.append(low[fits], high[fits])
    best = objectives.max() if case.maximize else objectives.min()
    return ("optimal", best) if np.isfinite(best) else ("unbounded", None)


def test_random_models_against_enumeration(seeds=range(200)):
    endings = []
    for seed in seeds:
        case = random_case(np.random.default_rng(seed))
        if not (explanation := pa.explain(model := case.model())):
            continue
        status, best = enumerated(case)
        assert solve(model)[0] == status, seed
        assert best is None or model.total() == pytest.approx(best, abs=1e-8), seed
        if "Bottleneck" in str(explanation):
            endings.append(status)
    assert endings.count("optimal") > len(seeds) / 3 and "infeasible" in endings


@pytest.mark.parametrize(
    ("form", "mirror", "columns"),
    [
        ("pair", False, 8),
        ("row", False, 8),
        ("column", False, 8),
        ("row", True, 8),
        ("column", True, 6),
    ],
)
def test_the_usual_forms_against_highs(form, mirror, columns):
    m = minimax(
        np.random.default_rng(1).random((6, columns)) * 50 - 5 * mirror, form, mirror=mirror
    )
    m.worst.expr = 3 * m.t + 2
    m.x[0, 0].fix(0)
    m.x[1, 2].fix(1)
    assert solve(m)[0] == "optimal"
    assert m.worst() == pytest.approx(highs(read_model(m))[1], abs=1e-4)


@pytest.mark.parametrize(("form", "expected"), [("pair", 0), ("row", -7)])
def test_a_pair_that_is_not_chosen_holds_t_at_zero(form, expected):
    m = minimax(COST - 10, form)
    assert solve(m)[0] == "optimal" and m.t.value == expected


def test_the_graph_has_the_models_own_costs_and_names():
    graph = pa.lower(minimax(form="row", mirror=True))
    assert graph.graph["bottleneck"] and graph.graph["maximize"]
    assert graph.edges["person[1]", "job[2]"]["weight"] == 3
    assert pa.solve(graph).objective == pa.solve(graph.copy()).objective == 7


def test_a_bound_that_no_assignment_meets_is_named():
    m = minimax()
    m.t.setub(2)
    status, message = solve(m)
    assert status == "infeasible" and "person[1]" in message and "bounds of t" in message


def test_what_only_comes_near_is_refused_with_the_reason():
    relaxed = minimax(domain=pyo.UnitInterval)
    assert "x[0,0] is not binary" in pa.explain(relaxed).reason
    joint = minimax()
    joint.both = pyo.Constraint(expr=joint.t >= 2 * joint.x[0, 0] + 3 * joint.x[1, 2])
    assert "both adds up pairs" in pa.explain(joint).reason
    capped = minimax()
    capped.cap = pyo.Constraint(expr=capped.t <= 2 + 9 * capped.x[0, 1])
    assert "cap limits the objective from the wrong side" in pa.explain(capped).reason
    spare = minimax(COST[:2], "column", mirror=True)
    assert "wait[1] binds most when none" in pa.explain(spare).reason
    mixed = minimax()
    mixed.worst.expr += mixed.x[0, 0]
    assert not pa.explain(mixed)

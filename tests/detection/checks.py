"""Linear models as arrays, and the comparison of our answers to them with HiGHS's."""

from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize

import pyomo_auction as pa
from pyomo_auction.detection.detect import detect
from pyomo_auction.detection.dual import as_primal
from pyomo_auction.presolve.conflicts import InfeasibleModel
from pyomo_auction.reading.model import read_model

INF = np.inf


@dataclass
class Linear:
    matrix: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    cost: np.ndarray
    lower: np.ndarray = 0.0
    upper: np.ndarray = INF
    integer: np.ndarray = False
    maximize: bool = False

    def __post_init__(self):
        self.matrix = np.array(self.matrix, float)
        rows, columns = self.matrix.shape
        self.row_lower = np.full(rows, self.row_lower, float)
        self.row_upper = np.full(rows, self.row_upper, float)
        for name in ("cost", "lower", "upper"):
            setattr(self, name, np.full(columns, getattr(self, name), float))
        self.integer = np.full(columns, self.integer, bool)

    def add_row(self, entries, lower, upper):
        self.matrix = np.vstack([self.matrix, entries])
        self.row_lower = np.append(self.row_lower, lower)
        self.row_upper = np.append(self.row_upper, upper)

    def add_column(self, entries, cost=0.0, lower=0.0, upper=INF, integer=False):
        self.matrix = np.column_stack([self.matrix, entries])
        self.cost, self.integer = np.append(self.cost, cost), np.append(self.integer, integer)
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)

    def model(self):
        """Odd rows go to a sub-block."""
        model = pyo.ConcreteModel()
        model.x = pyo.Var(
            range(len(self.cost)),
            domain=lambda _, j: pyo.Integers if self.integer[j] else pyo.Reals,
            bounds=lambda _, j: _finite(self.lower[j], self.upper[j]),
        )
        model.part = pyo.Block()
        model.row, model.part.row = pyo.Constraint(pyo.Any), pyo.Constraint(pyo.Any)
        for i, entries in enumerate(self.matrix.tolist()):
            body = 0 * model.x[0] + sum(a * model.x[j] for j, a in enumerate(entries) if a)
            lower, upper = _finite(self.row_lower[i], self.row_upper[i])
            (model.part if i % 2 else model).row[i] = (lower, body, upper)
        total = 7 + sum(c * model.x[j] for j, c in enumerate(self.cost.tolist()))
        model.total = pyo.Objective(expr=total, sense=-1 if self.maximize else 1)
        return model


def _finite(*limits):
    return tuple(float(limit) if np.isfinite(limit) else None for limit in limits)


def two_sided(rows, columns):
    """The row sums and the column sums of a table."""
    return np.vstack(
        [np.kron(np.eye(rows), np.ones(columns)), np.kron(np.ones(rows), np.eye(columns))]
    )


def incidence(nodes, arcs):
    matrix = np.zeros((nodes, len(arcs)))
    for k, (tail, head) in enumerate(arcs):
        matrix[tail, k] += 1
        matrix[head, k] -= 1
    return matrix


def highs(flat):
    """The status and the optimum."""
    sense = -1 if flat.maximize else 1
    rows = [optimize.LinearConstraint(flat.matrix, flat.row_lower, flat.row_upper)]

    def run(cost, integer):
        # Rounded here, as HiGHS may return a fractional bound as the value of an integer.
        lower = np.where(integer, np.ceil(flat.lower - 1e-9), flat.lower)
        upper = np.where(integer, np.floor(flat.upper + 1e-9), flat.upper)
        options = {"mip_rel_gap": 0, "presolve": False, "time_limit": 10}
        return optimize.milp(
            cost, constraints=rows, bounds=(lower, upper), integrality=integer, options=options
        )

    if run(0 * flat.cost, flat.integer).status == 2:
        return "infeasible", None
    if run(sense * flat.cost, 0 * flat.integer).status != 0:
        return "unbounded", None
    return "optimal", flat.constant + sense * run(sense * flat.cost, flat.integer).fun


def check(model):
    """Solve, compare with HiGHS, and return the problem; None if presolve found a conflict."""
    model = model.model() if isinstance(model, Linear) else model
    flat = read_model(model)
    try:
        lowering = detect(flat)
    except InfeasibleModel:
        assert highs(flat)[0] == "infeasible"
        return None
    status, optimum = highs(flat)
    solution = pa.solve(lowering.problem)
    if lowering.is_dual:
        solution = as_primal(lowering.problem, solution, pa.solve)
    assert solution.status == status
    if status == "optimal":
        # HiGHS lets an integer model miss its rows by 1e-6.
        inexact = flat.integer.any() or lowering.problem.structure in ("packing", "allocation")
        tolerance = 1e-4 if inexact else 1e-7
        answer = lowering.restore(solution)
        lowered = lowering.offset + lowering.sign * solution.objective
        for value in (answer.objective, answer.bound, lowered):
            assert value == pytest.approx(optimum, rel=tolerance, abs=tolerance)
        _check_values(flat, answer, tolerance)
        if answer.duals is not None or not flat.integer.any():
            _check_duals(flat, answer, tolerance)
    return lowering.problem


def _check_values(flat, answer, tolerance):
    x, activity = answer.values, flat.matrix @ answer.values
    assert ((flat.lower - 1e-9 <= x) & (x <= flat.upper + 1e-9)).all()
    assert (flat.row_lower - tolerance <= activity).all()
    assert (activity <= flat.row_upper + tolerance).all()
    assert (x == np.rint(x))[flat.integer].all()
    assert flat.constant + flat.cost @ x == pytest.approx(answer.objective)


def _check_duals(flat, answer, tolerance):
    """Each multiplier leans on a limit that exists, and together they prove the objective."""
    reduced = flat.cost - flat.matrix.T @ answer.duals
    assert answer.reduced_costs == pytest.approx(reduced, abs=1e-7)
    multiplier = np.append(answer.duals, reduced)
    at_lower = (multiplier > 0) != flat.maximize
    lower, upper = np.append(flat.row_lower, flat.lower), np.append(flat.row_upper, flat.upper)
    used = np.abs(multiplier) > 1e-8
    bound = flat.constant + multiplier[used] @ np.where(at_lower, lower, upper)[used]
    assert bound == pytest.approx(answer.objective, rel=tolerance, abs=10 * tolerance)


def check_other_units(rng, linear):
    """The same continuous model with its masses and its costs at far other scales."""

    def outcome(mass, money):
        limits = ("row_lower", "row_upper", "lower", "upper")
        scaled = {name: mass * getattr(linear, name) for name in limits}
        model = replace(linear, cost=money * linear.cost, integer=False, **scaled).model()
        results = pyo.SolverFactory("auction").solve(model, load_solutions=False)
        if not pyo.check_optimal_termination(results):
            return results.solver.termination_condition, 0.0
        model.solutions.load_from(results)
        return "optimal", linear.cost @ [(x.value or 0.0) / mass for x in model.x.values()]

    # With no other limit to go by, a row such as 0 == 1e-13 passes for rounding.
    empty = ~linear.matrix.any(axis=1)
    if (linear.row_lower[empty] > 0).any() or (linear.row_upper[empty] < 0).any():
        return
    status, objective = outcome(1.0, 1.0)
    other = outcome(10.0 ** rng.choice([-30, -13, -7, 7, 12]), 10.0 ** rng.choice([-20, 0, 9]))
    assert other == (status, pytest.approx(objective, rel=1e-6, abs=1e-6)), (other, status)

"""Random networks with gains and convex costs, disguised, and their optima by other solvers."""

from dataclasses import dataclass, field

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression

from pyomo_auction.reading.model import read_model
from tests.detection import disguises
from tests.detection.checks import INF, Linear, highs


def network(rng, gains=None):
    """Round a point that is feasible but for a few; `gains` "units" are those of scaled rows."""
    nodes, arcs = rng.integers(2, 7), rng.integers(2, 14)
    gains = gains or rng.choice(["none", "units", "losses", "wide"])
    tail, head = rng.integers(0, nodes + 1, (2, arcs))
    gain = {"losses": rng.uniform(0.5, 1.2, arcs), "wide": 10.0 ** rng.uniform(-2, 2, arcs)}
    matrix = np.zeros((nodes + 1, arcs))
    matrix[tail, np.arange(arcs)] += 1
    matrix[head, np.arange(arcs)] -= gain.get(gains, 1)
    matrix, x = matrix[:-1], rng.integers(1, 6, arcs)
    sent = matrix @ x + 9 * (rng.random(nodes) < 0.02)
    low, high = disguises._loosen(rng, sent, rng.choice([0.2, 0.7]))
    upper = x + rng.choice([0.5, 2, 7, INF], arcs)
    linear = Linear(matrix, low, high, rng.integers(-3, 9, arcs), 0, upper)
    unit = np.ones(arcs) if gains == "none" else rng.choice([1, 1, 0.9, 2, 1 / 3], arcs)
    return change_variables(linear, unit, np.zeros(arcs))


def change_variables(linear, unit, shift):
    """Each old variable is `unit * new + shift`."""
    moved = linear.matrix @ shift
    linear.row_lower, linear.row_upper = linear.row_lower - moved, linear.row_upper - moved
    linear.lower, linear.upper = np.sort((np.array([linear.lower, linear.upper]) - shift) / unit, 0)
    linear.matrix, linear.cost = linear.matrix * unit, linear.cost * unit
    return linear


def negated_and_shifted(rng, linear):
    size = len(linear.cost)
    change_variables(linear, rng.choice([1, 1, -1], size), rng.choice([0, 0, 3, -0.5], size))


def add_epigraphs(rng, linear):
    """Convex piecewise-linear costs of single variables, and of a sum of new ones."""
    forms = list(np.eye(len(linear.cost))[rng.integers(len(linear.cost), size=rng.integers(1, 4))])
    if rng.random() < 0.3:
        for _ in range(2):
            linear.add_column(np.eye(len(linear.matrix))[0], 1, 0, 4)
        forms.append(np.append(np.zeros(len(linear.cost) - 2), [1, 0.5]))
    for form in forms:
        way = rng.choice([1, -1])
        bounds = sorted([way * rng.choice([-INF, 0]), way * INF])
        linear.add_column(np.zeros(len(linear.matrix)), way * rng.choice([1, 0.3]), *bounds)
        for slope in rng.integers(-4, 6, rng.integers(2, 5)):
            row = np.pad(-slope * form, (0, len(linear.cost) - len(form)))
            row[-1] = way
            linear.add_row(row, rng.integers(-9, 4), INF)


def linear_model(seed):
    rng = np.random.default_rng(seed)
    linear = network(rng)
    if rng.random() < 0.5:
        add_epigraphs(rng, linear)
    if rng.random() < 0.5:
        negated_and_shifted(rng, linear)
    linear = disguises.disguised(rng, linear)
    return check(linear.model(), *highs(read_model(linear.model())))


# Convex for u >= 0, in Pyomo's functions or CVXPY's.
CURVES = {
    "square": lambda f, u: u**2,
    "distance": lambda f, u: (u - 2.5) ** 2,
    "product": lambda f, u: u * (0.3 * u - 1) if f is pyo else 0.3 * u**2 - u,
    "cube": lambda f, u: 0.1 * u**3,
    "rising": lambda f, u: f.exp(0.3 * u),
    "falling": lambda f, u: 5 * f.exp(-u),
    "log": lambda f, u: -3 * f.log(u + 0.1),
    "root": lambda f, u: -2 * f.sqrt(u + 0.2),
    "entropy": lambda f, u: (u + 1) * pyo.log(u + 1) if f is pyo else -f.entr(u + 1),
    "delay": lambda f, u: 30 / (30 - u) if f is pyo else 30 * f.inv_pos(30 - u),
    "abs": lambda f, u: 2 * (abs(u - 2) if f is pyo else f.abs(u - 2)),
    "max": lambda f, u: (
        MaxExpression((u, 3 * u - 4, 1)) if f is pyo else f.maximum(u, 3 * u - 4, 1)
    ),
}


@dataclass
class Curved:
    linear: Linear
    # Each a name, a weight, and u as a form and a constant.
    terms: list = field(default_factory=list)

    def curves(self, functions, x):
        return sum(
            weight * CURVES[name](functions, sum(a * x[j] for j, a in form.items()) + constant)
            for name, weight, form, constant in self.terms
        )

    def model(self):
        model = self.linear.model()
        model.total.expr += (-1 if self.linear.maximize else 1) * self.curves(pyo, model.x)
        return model

    def clarabel(self):
        import cvxpy

        linear, sense = self.linear, -1 if self.linear.maximize else 1
        x, rows = cvxpy.Variable(len(linear.cost)), []
        matrix = np.vstack([linear.matrix, np.eye(len(linear.cost))])
        lower, upper = np.r_[linear.row_lower, linear.lower], np.r_[linear.row_upper, linear.upper]
        for kept, sign, limit in ((lower > -INF, -1, lower), (upper < INF, 1, upper)):
            rows += [sign * matrix[kept] @ x <= sign * limit[kept]] * bool(kept.any())
        cost = sense * linear.cost @ x + self.curves(cvxpy, x)
        problem = cvxpy.Problem(cvxpy.Minimize(cost), rows)
        try:
            problem.solve("CLARABEL")
        except cvxpy.SolverError:
            return None, None
        # Clarabel's "unbounded" shows only that the dual is infeasible.
        if problem.status == "unbounded" and highs(read_model(linear.model()))[0] == "infeasible":
            return "infeasible", None
        known = problem.status in ("optimal", "infeasible", "unbounded")
        return (problem.status, 7 + sense * problem.value) if known else (None, None)


def curved(rng, names=tuple(CURVES)):
    linear = network(rng)
    count = len(linear.cost)
    chosen = [{int(j): 1.0} for j in rng.integers(count, size=rng.integers(1, count + 2))]
    if rng.random() < 0.3:
        for _ in range(2):
            linear.add_column(np.eye(len(linear.matrix))[0], 1, 0, 4)
        chosen += [{count: 1.0, count + 1: 0.5}] * int(rng.integers(1, 3))
    kinds = rng.choice(names, rng.integers(1, 4))
    terms = [(str(rng.choice(kinds)), float(rng.choice([1, 0.2, 3])), form) for form in chosen]
    for name, _, form in terms:
        if name not in ("square", "distance", "product", "abs", "max"):
            linear.upper[list(form)] = np.minimum(linear.upper[list(form)], 25)
    if rng.random() < 0.3:
        add_epigraphs(rng, linear)
    size = len(linear.cost)
    unit, shift = rng.choice([1, 1, 1, -1], size), rng.choice([0, 0, 0, 3], size)
    change_variables(linear, unit, shift)
    for disguise in disguises.DISGUISES:
        if rng.random() < 0.25:
            disguise(rng, linear)
    return Curved(
        linear,
        [
            (
                name,
                weight,
                {j: float(a * unit[j]) for j, a in form.items()},
                float(sum(a * shift[j] for j, a in form.items())),
            )
            for name, weight, form in terms
        ],
    )


def curved_model(seed, names=tuple(CURVES)):
    given = curved(np.random.default_rng(seed), names)
    return check(given.model(), *given.clarabel())


def check(model, status, optimum):
    """The status and the optimum agree, and the duals are those of the model as written."""
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    results = pyo.SolverFactory("auction").solve(model)
    ending = str(results.solver.termination_condition)
    assert ending == (status or ending)
    if ending == "optimal":
        if status:
            assert pyo.value(model.total) == pytest.approx(optimum, rel=1e-6, abs=1e-6)
        _check_duals(model)
    return ending if status else "unconfirmed"


def _check_duals(model):
    """Each leans on a limit that is met, and what they leave is between the objective's slopes."""
    sense, flat = int(model.total.sense), read_model(model)
    x = np.array([variable.value for variable in flat.variables], float)
    duals = np.array([model.dual[row] for row in flat.constraints])
    costs = np.array([model.rc[variable] for variable in flat.variables])
    price, level = sense * np.r_[duals, costs], np.r_[flat.matrix @ x, x]
    limit = np.where(
        price > 0, np.r_[flat.row_lower, flat.lower], np.r_[flat.row_upper, flat.upper]
    )
    used, best = np.abs(price) > 1e-7, sense * pyo.value(model.total)
    assert np.abs(price[used] * (level - limit)[used]).sum() <= 1e-5 * max(1, abs(best))
    for variable, slope in zip(
        flat.variables, sense * (flat.matrix.T @ duals + costs), strict=True
    ):
        at = variable.value
        for step in (-1e-3, 1e-3):
            variable.set_value(at + step, skip_validation=True)
            rise = sense * pyo.value(model.total) - best
            assert rise >= slope * step - 1e-6 * max(1, abs(best))
        variable.set_value(at, skip_validation=True)

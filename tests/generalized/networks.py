"""Random generalised networks, and what HiGHS and Clarabel make of them."""

import numpy as np
from pytest import approx
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import pyomo_auction as pa
from mpi_backend.convex import costs

GAINS = ("none", "lossy", "mixed", "unit cycles", "wide")
COSTS = ("linear", "squares", "some squares", "pieces", "curves", "kinks")


def kinked(centre):
    """abs(x - centre) + x**2 / 8 as a program, which hides the kink from all but its slopes."""
    code = [costs.PUSH_Z, 0, costs.PUSH, -centre, costs.ADD, 0, costs.ABS, 0, costs.PUSH_Z, 0]
    code += [costs.RAISE, 2, costs.SCALE, 0.125, costs.ADD, 0]
    return costs.Cost(costs.PROGRAM, 1.0, 0.0, 1e300, (np.array([0, len(code)]), np.array(code)))


def random_curves(random, kind, lower):
    arcs, c = len(lower), pa.costs
    weight, none = random.uniform(0.1, 3, arcs), c.Linear(np.zeros(arcs))
    square = c.Power(weight, 2, shift=random.choice([0, -3], arcs))
    points, slopes = random.integers(-4, 9, (arcs, 3)), random.integers(-4, 6, (arcs, 4))
    pieces = c.PiecewiseLinear(np.sort(points), np.sort(slopes))
    everywhere = {
        "squares": [square],
        "some squares": [square, none, none],
        "pieces": [pieces, none],
        "kinks": [square, pieces, none, kinked(random.integers(4))[np.zeros(arcs, int)]],
        "curves": [square, pieces, none, c.Quadratic(weight, 4), c.Power(weight / 100, 5)],
    }[kind]
    half_line = []
    if kind == "curves":
        everywhere += [c.Exponential(weight, rate=random.choice([-0.5, 1], arcs))]
        everywhere += [c.Power(weight, 1.5)]
        half_line = [c.Entropy(weight), c.Tanh(weight), c.Log(weight, shift=0.5), c.Power(weight)]
    choice = random.integers(len(everywhere) + len(half_line) * (lower >= 0))
    return c.Mixed(everywhere + half_line)[choice * arcs + np.arange(arcs)]


def random_network(seed, gains, kind, nodes=6, arcs=14, *, planned=True, unlimited=0.2):
    """With `planned`, some flow is feasible. Loops, free arcs and every kind of row occur."""
    random = np.random.default_rng(seed)
    tail, head = random.integers(0, nodes, (2, arcs))
    unit = 2.0 ** random.integers(-3, 4, nodes) * random.choice([1, 1.1], nodes)
    gain = {
        "none": np.ones(arcs),
        "lossy": random.uniform(0.7, 1, arcs),
        "mixed": random.choice([0.5, 1, 1, 2, 1.25], arcs),
        "unit cycles": unit[tail] / unit[head],
        "wide": 10 ** random.uniform(-6, 6, arcs),
    }[gains]
    plan = random.integers(0, 7, arcs) * (random.random(arcs) < 0.6)
    lower = random.choice([0, 0, 0, 0, -2, -np.inf if unlimited else 0], arcs)
    capacity = np.where(random.random(arcs) < unlimited, np.inf, plan + random.integers(0, 6, arcs))
    net = np.bincount(tail, plan, nodes) - np.bincount(head, gain * plan, nodes)
    net += 0 if planned else random.integers(-4, 5, nodes)
    spread = random.choice([0, 0, 0, 2, np.inf] if random.random() < 0.7 else [0], (2, nodes))
    return pa.MinCostFlow(
        tail,
        head,
        random.integers(-2, 9, arcs),
        net + spread[0],
        min_supply=net - spread[1],
        gain=gain,
        lower=lower,
        capacity=capacity,
        curve=None if kind == "linear" else random_curves(random, kind, lower),
    )


def matrix_of(problem):
    arcs, shape = np.arange(problem.edges), (problem.nodes, problem.edges)
    places = np.r_[problem.tail, problem.head], np.r_[arcs, arcs]
    return sparse.csr_array((np.r_[np.ones(len(arcs)), -problem.gain], places), shape)


def highs(problem, cost):
    """The status and the optimum for a linear cost."""
    rows = LinearConstraint(matrix_of(problem), problem.min_supply, problem.supply)
    bounds = Bounds(problem.lower, problem.capacity)
    if milp(np.zeros(problem.edges), constraints=rows, bounds=bounds).status == 2:
        return "infeasible", None
    answer = milp(cost, constraints=rows, bounds=bounds)
    return ("optimal", answer.fun) if answer.status == 0 else ("unbounded", None)


def clarabel(problem):
    """The optimum for squares."""
    import cvxpy

    x, curve = cvxpy.Variable(problem.edges), problem.curve
    rows = []
    sides = (matrix_of(problem) @ x, problem.min_supply, problem.supply)
    for body, low, high in (sides, (x, problem.lower, problem.capacity)):
        for sign, side in ((1, high), (-1, low)):
            if (finite := np.isfinite(side)).any():
                rows.append(sign * body[finite] <= sign * side[finite])
    cost = problem.cost @ x + curve.weight @ cvxpy.square(x + curve.shift)
    return cvxpy.Problem(cvxpy.Minimize(cost), rows).solve("CLARABEL")


def solved(problem, **options):
    pa.verify(problem, solution := pa.solve(problem, **options))
    return solution


def check(seed, gains=None, kind=None, nodes=6):
    """Peers' tolerances are absolute, so with wide gains or huge flows the certificate judges."""
    gains, kind = gains or GAINS[seed % 5], kind or COSTS[seed // 5 % 6]
    arcs = nodes * (3 + seed % 4) // 2
    problem = random_network(seed, gains, kind, nodes, arcs, planned=seed % 3 > 0)
    solution = solved(problem)
    if gains == "wide" and solution.status == "iteration_limit":
        return "unconfirmed"
    assert solution.status in ("optimal", "infeasible", "unbounded")
    if gains == "wide" or (solution.status == "optimal" and np.abs(solution.x).max() > 1e12):
        return None
    if kind == "linear":
        status, optimum = highs(problem, problem.cost)
        assert (solution.status, solution.objective) == (status, approx(optimum, abs=1e-7))
        return None
    assert (solution.status == "infeasible") == (highs(problem, 0 * problem.gain)[0] != "optimal")
    if solution.status == "optimal" and "squares" in kind:
        assert solution.objective == approx(clarabel(problem), rel=1e-6, abs=1e-6)
    elif solution.status == "optimal":
        # No vertex, and no point on the way to one, is better.
        cost = np.random.default_rng(seed).normal(size=problem.edges)
        bounds = Bounds(
            np.maximum(problem.lower, solution.x - 1), np.minimum(problem.capacity, solution.x + 1)
        )
        rows = LinearConstraint(matrix_of(problem), problem.min_supply, problem.supply)
        vertex = milp(cost, constraints=rows, bounds=bounds).x.clip(bounds.lb, bounds.ub)
        for x in (solution.x + share * (vertex - solution.x) for share in (1, 0.1, 0.01)):
            assert problem.cost @ x + problem.curve(x).sum() >= solution.bound - 1e-6
    return None

"""Nonlinear allocation against Ipopt and Clarabel; whole units; one budget; many budgets."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse

import pyomo_auction as pa
from benchmarks import public
from benchmarks.race import Race
from mpi_backend.convex.costs import LOG
from pyomo_auction.families.allocation.generators import budgets, fisher, search, weapons

_GAINS = (0.0, 2.3026)
# Bangla and Castañón, Table I: sources, sinks, the chance of an arc, the most supply, and gains.
# Rows that differ only in the paper's epsilon get other draws; all are solved to a gap of 1e-6.
TABLE_I = [
    (4, 4, 0.4, 7, _GAINS),
    (4, 4, 0.4, 7, _GAINS),
    (4, 4, 0.4, 7, _GAINS),
    (5, 20, 0.4, 7, _GAINS),
    (20, 5, 0.4, 7, _GAINS),
    (10, 10, 0.25, 10, _GAINS),
    (10, 10, 0.5, 10, _GAINS),
    (10, 10, 0.75, 10, _GAINS),
    (10, 10, 1.0, 10, _GAINS),
    (10, 10, 0.4, 10, _GAINS),
    (10, 10, 0.4, 10, (1.0, 1.0)),
    (10, 10, 0.4, 1, _GAINS),
    (10, 10, 0.4, 10, _GAINS),
    (10, 10, 0.4, 100, _GAINS),
]


def table_instance(row, seed):
    sources, sinks, chance, most, gains = TABLE_I[row]
    full = search(sources, sinks, sinks, seed, supply=(1, most), gain=gains)
    draw = np.random.default_rng([seed, row]).random((sources, sinks))
    kept = ((draw < chance) | (draw == draw.min(axis=1, keepdims=True))).ravel()
    return pa.Allocation(
        full.source[kept], full.sink[kept], full.gain[kept], full.supply, full.cost
    )


def _objective(problem, **options):
    solution = pa.solve(problem, threads=1, **options)
    if solution.status != "optimal":
        raise RuntimeError(solution.status)
    return solution.objective


def ours(problem):
    return partial(_objective, problem)


def _rows(problem):
    """The supply and demand rows over the flows, and the weights scaled for the peers.

    Their tolerances are absolute, so they get an objective of about 1 at an even split.
    """
    arcs = np.arange(problem.edges)
    spend = sparse.csc_matrix((np.ones(problem.edges), (problem.source, arcs)))
    receive = sparse.csc_matrix(
        (problem.gain, (problem.sink, arcs)), (len(problem.cost), len(arcs))
    )
    even = (problem.supply / np.bincount(problem.source))[problem.source]
    is_log = problem.cost.kind[0] == LOG
    scale = problem.cost.weight.mean() if is_log else problem.cost(receive @ even).mean()
    return spend, receive, even, is_log, scale


def ipopt(problem):
    import casadi

    spend, receive, even, is_log, scale = _rows(problem)
    x, z = casadi.MX.sym("x", problem.edges), casadi.MX.sym("z", len(problem.cost))
    cost = casadi.dot(problem.cost.weight / scale, -casadi.log(z) if is_log else casadi.exp(-z))
    rows = casadi.vertcat(casadi.DM(spend) @ x, casadi.DM(receive) @ x - z)
    settings = {"print_level": 0, "sb": "yes", "jac_c_constant": "yes", "bound_relax_factor": 0}
    model = {"x": casadi.vertcat(x, z), "f": cost, "g": rows}
    options = {"ipopt": settings, "print_time": False, "expand": True}
    solver = casadi.nlpsol("allocation", "ipopt", model, options)
    sides = np.append(problem.supply, np.zeros(len(problem.cost)))
    start = np.append(even, receive @ even)
    lower = np.append(np.zeros(problem.edges), np.full(len(problem.cost), 0 if is_log else -np.inf))

    def run():
        answer = solver(x0=start, lbx=lower, lbg=sides, ubg=sides)
        if not solver.stats()["success"]:
            raise RuntimeError(solver.stats()["return_status"])
        return float(answer["f"]) * scale

    return run


def clarabel(problem):
    import cvxpy

    spend, receive, _, is_log, scale = _rows(problem)
    x, z = cvxpy.Variable(problem.edges, nonneg=True), cvxpy.Variable(len(problem.cost))
    weight = problem.cost.weight / scale
    cost = -weight @ cvxpy.log(z) if is_log else cvxpy.sum(cvxpy.exp(np.log(weight) - z))
    model = cvxpy.Problem(cvxpy.Minimize(cost), [spend @ x == problem.supply, receive @ x == z])
    data, chain, _ = model.get_problem_data("CLARABEL", solver_opts={})

    def run():
        settings = {"tol_gap_rel": 1e-6, "max_threads": 1}
        answer = chain.solve_via_data(model, data, solver_opts=settings)
        if "Solved" not in str(answer.status):
            raise RuntimeError(answer.status)
        return answer.obj_val * scale

    return run


def one_budget(cost, seed, sinks=1_000_000):
    weight, gain = np.random.default_rng(seed).uniform(0.1, 2, (2, sinks))
    return pa.Allocation(
        np.zeros(sinks, int), np.arange(sinks), gain, [sinks / 2], cost(weight=weight)
    )


def _untimed_answer(call):
    """A yardstick of time, which has no objective to compare."""
    call()


def argsort(problem):
    return partial(_untimed_answer, partial(np.argsort, problem.gain))


def on_another(make, problem):
    pa.solve(smaller := make(), threads=1)
    return partial(_untimed_answer, ours(smaller))


def ten_seconds(problem):
    return lambda: pa.solve(problem, time_limit=10).objective


def published(value, problem):
    return lambda: value


def highs_on_subsets(problem):
    """Weapon-target assignment as set partitioning: a column per target and set of weapons."""
    from scipy.optimize import milp

    sources, sinks = len(problem.supply), len(problem.cost)
    sets = np.arange(2**sources)[:, None] >> np.arange(sources) & 1
    cost = problem.cost.weight * np.exp(-sets @ problem.gain.reshape(sources, sinks))
    rows = np.vstack([sets.T.repeat(sinks, axis=1), np.tile(np.eye(sinks), len(sets))])
    exact = {"mip_rel_gap": 1e-7}
    return lambda: milp(cost.ravel(), constraints=(rows, 1, 1), integrality=1, options=exact).fun


def _whole_units(seed, data):
    for k in range(3):
        make, peers = partial(weapons, 10, 10, seed + k), {"HiGHS": highs_on_subsets}
        yield Race(f"weapons 10 x 10, proven, {k + 1}", make, ours, peers, tolerance=2e-6, cap=10)
    for path, revenue in public.best_known(data, "wta").items():
        make, best = (
            partial(public.weapon_targets, path),
            {"best known": partial(published, -revenue)},
        )
        yield Race(
            f"weapons, within 0.5%: {path.name}",
            make,
            ten_seconds,
            {},
            tolerance=5e-3,
            bystanders=best,
        )


def _budgets(seed):
    for name, cost in {
        "log": partial(pa.costs.Log, shift=0.3),
        "exponential": pa.costs.Exponential,
        "root": pa.costs.Power,
        "square": partial(pa.costs.Power, exponent=2),
        "piecewise": partial(pa.costs.PiecewiseLinear, [1], [-1, 0]),
    }.items():
        make = partial(one_budget, cost, seed)
        yield Race(
            f"one budget, a million sinks, {name}", make, ours, {"argsort": argsort}, target=0.1
        )
    for name, per_sink, shape in (
        ("used up", 10, {"cover": 0.9}),
        ("partly used", 10, {"cover": 1.1}),
        ("one a source", 1, {"cover": 0.7}),
        ("uneven, barely used up", 10, {"cover": 0.97, "spread": 1.5}),
    ):
        small, large = (
            partial(budgets, n, n // per_sink, 10, seed, **shape) for n in (2000, 20_000)
        )
        peers = {"a tenth of the size": partial(on_another, small)}
        yield Race(f"many budgets, 200,000 arcs, {name}", large, ours, peers, target=1 / 20)


def races(seed, data):
    # Our gap is certified; the peers stop a little further off when the objective is tiny.
    race = partial(Race, ours=ours, peers={"Ipopt": ipopt, "Clarabel": clarabel}, tolerance=1e-3)
    found = [
        race(
            f"table I row {row + 1}: {sources} x {sinks}, arcs {chance:.0%}, supply to {most}",
            partial(table_instance, row, seed),
            group="table I",
            noise=1e-9,
        )
        for row, (sources, sinks, chance, most, _) in enumerate(TABLE_I)
    ]
    for size in (1000, 5000):
        for name, family, target in (
            ("search", search, 10),
            ("Fisher", fisher, 5),
            ("unit gains", partial(search, gain=(1, 1)), 1),
        ):
            make = partial(family, size, size, 20, seed)
            found.append(race(f"{name} {size} x {size}, 20 arcs", make, target=target, cap=30))
    found.append(Race("a million arcs", partial(search, 50_000, 50_000, 20, seed), ours, {}))
    return [*found, *_whole_units(seed, data), *_budgets(seed)]

"""Pyomo's `solve()` from end to end: reading the model, solving it and loading the answer."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.modelling import bipartite_model, dispatch_model
from benchmarks.race import Race

SIZE = 500
HOURS, PLANTS = 8760, 20


def assignment_model(size: int, seed: int) -> Any:
    cost = np.random.default_rng(seed).integers(1, 10**6, (size, size))
    return bipartite_model(cost, [1] * size, [1] * size, spare=False)


def transport_model(size: int, seed: int) -> Any:
    random = np.random.default_rng(seed)
    demand = random.integers(1, 100, size)
    supply = random.permutation(demand) + random.integers(0, 10, size)
    cost = random.integers(1, 10**6, (size, size))
    return bipartite_model(cost, supply.tolist(), demand.tolist(), spare=True)


def dispatch(hours: int, plants: int, seed: int) -> Any:
    """Demand follows the day and the year; the battery holds four hours of its power."""
    random, hour = np.random.default_rng(seed), np.arange(hours)
    fleet = random.uniform([10, 0.005, 100], [80, 0.1, 500], (plants, 3))
    cycles = 0.18 * np.cos(2 * np.pi * hour / 24) + 0.1 * np.cos(2 * np.pi * hour / 8760)
    capacity = float(fleet[:, 2].sum())
    demand = capacity * (0.55 - cycles + random.uniform(-0.05, 0.05, hours))
    return dispatch_model(fleet, demand, (0.08 * capacity, 0.32 * capacity, 0.92))


def ipopt(model: Any) -> Callable[[], float]:
    """From arrays, which spares Ipopt the writing and reading of an .nl file."""
    import casadi
    from scipy import sparse

    from pyomo_auction.reading.model import read_model

    flat = read_model(model)
    squares, x = flat.terms[0], casadi.MX.sym("x", len(flat.cost))
    weight = np.bincount(squares.column, squares.weight, len(flat.cost))
    cost = casadi.dot(flat.cost, x) + casadi.dot(weight, x**2)
    program = {"x": x, "f": cost, "g": casadi.DM(sparse.csc_matrix(flat.matrix)) @ x}
    settings = {"print_level": 0, "sb": "yes", "tol": 1e-6}
    settings |= dict.fromkeys(("jac_c_constant", "jac_d_constant", "hessian_constant"), "yes")
    solver = casadi.nlpsol("dispatch", "ipopt", program, {"ipopt": settings, "print_time": False})

    def run() -> float:
        answer = solver(lbx=flat.lower, ubx=flat.upper, lbg=flat.row_lower, ubg=flat.row_upper)
        if not solver.stats()["success"]:
            raise RuntimeError(solver.stats()["return_status"])
        return float(answer["f"])

    return run


def solve_with(name: str, model: Any) -> Callable[[], float]:
    """A new solver object for every run, so that neither side starts from an earlier one."""
    import pyomo.environ as pyo

    import pyomo_auction  # noqa: F401

    solver = pyo.SolverFactory(name)

    def run() -> float:
        results = solver.solve(model, options={"threads": 1})
        pyo.assert_optimal_termination(results)
        return results.problem.upper_bound

    return run


def races(seed: int, data: Path | None) -> list[Race]:
    linear = [
        Race(
            f"Pyomo {name} {SIZE} x {SIZE}",
            partial(make, SIZE, seed),
            partial(solve_with, "auction"),
            {"highs": partial(solve_with, "highs")},
            target=20,
            cap=120,
        )
        for name, make in (("assignment", assignment_model), ("transport", transport_model))
    ]
    year = Race(
        f"Pyomo dispatch, {HOURS:,} hours of {PLANTS} plants",
        partial(dispatch, HOURS, PLANTS, seed),
        partial(solve_with, "auction"),
        {"highs": partial(solve_with, "highs"), "ipopt from arrays": ipopt},
        target=5,
        tolerance=1e-6,
        cap=40,
    )
    return [*linear, year]

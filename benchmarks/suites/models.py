"""Pyomo's `solve()` from end to end: reading the model, solving it and loading the answer."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.race import Race

SIZE = 500


def _model(cost: np.ndarray, supply: list[int], demand: list[int], *, spare: bool) -> Any:
    import pyomo.environ as pyo

    m = pyo.ConcreteModel()
    rows, columns, price = range(len(supply)), range(len(demand)), cost.tolist()
    m.x = pyo.Var(rows, columns, domain=pyo.NonNegativeReals)
    m.cost = pyo.Objective(expr=sum(price[i][j] * m.x[i, j] for i in rows for j in columns))

    @m.Constraint(rows)
    def sends(m: Any, i: int) -> Any:
        sent = sum(m.x[i, j] for j in columns)
        return sent <= supply[i] if spare else sent == supply[i]

    @m.Constraint(columns)
    def receives(m: Any, j: int) -> Any:
        return sum(m.x[i, j] for i in rows) == demand[j]

    return m


def assignment_model(size: int, seed: int) -> Any:
    cost = np.random.default_rng(seed).integers(1, 10**6, (size, size))
    return _model(cost, [1] * size, [1] * size, spare=False)


def transport_model(size: int, seed: int) -> Any:
    random = np.random.default_rng(seed)
    demand = random.integers(1, 100, size)
    supply = random.permutation(demand) + random.integers(0, 10, size)
    cost = random.integers(1, 10**6, (size, size))
    return _model(cost, supply.tolist(), demand.tolist(), spare=True)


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
    return [
        Race(
            f"Pyomo {name} {SIZE} x {SIZE}",
            partial(make, SIZE, seed),
            partial(solve_with, "auction"),
            {"highs": partial(solve_with, "highs")},
            target=10,
            cap=120,
        )
        for name, make in (("assignment", assignment_model), ("transport", transport_model))
    ]

"""Pyomo's `solve()` from end to end: reading the model, solving it and loading the answer."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.modelling import bipartite_model
from benchmarks.race import Race

SIZE = 500


def assignment_model(size: int, seed: int) -> Any:
    cost = np.random.default_rng(seed).integers(1, 10**6, (size, size))
    return bipartite_model(cost, [1] * size, [1] * size, spare=False)


def transport_model(size: int, seed: int) -> Any:
    random = np.random.default_rng(seed)
    demand = random.integers(1, 100, size)
    supply = random.permutation(demand) + random.integers(0, 10, size)
    cost = random.integers(1, 10**6, (size, size))
    return bipartite_model(cost, supply.tolist(), demand.tolist(), spare=True)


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

"""A warm start against a cold one, after 1% of the costs change by up to a tenth."""

import math
from pathlib import Path
from typing import Any

import numpy as np

import pyomo_auction as pa
from benchmarks.instances import make, options_for

SIZES = {
    "uniform": 4000,
    "plane": 4000,
    "sparse": 200_000,
    "transport": 4000,
    "flow": 50_000,
    "relaxation": 4000,
    "allocation": 5000,
}
TARGET = 3


def edited(problem: Any, seed: int) -> Any:
    random = np.random.default_rng(seed + 1)

    def nudge(values: np.ndarray) -> np.ndarray:
        new = values.copy()
        chosen = random.integers(0, new.size, new.size // 100)
        changed = new.flat[chosen] * random.uniform(0.9, 1.1, len(chosen))
        new.flat[chosen] = np.rint(changed) if (values == np.rint(values)).all() else changed
        return new

    if isinstance(problem, pa.Packing):
        return pa.Packing(nudge(problem.price), problem.bundles, integer=False)
    if isinstance(problem, pa.Allocation):
        arcs = problem.source, problem.sink, problem.gain
        return pa.Allocation(
            *arcs, problem.supply, pa.costs.Exponential(nudge(problem.cost.weight))
        )
    if isinstance(problem, pa.MinCostFlow):
        arcs = problem.tail, problem.head, nudge(problem.cost)
        return pa.MinCostFlow(*arcs, problem.supply, capacity=problem.capacity)
    if isinstance(problem, pa.Transport):
        return pa.Transport(problem.supply, problem.demand, nudge(problem.cost))
    if isinstance(problem.cost, np.ndarray):
        return pa.Assignment(nudge(problem.cost))
    cost = problem.cost.copy()
    cost.data = nudge(cost.data)
    return pa.Assignment(cost)


def report(seed: int, data: Path | None) -> None:
    for name, size in SIZES.items():
        problem, options = make(name, size, seed), options_for(name) | {"threads": 1}
        earlier, problem = pa.solve(problem, **options), edited(problem, seed)
        cold, warm = (
            min(
                (pa.solve(problem, warm_start=start, **options) for _ in range(3)),
                key=lambda solution: solution.stats["time"],
            )
            for start in (None, earlier)
        )
        if warm.status != "optimal" or not math.isclose(
            cold.objective, warm.objective, rel_tol=1e-4
        ):
            raise RuntimeError(f"{warm} against {cold}")
        ratio = cold.stats["time"] / warm.stats["time"]
        print(
            f"{name} {size:,}: cold {cold.stats['time']:.3g} s, warm {warm.stats['time']:.3g} s,",
            f"{ratio:.1f}x (target {TARGET}x, {'met' if ratio >= TARGET else 'MISSED'})",
            flush=True,
        )

"""Assignment against the Hungarian family (SciPy and lap) and, when sparse, OR-Tools."""

import importlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.matrices import moving_points, overlaps, plane, product, scattered, uniform
from benchmarks.ours import ours
from benchmarks.race import Race


def scipy_peer(instance: dict[str, Any]) -> Callable[[], float]:
    from scipy.optimize import linear_sum_assignment

    cost = instance["cost"]
    return lambda: cost[linear_sum_assignment(cost)].sum()


def lap_peer(instance: dict[str, Any]) -> Callable[[], float]:
    import lap

    cost = instance["cost"]
    return lambda: lap.lapjv(cost, extend_cost=cost.shape[0] != cost.shape[1])[0]


def ortools_peer(instance: dict[str, Any]) -> Callable[[], float]:
    from ortools.graph.python.linear_sum_assignment import SimpleLinearSumAssignment

    arcs = instance["cost"].tocoo()
    cost = arcs.data.astype(np.int64)

    def run() -> float:
        solver = SimpleLinearSumAssignment()
        solver.add_arcs_with_cost(arcs.row, arcs.col, cost)
        if solver.solve() != solver.OPTIMAL:
            raise RuntimeError("not optimal")
        return solver.optimal_cost()

    return run


def one_pass(instance: dict[str, Any]) -> Callable[[], None]:
    """The machine's limit: reading the matrix once."""

    def run() -> None:
        instance["cost"].min()

    return run


def frame_by_frame(module: str, costs: list[np.ndarray]) -> Callable[[], float]:
    solve = importlib.import_module(module).linear_sum_assignment
    return lambda: sum(cost[solve(cost)].sum() for cost in costs)


OURS = partial(ours, "Assignment")
HUNGARIAN = {"scipy": scipy_peer, "lap": lap_peer}


def races(seed: int, data: Path | None) -> list[Race]:
    dense = [
        ("dense 4000, costs below 1e6", partial(uniform, 4000, 4000, 10**6, seed), 5),
        ("dense 4000, points in the plane", partial(plane, 4000, 4000, seed), 10),
        ("dense 4000, costs below 100", partial(uniform, 4000, 4000, 100, seed), 1),
        ("dense 2000, cost i*j", partial(product, 2000), 3),
        ("dense 300 x 5000", partial(uniform, 300, 5000, 10**6, seed), 0.5),
        ("dense 5000 x 1000", partial(uniform, 5000, 1000, 10**6, seed), None),
        ("dense 3000 x 3050, points", partial(plane, 3000, 3050, seed), None),
        ("dense 3000, clustered points", partial(plane, 3000, 3000, seed, clusters=10), None),
    ]
    limit = {"one pass": one_pass}
    sparse = [
        ("sparse 200,000 x 16 arcs", partial(scattered, 200_000, 16, seed), 5),
        ("sparse 50,000, moving points", partial(moving_points, 50_000, 16, seed), None),
    ]
    found = [
        *(Race(name, make, OURS, HUNGARIAN, target=t, bystanders=limit) for name, make, t in dense),
        *(
            Race(name, make, OURS, {"ortools": ortools_peer}, target=t, cap=10)
            for name, make, t in sparse
        ),
    ]
    for path in sorted((data / "mot").glob("det_*")) if data else ():
        us, peer = (
            partial(frame_by_frame, module) for module in ("pyomo_auction", "scipy.optimize")
        )
        found.append(Race(f"frames of {path.name}", partial(overlaps, path), us, {"scipy": peer}))
    return found

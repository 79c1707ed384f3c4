"""Loops of small problems. Each call gets other data, so that no branch is learnt by heart."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.race import Race
from benchmarks.suites.models import assignment_model, transport_model

# lapx imports as `lap`, so the Makefile installs it apart.
LAPX = Path(sys.prefix, "lapx")
Call = Callable[[], float]


def matrices(count: int, shape: tuple[int, int], seed: int, *, ties: bool = False) -> np.ndarray:
    """With ties, as a tracker's costs: 1 for boxes that do not overlap."""
    costs = np.random.default_rng(seed).random((count, *shape))
    return np.minimum(costs * shape[0] / 2, 1) if ties else costs


def _loop(solve: Callable[[np.ndarray], Any], costs: np.ndarray) -> Call:
    listed = list(costs)

    def run() -> float:
        for cost in listed:
            pairs = solve(cost)
        return cost[pairs].sum()

    return run


def our_loop(costs: np.ndarray) -> Call:
    import pyomo_auction as pa

    return _loop(pa.linear_sum_assignment, costs)


def scipy_loop(costs: np.ndarray) -> Call:
    from scipy.optimize import linear_sum_assignment

    return _loop(linear_sum_assignment, costs)


def lap_loop(costs: np.ndarray) -> Call:
    import lap

    rows = np.arange(costs.shape[1])
    return _loop(lambda cost: (rows, lap.lapjv(cost, return_cost=False)[0]), costs)


def our_batch(costs: np.ndarray) -> Call:
    import pyomo_auction as pa

    def run() -> float:
        rows, columns = pa.linear_sum_assignment_batch(costs, threads=1)
        return costs[-1][rows[-1], columns[-1]].sum()

    return run


def lapx_batch(name: str, costs: np.ndarray) -> Call:
    sys.path.insert(0, str(LAPX))
    import lap

    def run() -> float:
        rows, columns = getattr(lap, name)(costs, return_cost=False, n_threads=1)
        return costs[-1][rows[-1], columns[-1]].sum()

    return run


def clouds(count: int, points: int, seed: int) -> list[tuple[np.ndarray, ...]]:
    random = np.random.default_rng(seed)
    return [
        (*random.dirichlet(np.full(points, 3), 2), cdist(*random.random((2, points, 2))) ** 2)
        for _ in range(count)
    ]


def our_transport(problems: list[tuple[np.ndarray, ...]]) -> Call:
    import pyomo_auction as pa

    return lambda: sum(pa.solve(pa.Transport(*each), threads=1).objective for each in problems)


def pot_transport(problems: list[tuple[np.ndarray, ...]]) -> Call:
    import ot

    return lambda: sum(np.vdot(ot.emd(*each), each[2]) for each in problems)


def edited_model(name: str, model: Any) -> Call:
    """One solver object, and a model with a mutable cost that changes before each solve."""
    import pyomo.environ as pyo

    import pyomo_auction  # noqa: F401

    if not hasattr(model, "toll"):
        model.toll = pyo.Param(mutable=True, initialize=0)
        model.cost.expr += model.toll * model.x[0, 0]
    solver = pyo.SolverFactory(name)
    solver.solve(model)

    def run() -> float:
        total = 0.0
        for toll in range(-1_000_000, 0, 50_000):
            model.toll = toll
            total += solver.solve(model).problem.upper_bound
        return total

    return run


def races(seed: int, data: Path | None) -> list[Race]:
    scipy, both = {"scipy": scipy_loop}, {"scipy": scipy_loop, "lap": lap_loop}
    loops = [
        (1000, (5, 5), scipy, {"scipy": 0.5}),
        (1000, (20, 20), scipy, {"scipy": 1}),
        (1000, (100, 10), scipy, {"scipy": 1}),
        (100, (100, 100), both, {"scipy": 2, "lap": 1}),
        (100, (200, 200), both, {"scipy": 2, "lap": 1}),
    ]
    found = [
        Race(
            f"{count} calls of {shape}",
            partial(matrices, count, shape, seed),
            our_loop,
            peers,
            target=target,
        )
        for count, shape, peers, target in loops
    ]
    tied = partial(matrices, 1000, (20, 20), seed, ties=True)
    found.append(Race("1000 calls of (20, 20) with ties", tied, our_loop, scipy))
    peers = scipy | {
        f"lapx {name}": partial(lapx_batch, f"{name}_batch") for name in ("lapjvx", "lapjvs")
    }
    targets = dict.fromkeys(peers, 1.0) | {"scipy": 2.5}
    stack = partial(matrices, 4000, (30, 30), seed)
    found.append(Race("a batch of 4000 x 30 x 30", stack, our_batch, peers, target=targets))
    for count, points in ((100, 30), (100, 100), (10, 300)):
        name, make = f"{count} transports of {points} points", partial(clouds, count, points, seed)
        found.append(Race(name, make, our_transport, {"pot": pot_transport}, target=1))
    ours, highs = (partial(edited_model, name) for name in ("auction", "highs"))
    for make in (assignment_model, transport_model):
        name = f"20 edits of a 10 x 10 {make.__name__}"
        found.append(Race(name, partial(make, 10, seed), ours, {"highs": highs}, target=2))
    return found

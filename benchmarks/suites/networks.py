"""Min-cost flow and max flow against OR-Tools; shortest path."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.ours import ours
from benchmarks.race import Race

Instance = dict[str, Any]
_FIELDS = ("tail", "head", "cost", "supply", "capacity", "length", "source", "sink", "target")
_LARGE_MIN_COST = ("netgen_8_14a", "transport_400x300", "road_flow_01_DC_a")
_LARGE_MAX_FLOW = ("ak-4102", "boost_max_flow7")


def _arrays(problem: Any) -> Instance:
    return {name: getattr(problem, name) for name in _FIELDS if hasattr(problem, name)}


def from_file(path: Path) -> Instance:
    import pyomo_auction as pa

    return _arrays(pa.read(path))


def generated(family: str, *arguments: int) -> Instance:
    from pyomo_auction import generators

    return _arrays(getattr(generators, family)(*arguments))


def strip(length: int, width: int, seed: int) -> Instance:
    """A grid with arcs both ways, and a small supply or demand at every node."""
    random, cell = np.random.default_rng(seed), np.arange(length * width).reshape(-1, width)
    one, other = np.append(cell[:-1], cell[:, :-1]), np.append(cell[1:], cell[:, 1:])
    supply = random.integers(-50, 51, cell.size)
    supply[0] -= supply.sum()
    arcs = {"tail": np.append(one, other), "head": np.append(other, one), "supply": supply}
    capacity = np.full(2 * len(one), np.abs(supply).sum())
    return arcs | {"cost": random.integers(1, 1000, len(capacity)), "capacity": capacity}


def ortools_min_cost(instance: Instance) -> Callable[[], float]:
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    def run() -> float:
        solver = SimpleMinCostFlow()
        arcs = (instance[name] for name in ("tail", "head", "capacity", "cost"))
        solver.add_arcs_with_capacity_and_unit_cost(*arcs)
        solver.set_nodes_supplies(np.arange(len(instance["supply"])), instance["supply"])
        if solver.solve() != solver.OPTIMAL:
            raise RuntimeError("not optimal")
        return solver.optimal_cost()

    return run


def lemon(method: str, instance: Instance) -> Callable[[], float]:
    from pylmcf import pylmcf_cpp

    names = ("supply", "tail", "head", "capacity", "cost")
    arrays = [np.array(instance[name], np.int64) for name in names]
    return lambda: getattr(pylmcf_cpp, method)(*arrays) @ arrays[-1]


def networkx_min_cost(instance: Instance) -> Callable[[], float]:
    import networkx as nx

    graph = nx.MultiDiGraph()
    graph.add_nodes_from((v, {"demand": -s}) for v, s in enumerate(instance["supply"].tolist()))
    arcs = (instance[name].tolist() for name in ("tail", "head", "capacity", "cost"))
    for tail, head, capacity, cost in zip(*arcs, strict=True):
        graph.add_edge(tail, head, capacity=capacity, weight=cost)
    return lambda: nx.network_simplex(graph)[0]


def ortools_max_flow(instance: Instance) -> Callable[[], float]:
    from ortools.graph.python.max_flow import SimpleMaxFlow

    def run() -> float:
        solver = SimpleMaxFlow()
        solver.add_arcs_with_capacity(instance["tail"], instance["head"], instance["capacity"])
        if solver.solve(instance["source"], instance["sink"]) != solver.OPTIMAL:
            raise RuntimeError("not optimal")
        return solver.optimal_flow()

    return run


def scipy_dijkstra(instance: Instance) -> Callable[[], float]:
    from scipy.sparse.csgraph import dijkstra

    tail, head, length = (instance[name] for name in ("tail", "head", "length"))
    # A sparse matrix would add parallel arcs up, so keep the shortest of each pair.
    order = np.argsort(length)
    kept = order[np.unique((tail.astype(np.int64) << 32 | head)[order], return_index=True)[1]]
    entries = (1.0 * length[kept], (tail[kept], head[kept]))
    source, target = instance["source"], instance["target"]
    return lambda: dijkstra(sparse.csr_array(entries), indices=source)[target]


def highs_path(instance: Instance) -> Callable[[], float]:
    from scipy.optimize import linprog

    ends, arcs = np.append(instance["tail"], instance["head"]), len(instance["tail"])
    matrix = sparse.csr_array((np.repeat([1.0, -1.0], arcs), (ends, np.tile(np.arange(arcs), 2))))
    supply = np.zeros(matrix.shape[0])
    supply[[instance["source"], instance["target"]]] = 1, -1
    return lambda: linprog(instance["length"], A_eq=matrix, b_eq=supply).fun


def _min_cost(name: str, make: Callable[[], Instance], **keywords: Any) -> Race:
    others = {
        "LEMON simplex": partial(lemon, "lmcf"),
        "LEMON scaling": partial(lemon, "lmcf_cost_scaling"),
        "networkx": networkx_min_cost,
    }
    entrants = partial(ours, "MinCostFlow"), {"ortools": ortools_min_cost}
    return Race(f"min cost, {name}", make, *entrants, bystanders=others, cap=5, **keywords)


def _max_flow(name: str, make: Callable[[], Instance]) -> Race:
    entrants = partial(ours, "MaxFlow"), {"ortools": ortools_max_flow}
    return Race(f"max flow, {name}", make, *entrants, group="max flow", target=1)


def _path(name: str, make: Callable[[], Instance]) -> Race:
    peers = {"scipy": scipy_dijkstra, "highs": highs_path}
    return Race(f"shortest path, {name}", make, partial(ours, "ShortestPath"), peers, cap=10)


def races(seed: int, data: Path | None) -> list[Race]:
    found = [
        _min_cost(
            "generated 50,000 nodes", partial(generated, "min_cost_flow", 50_000, 400_000, seed)
        ),
        _min_cost("grid 200 x 200", partial(strip, 200, 200, seed)),
        _min_cost("grid 10 x 4000", partial(strip, 4000, 10, seed)),
        _max_flow("grid 300 x 300", partial(generated, "max_flow", 300, 300, seed)),
        _max_flow("grid 30 x 3000", partial(generated, "max_flow", 30, 3000, seed)),
        _path("grid 300 x 300", partial(generated, "shortest_path", 300, 300, seed)),
    ]
    if data is None:
        return found
    for name in _LARGE_MIN_COST:
        make = partial(from_file, data / "dimacs_min" / f"{name}.min.gz")
        found.append(_min_cost(name, make, group="DIMACS min cost", target=1.5))
    for name in _LARGE_MAX_FLOW:
        found.append(_max_flow(name, partial(from_file, data / "dimacs_max" / f"{name}.max.gz")))
    return [*found, _path("rome99", partial(from_file, data / "dimacs_gr" / "rome99.gr"))]

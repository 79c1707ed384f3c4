"""Min-cost flow and max flow against OR-Tools; shortest path."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.ours import ours
from benchmarks.race import Race

Instance = dict[str, Any]
_FIELDS = ("tail", "head", "cost", "supply", "capacity")
_LARGE_MIN_COST = ("netgen_8_14a", "transport_400x300", "road_flow_01_DC_a")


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


def _min_cost(name: str, make: Callable[[], Instance], **keywords: Any) -> Race:
    others = {
        "LEMON simplex": partial(lemon, "lmcf"),
        "LEMON scaling": partial(lemon, "lmcf_cost_scaling"),
        "networkx": networkx_min_cost,
    }
    entrants = partial(ours, "MinCostFlow"), {"ortools": ortools_min_cost}
    return Race(f"min cost, {name}", make, *entrants, bystanders=others, cap=5, **keywords)


def races(seed: int, data: Path | None) -> list[Race]:
    found = [
        _min_cost(
            "generated 50,000 nodes", partial(generated, "min_cost_flow", 50_000, 400_000, seed)
        ),
        _min_cost("grid 200 x 200", partial(strip, 200, 200, seed)),
        _min_cost("grid 10 x 4000", partial(strip, 4000, 10, seed)),
    ]
    if data is None:
        return found
    for name in _LARGE_MIN_COST:
        make = partial(from_file, data / "dimacs_min" / f"{name}.min.gz")
        found.append(_min_cost(name, make, group="DIMACS min cost", target=1.5))
    return found

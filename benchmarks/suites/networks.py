"""Min-cost flow against OR-Tools and LEMON."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import applications
from benchmarks.applications import Instance, strip
from benchmarks.ours import ours
from benchmarks.race import Race

_FIELDS = ("tail", "head", "cost", "supply", "capacity")
_LARGE_MIN_COST = ("netgen_8_14a", "transport_400x300", "road_flow_01_DC_a")
_SMALL_MIN_COST = ("netgen_8_10a.min", "transport_400x300.min.gz", "road_flow_01_DC_a.min.gz")


def _arrays(problem: Any) -> Instance:
    return {name: getattr(problem, name) for name in _FIELDS if hasattr(problem, name)}


def from_file(path: Path) -> Instance:
    import pyomo_auction as pa

    return _arrays(pa.read(path))


def generated(family: str, *arguments: int) -> Instance:
    from pyomo_auction import generators

    return _arrays(getattr(generators, family)(*arguments))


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

    supply, tail, head, capacity, cost = (
        np.array(instance[name], np.int64)
        for name in ("supply", "tail", "head", "capacity", "cost")
    )
    # Its simplex refuses negative costs. So such an arc starts full, and is turned round.
    gaining = (cost < 0) & (method == "lmcf")
    np.subtract.at(supply, tail[gaining], capacity[gaining])
    np.add.at(supply, head[gaining], capacity[gaining])
    tail[gaining], head[gaining] = head[gaining], tail[gaining]
    gain, cost[gaining] = cost @ (capacity * gaining), -cost[gaining]
    order = np.lexsort((head, tail))
    arcs = tail[order], head[order], capacity[order], cost[order]
    return lambda: gain + getattr(pylmcf_cpp, method)(supply, *arcs) @ arcs[-1]


def networkx_min_cost(instance: Instance) -> Callable[[], float]:
    import networkx as nx

    graph = nx.MultiDiGraph()
    graph.add_nodes_from((v, {"demand": -s}) for v, s in enumerate(instance["supply"].tolist()))
    arcs = (instance[name].tolist() for name in ("tail", "head", "capacity", "cost"))
    for tail, head, capacity, cost in zip(*arcs, strict=True):
        graph.add_edge(tail, head, capacity=capacity, weight=cost)
    return lambda: nx.network_simplex(graph)[0]


_SIMPLEX = {"LEMON simplex": partial(lemon, "lmcf")}
_LEMON = _SIMPLEX | {"LEMON scaling": partial(lemon, "lmcf_cost_scaling")}
_ORTOOLS = {"ortools": ortools_min_cost}


def _race(name: str, make: Callable[[], Instance], peers: Any, **keywords: Any) -> Race:
    return Race(name, make, partial(ours, "MinCostFlow"), peers, **{"cap": 5} | keywords)


def _min_cost(name: str, make: Callable[[], Instance], **keywords: Any) -> Race:
    others = _LEMON | {"networkx": networkx_min_cost}
    return _race(f"min cost, {name}", make, _ORTOOLS, bystanders=others, **keywords)


def races(seed: int, data: Path | None) -> list[Race]:
    found = [
        _min_cost(
            "generated 50,000 nodes", partial(generated, "min_cost_flow", 50_000, 400_000, seed)
        ),
        _min_cost("grid 200 x 200", partial(strip, 200, 200, seed)),
        _min_cost("grid 10 x 4000", partial(strip, 4000, 10, seed)),
        _race("long grid, 200 x 2000", partial(strip, 2000, 200, seed), {}),
    ]
    families: Any = (
        (applications.supply_chain, (100, 365), _SIMPLEX, 2),
        (applications.reviewers, (3000, 200), _ORTOOLS | _LEMON, 2),
        (applications.tracking, (1000, 40), _ORTOOLS | _LEMON, 3),
        (applications.phase_unwrapping, (400,), _ORTOOLS | _LEMON, 3),
        (applications.roads, (100_000, 30), _ORTOOLS | _LEMON, 3),
    )
    for family, sizes, peers, target in families:
        name = "application, " + family.__name__.replace("_", " ")
        found.append(_race(name, partial(family, *sizes, seed), peers, target=target, cap=15))
    if data is None:
        return found
    make = partial(applications.tracking_file, data / "mot" / "input_MOT_seq07_followme.txt.gz")
    found.append(_race("application, muSSP's graph", make, _ORTOOLS | _LEMON, target=3))
    for name in _LARGE_MIN_COST:
        make = partial(from_file, data / "dimacs_min" / f"{name}.min.gz")
        found.append(_min_cost(name, make, group="DIMACS min cost", target=1.5))
    small = [data / "dimacs_min" / name for name in _SMALL_MIN_COST]
    for path in (*small, *sorted((data / "lemon_goto").iterdir())):
        name = "simplex, " + path.name.split(".")[0]
        found.append(_race(name, partial(from_file, path), _SIMPLEX, target=1.5))
    return found

"""networkx's functions for min-cost flow."""

from __future__ import annotations

import math
from typing import Any

import networkx as nx

from mpi_backend.flow.problem import MinCostFlow
from mpi_backend.process.collector import collector_paused
from mpi_backend.solution import Solution, Status
from pyomo_auction.nx_backend.arrays import Arcs, packed, solve
from pyomo_auction.nx_backend.max_flow import maximum_flow_value


@collector_paused()
def network_simplex(
    G: Any, demand: Any = "demand", capacity: Any = "capacity", weight: Any = "weight"
) -> tuple[Any, dict[Any, Any]]:
    arcs, solution = _solve(G, _demands(G, demand), capacity, weight)
    return solution.objective, arcs.as_dict(solution.x)


def min_cost_flow(
    G: Any, demand: Any = "demand", capacity: Any = "capacity", weight: Any = "weight"
) -> dict[Any, Any]:
    return network_simplex(G, demand, capacity, weight)[1]


@collector_paused()
def min_cost_flow_cost(
    G: Any, demand: Any = "demand", capacity: Any = "capacity", weight: Any = "weight"
) -> Any:
    return _solve(G, _demands(G, demand), capacity, weight)[1].objective


@collector_paused()
def max_flow_min_cost(
    G: Any, s: Any, t: Any, capacity: Any = "capacity", weight: Any = "weight"
) -> dict[Any, Any]:
    most = maximum_flow_value(G, s, t, capacity)
    demands = dict(G.nodes(data="demand", default=0)) | {s: -most, t: most}
    arcs, solution = _solve(G, demands, capacity, weight)
    return arcs.as_dict(solution.x)


def _demands(graph: Any, attribute: Any) -> dict[Any, Any]:
    if not graph.is_directed():
        raise nx.NetworkXNotImplemented("not implemented for undirected type")
    return {node: data.get(attribute, 0) for node, data in graph.nodes(data=True)}


def _solve(
    graph: Any, demands: dict[Any, Any], capacity: Any, weight: Any
) -> tuple[Arcs, Solution]:
    if not demands:
        raise nx.NetworkXError("graph has no nodes")
    for node, demand in demands.items():
        if abs(demand) == math.inf:
            raise nx.NetworkXError(f"node {node!r} has infinite demand")
    arcs = Arcs(graph)
    costs, limits = arcs.values(weight, 0), arcs.capacities(capacity)
    if max(map(abs, costs), default=0) == math.inf:
        # networkx overlooks the weight of a closed edge, unless it is a loop.
        is_read = (arcs.tail == arcs.head) | [limit != 0 for limit in limits]
        costs = [cost if read else 0 for cost, read in zip(costs, is_read, strict=True)]
        if math.inf in (sizes := list(map(abs, costs))):
            raise nx.NetworkXError(f"edge {arcs.name(sizes.index(math.inf))} has infinite weight")
    if (least := min(limits, default=0)) < 0:
        raise nx.NetworkXUnfeasible(f"edge {arcs.name(limits.index(least))} has negative capacity")
    supply = [-demand for demand in demands.values()]
    solution = solve(
        MinCostFlow(arcs.tail, arcs.head, packed(costs), supply, capacity=packed(limits))
    )
    if solution.status == Status.INFEASIBLE:
        reason = "total node demand is not zero" if sum(supply) else ""
        raise nx.NetworkXUnfeasible(reason or "no flow satisfies all node demands")
    if solution.status == Status.UNBOUNDED:
        raise nx.NetworkXUnbounded("negative cycle with infinite capacity found")
    return arcs, solution

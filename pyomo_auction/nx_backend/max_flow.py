"""networkx's functions for max flow. `flow_func` names an algorithm, and ours takes its place."""

from __future__ import annotations

import itertools
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mpi_backend.flow.problem import MaxFlow
from mpi_backend.solution import Solution, Status
from pyomo_auction.nx_backend.arrays import Arcs, solve


def maximum_flow(
    flowG: Any, _s: Any, _t: Any, capacity: Any = "capacity", flow_func: Any = None, **kwargs: Any
) -> tuple[Any, dict[Any, Any]]:
    _check_algorithm(flow_func, kwargs)
    arcs, _, solution = _solve(flowG, _s, _t, capacity, kwargs.get("cutoff"))
    return solution.objective, arcs.as_dict(_one_way(arcs, solution.x[: len(arcs.tail)]))


def maximum_flow_value(
    flowG: Any, _s: Any, _t: Any, capacity: Any = "capacity", flow_func: Any = None, **kwargs: Any
) -> Any:
    _check_algorithm(flow_func, kwargs)
    return _solve(flowG, _s, _t, capacity, kwargs.get("cutoff"))[2].objective


def minimum_cut(
    flowG: Any, _s: Any, _t: Any, capacity: Any = "capacity", flow_func: Any = None, **kwargs: Any
) -> tuple[Any, tuple[set[Any], set[Any]]]:
    _check_algorithm(flow_func, kwargs, is_cut=True)
    _, problem, solution = _solve(flowG, _s, _t, capacity)
    sink_side = set(itertools.compress(flowG, _sink_side(problem, solution)))
    return solution.objective, (set(flowG) - sink_side, sink_side)


def minimum_cut_value(
    flowG: Any, _s: Any, _t: Any, capacity: Any = "capacity", flow_func: Any = None, **kwargs: Any
) -> Any:
    _check_algorithm(flow_func, kwargs, is_cut=True)
    return _solve(flowG, _s, _t, capacity, kwargs.get("cutoff"))[2].objective


def _check_algorithm(flow_func: Any, kwargs: dict[str, Any], *, is_cut: bool = False) -> None:
    if flow_func is None:
        if kwargs:
            raise nx.NetworkXError(f"{', '.join(kwargs)}: these arguments need a flow_func")
    elif not callable(flow_func):
        raise nx.NetworkXError("flow_func has to be callable.")
    elif not getattr(flow_func, "__module__", "").startswith("networkx."):
        raise NotImplementedError("a flow_func of your own runs only in networkx itself")
    elif is_cut and flow_func is nx.flow.preflow_push and kwargs.get("cutoff") is not None:
        raise nx.NetworkXError("cutoff should not be specified.")


def _solve(
    graph: Any, s: Any, t: Any, capacity: Any, cutoff: Any = None
) -> tuple[Arcs, MaxFlow, Solution]:
    for node in (s, t):
        if node not in graph:
            raise nx.NetworkXError(f"node {node} not in graph")
    if s == t:
        raise nx.NetworkXError("source and sink are the same node")
    if graph.is_multigraph():
        raise nx.NetworkXError("MultiGraph and MultiDiGraph not supported (yet).")
    arcs = Arcs(graph)
    # The flow leaves by one more arc, which holds it to the cutoff.
    limits = [limit if not limit < 0 else 0 for limit in arcs.capacities(capacity)]
    tail, head = np.append(arcs.tail, arcs.number[t]), np.append(arcs.head, len(graph))
    solution = solve(problem := MaxFlow(tail, head, [*limits, cutoff], arcs.number[s], len(graph)))
    if solution.status == Status.UNBOUNDED:
        raise nx.NetworkXUnbounded("Infinite capacity path, flow unbounded above.")
    return arcs, problem, solution


def _sink_side(problem: MaxFlow, solution: Solution) -> np.ndarray:
    """The smallest, as in networkx. With fractions, rounding could leave a full arc open."""
    if (x := solution.x).dtype.kind == "f":
        return solution.prices == 0
    forth, back = x < problem.capacity, x > 0
    tail = np.append(problem.tail[forth], problem.head[back])
    head = np.append(problem.head[forth], problem.tail[back])
    reverse = sparse.csr_array((np.ones(len(tail)), (head, tail)), (problem.nodes,) * 2)
    reached = csgraph.breadth_first_order(reverse, problem.sink, return_predecessors=False)
    return np.bincount(reached, minlength=problem.nodes)


def _one_way(arcs: Arcs, x: np.ndarray) -> np.ndarray:
    """As in networkx, opposite flows cancel."""
    used, size = np.flatnonzero(x), len(arcs.number)
    tail, head = arcs.tail[used], arcs.head[used]
    _, forth, back = np.intersect1d(tail * size + head, head * size + tail, return_indices=True)
    net = x.copy()
    net[used[forth]] -= np.minimum(x[used[forth]], x[used[back]])
    return net

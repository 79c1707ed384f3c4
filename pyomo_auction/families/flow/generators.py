"""Min-cost flow, max flow and shortest path problems."""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.flow.problem import MaxFlow, MinCostFlow, ShortestPath
from pyomo_auction.generators.arguments import random_source, require_counts, require_edge_count
from pyomo_auction.generators.sampling import split


def min_cost_flow(
    nodes: int, arcs: int, seed: int = 0, *, max_cost: int = 10_000, max_capacity: int = 1000
) -> MinCostFlow:
    """Generate a feasible network in the manner of NETGEN.

    Parameters
    ----------
    nodes, arcs : int
        The size of the network. There are at least as many arcs as nodes.
    seed : int, default 0
        Seeds the random numbers.
    max_cost : int, default 10000
        The largest cost.
    max_capacity : int, default 1000
        The largest capacity of a random arc.

    Returns
    -------
    MinCostFlow
        It has about sqrt(nodes) sources and as many sinks. Each source can ship along a chain of
        expensive arcs to two sinks, and the other arcs are random.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.generators.min_cost_flow(100, 800).edges
    800
    """
    require_counts(2, nodes=nodes)
    require_counts(max_cost=max_cost, max_capacity=max_capacity)
    require_counts(nodes, arcs=arcs)
    # An arc takes four arrays.
    require_edge_count(4 * int(arcs))
    random = random_source(seed)
    tail, head, flow = _skeleton(nodes, max_capacity, random)
    supply = np.zeros(nodes, np.int64)
    np.add.at(supply, tail, flow)
    np.subtract.at(supply, head, flow)
    others = random.integers(0, nodes, arcs - len(tail))
    tail = np.append(tail, others)
    head = np.append(head, (others + random.integers(1, nodes, len(others))) % nodes)
    cost, capacity = (random.integers(1, most + 1, arcs) for most in (max_cost, max_capacity))
    cost[: len(flow)], capacity[: len(flow)] = max_cost, np.maximum(capacity[: len(flow)], flow)
    order = np.argsort(tail, kind="stable")
    return MinCostFlow(tail[order], head[order], cost[order], supply, capacity=capacity[order])


def generalized_flow(nodes: int, arcs: int, seed: int = 0, *, curved: bool = False) -> MinCostFlow:
    """Generate a network whose arcs, those of `min_cost_flow`, lose up to a fifth of their flow.

    Parameters
    ----------
    nodes, arcs : int
        The size of the network. There are at least as many arcs as nodes.
    seed : int, default 0
        Seeds the random numbers.
    curved : bool, default False
        Add quadratic costs.

    Returns
    -------
    MinCostFlow
        A source may keep some of its supply, and a sink may receive more than its demand.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.generators.generalized_flow(100, 800).edges
    800
    """
    from mpi_backend.convex.costs import Power

    plain, random = min_cost_flow(nodes, arcs, seed, max_cost=100), random_source(seed)
    gain, plan = random.uniform(0.8, 1, arcs), plain.capacity * random.random(arcs) ** 4
    sent = np.bincount(plain.tail, plan, nodes) - np.bincount(plain.head, gain * plan, nodes)
    return MinCostFlow(
        plain.tail,
        plain.head,
        plain.cost,
        np.ceil(sent),
        capacity=plain.capacity,
        gain=gain,
        curve=Power(random.uniform(0.01, 1, arcs), 2) if curved else None,
        min_supply=np.where(sent > 0, 0.0, -np.inf),
    )


def _skeleton(nodes: int, mean_supply: int, random: np.random.Generator) -> list[np.ndarray]:
    """The tails, heads and flows of one feasible solution, which visits every node."""
    count = math.isqrt(nodes)
    inner = np.array_split(count + random.permutation(nodes - 2 * count), count)
    sinks = nodes - 1 - np.column_stack([np.arange(count), random.permutation(count)])
    tails, heads, flows = [], [], []
    for source, amount in enumerate(split(count * mean_supply, count, random)):
        chain, part = np.append(source, inner[source]), random.integers(0, amount + 1)
        tails += [chain, chain[-1:]]
        heads += [chain[1:], sinks[source]]
        flows += [np.full(len(chain) - 1, amount), np.array([part, amount - part])]
    return [np.concatenate(parts) for parts in (tails, heads, flows)]


def max_flow(rows: int, columns: int, seed: int = 0, *, max_capacity: int = 1000) -> MaxFlow:
    """Generate a max flow across a grid with arcs both ways.

    Parameters
    ----------
    rows, columns : int
        The shape of the grid.
    seed : int, default 0
        Seeds the random numbers.
    max_capacity : int, default 1000
        The largest capacity within the grid.

    Returns
    -------
    MaxFlow
        The source feeds the first column, and the last column feeds the sink.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.generators.max_flow(3, 4).nodes
    14
    """
    require_counts(max_capacity=max_capacity)
    cell, tail, head = _grid(rows, columns)
    source, sink = cell.size, cell.size + 1
    capacity = random_source(seed).integers(1, max_capacity + 1, len(tail))
    # A cell at the side has three arcs onwards, so the arcs of source and sink never bind.
    return MaxFlow(
        np.concatenate([tail, np.full(rows, source), cell[:, -1]]),
        np.concatenate([head, cell[:, 0], np.full(rows, sink)]),
        np.append(capacity, np.full(2 * rows, 3 * max_capacity)),
        source,
        sink,
    )


def shortest_path(rows: int, columns: int, seed: int = 0, *, max_cost: int = 1000) -> ShortestPath:
    """Generate a shortest path problem on a grid with arcs both ways.

    Parameters
    ----------
    rows, columns : int
        The shape of the grid.
    seed : int, default 0
        Seeds the random numbers.
    max_cost : int, default 1000
        The largest length.

    Returns
    -------
    ShortestPath
        The path runs from one corner to the opposite one.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.generators.shortest_path(3, 4).target
    11
    """
    require_counts(max_cost=max_cost)
    cell, tail, head = _grid(rows, columns)
    length = random_source(seed).integers(1, max_cost + 1, len(tail))
    return ShortestPath(tail, head, length, 0, cell.size - 1)


def _grid(rows: int, columns: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    require_counts(rows=rows, columns=columns)
    require_edge_count(4 * int(rows) * int(columns))
    cell = np.arange(rows * columns).reshape(rows, columns)
    one, other = np.append(cell[:-1], cell[:, :-1]), np.append(cell[1:], cell[:, 1:])
    return cell, np.append(one, other), np.append(other, one)


COMMANDS = {"min-cost-flow": min_cost_flow, "max-flow": max_flow, "shortest-path": shortest_path}

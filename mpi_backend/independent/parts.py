"""Each problem that can fall apart, as a bipartite graph of lists and items; and its parts."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mpi_backend.allocation.problem import Allocation
from mpi_backend.assignment.problem import Assignment
from mpi_backend.flow.problem import MinCostFlow
from mpi_backend.packing.problem import Packing
from mpi_backend.problem import Problem
from mpi_backend.transport.problem import Transport


class Separable(NamedTuple):
    start: np.ndarray
    item: np.ndarray
    items: int
    # The problem on these lists and items, given each item's number among them.
    part: Callable[[np.ndarray, np.ndarray, np.ndarray], Problem | None]
    # For each array of a solution, the range that it has among the items and then the lists.
    ranges: dict[str, tuple[int, int]]
    # Whether x refers to the items by number, as a column for each row or a sparse plan.
    x_names_items: bool = False


def as_separable(problem: Problem) -> Separable | None:
    """None where all is connected, or the certificate is more than prices, as for whole units."""
    if isinstance(problem, Packing) and not np.any(problem.integer):
        (goods, bids), rows = problem.bundles.shape, problem.bundles
        ranges = {"x": (0, bids), "prices": (bids, bids + goods)}
        return Separable(rows.indptr, rows.indices, bids, partial(_packing, problem), ranges)
    if isinstance(problem, MinCostFlow) and not problem.partial:
        return _of_arcs(problem.tail, problem.head, 0, problem.nodes, partial(_flow, problem))
    if isinstance(problem, Allocation) and not np.any(problem.integer):
        sources, part = len(problem.supply), partial(_allocation, problem)
        return _of_arcs(problem.source, problem.sink + sources, sources, len(problem.cost), part)
    if isinstance(problem, Assignment) and not problem._is_variant:
        return _of_pairs(problem.cost, partial(_assignment, problem))
    if isinstance(problem, Transport):
        return _of_pairs(problem.cost, partial(_transport, problem))
    return None


def in_order(arrays: list[Any], places: np.ndarray) -> Any:
    """The parts' entries or rows as one array, each at its place in the whole."""
    order = np.empty(len(places), np.int64)
    order[places] = np.arange(len(places))
    return (sparse.vstack(arrays) if sparse.issparse(arrays[0]) else np.hstack(arrays))[order]


def _of_pairs(cost: Any, part: Any) -> Separable | None:
    if not sparse.issparse(cost):
        return None
    rows, columns = cost.shape
    ranges = dict.fromkeys(("x", "source_prices"), (columns, columns + rows))
    ranges["prices"] = 0, columns
    return Separable(cost.indptr, cost.indices, columns, part, ranges, x_names_items=True)


def _of_arcs(tail: np.ndarray, head: np.ndarray, sources: int, others: int, part: Any) -> Separable:
    nodes, ends = sources + others, np.column_stack([tail, head]).ravel()
    ranges = {"x": (nodes, nodes + len(tail)), "prices": (sources, nodes)}
    ranges |= {"source_prices": (0, sources)} if sources else {}
    return Separable(np.arange(0, len(ends) + 1, 2), ends, nodes, part, ranges)


def _at(values: Any, chosen: np.ndarray) -> Any:
    """None and single numbers hold for all."""
    return values[chosen] if hasattr(values, "__len__") else values


def _block(matrix: Any, rows: np.ndarray, columns: np.ndarray, number: np.ndarray) -> Any:
    block = matrix[rows]
    entries = block.data, number[block.indices], block.indptr
    return sparse.csr_array(entries, (len(rows), len(columns)))


def _assignment(whole: Any, rows: np.ndarray, columns: np.ndarray, number: np.ndarray) -> Any:
    cost, out = _block(whole.cost, rows, columns, number), _at(whole.unassigned_cost, rows)
    # The same side must be matched in full. If it cannot be, the whole problem gives the proof.
    if out is None and np.sign(np.diff(cost.shape)) != np.sign(np.diff(whole.cost.shape)):
        return None
    return Assignment(cost, maximize=whole.maximize, unassigned_cost=out)


def _transport(whole: Any, rows: np.ndarray, columns: np.ndarray, number: np.ndarray) -> Problem:
    cost = _block(whole.cost, rows, columns, number)
    return Transport(whole.supply[rows], whole.demand[columns], cost)


def _packing(whole: Any, goods: np.ndarray, bids: np.ndarray, number: np.ndarray) -> Problem:
    need, stock = (limit[goods] for limit in whole._row_limits())
    by_bid = {name: _at(getattr(whole, name), bids) for name in ("integer", "lower", "upper")}
    bundles = _block(whole.bundles, goods, bids, number)
    return Packing(
        whole.price[bids], bundles, need=need, stock=stock, maximize=whole.maximize, **by_bid
    )


def _flow(whole: Any, arcs: np.ndarray, nodes: np.ndarray, number: np.ndarray) -> Problem:
    names = "capacity", "lower", "gain", "curve"
    return MinCostFlow(
        *(number[whole.tail[arcs]], number[whole.head[arcs]]),
        *(whole.cost[arcs], whole.supply[nodes]),
        min_supply=_at(whole.min_supply, nodes),
        **{name: _at(getattr(whole, name), arcs) for name in names},
    )


def _allocation(whole: Any, arcs: np.ndarray, nodes: np.ndarray, number: np.ndarray) -> Problem:
    first_sink = len(whole.supply)
    sources, sinks = nodes[nodes < first_sink], nodes[nodes >= first_sink] - first_sink
    return Allocation(
        *(number[whole.source[arcs]], number[whole.sink[arcs] + first_sink] - len(sources)),
        *(whole.gain[arcs], whole.supply[sources], whole.cost[sinks]),
        capacity=_at(whole.capacity, arcs),
        at_most=whole.at_most[sources],
        minimum=_at(whole.minimum, sinks),
    )

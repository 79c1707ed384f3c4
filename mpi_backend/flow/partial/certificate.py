"""Checks a partial flow from the data alone: a cut for its amount, and potentials for its cost.

An extra node, the root, gives each source up to its supply and takes from each sink up to its
demand, which makes the flow a circulation. A set of nodes is tight if all supplies outside it and
all demands inside it are met, the arcs that leave it are at their capacities, and those that enter
it at their lower bounds. No flow then ships more, and one ships as much only if the set is tight
for it too. So with those arcs fixed, what is left to check is an ordinary min-cost flow.
"""

from __future__ import annotations

import dataclasses
from typing import Any, TypedDict

import numpy as np

from mpi_backend.flow.min_cost import certificate
from mpi_backend.flow.problem import NO_LIMIT, MinCostFlow
from mpi_backend.flow.units import has_no_limit, is_integral
from mpi_backend.solution import Solution, Status
from mpi_backend.team import Team
from mpi_backend.verification.checks import checked_vector, require
from mpi_backend.verification.exact import total_cost


class PartialFlowStats(TypedDict):
    # The amount in all, and for each node the part of its supply or demand, with the same sign.
    shipped: Any
    outflow: np.ndarray
    # For each node: 1 in the tight set, which is the sources' side of a minimum cut, and else 0.
    cut: np.ndarray
    root_price: float


def verify(problem: MinCostFlow, solution: Solution, team: Team) -> None:
    if solution.x is None or solution.status == Status.INFEASIBLE:
        return certificate.verify(circulation(problem), solution, team)
    cut = checked_vector(solution.stats.get("cut"), "stats['cut']", problem.nodes)
    outflow = checked_vector(solution.stats.get("outflow"), "stats['outflow']", problem.nodes)
    require(not outflow[problem.supply == 0].any(), "a node ships without a supply or a demand")
    total = amount_shipped(outflow)
    require(solution.stats.get("shipped") == total, f"the amount shipped is {total}")
    certificate.verify(circulation(problem, cut > 0), with_root(problem, solution, outflow), team)


def amount_shipped(outflow: np.ndarray) -> Any:
    return total_cost(outflow, (outflow > 0).astype(np.int64))


def circulation(problem: MinCostFlow, cut: np.ndarray | None = None) -> MinCostFlow:
    """The problem with the root as its last node; with the arcs fixed that a tight `cut` fixes."""
    root, node = problem.nodes, np.flatnonzero(problem.supply)
    is_source = problem.supply[node] > 0
    tail = np.append(problem.tail, np.where(is_source, root, node)).astype(np.int32)
    head = np.append(problem.head, np.where(is_source, node, root)).astype(np.int32)
    supply = problem.supply[node]
    # The largest integer would pass for no limit, and the smallest has no absolute value.
    limit = np.abs(supply.clip(1 - NO_LIMIT, NO_LIMIT - 1) if supply.dtype.kind == "i" else supply)
    lower, capacity = _in_one_type(problem.lower, problem.capacity, limit)
    if cut is not None:
        at_tail, at_head = cut[problem.tail], cut[problem.head]
        full = np.append(at_tail & ~at_head, cut[node] != is_source)
        empty = np.append(at_head & ~at_tail, np.zeros(len(node), bool))
        limited = not (has_no_limit(capacity[full]).any() or np.isinf(lower[empty]).any())
        require(limited, "an arc across the cut has no limit")
        lower, capacity = np.where(full, capacity, lower), np.where(empty, lower, capacity)
    cost = np.append(problem.cost, np.zeros(len(node), np.int64))
    arrays = {"tail": tail, "head": head, "cost": cost, "lower": lower, "capacity": capacity}
    return MinCostFlow._derived(problem, supply=np.zeros(root + 1, np.int64), **arrays)


def _in_one_type(
    lower: np.ndarray, capacity: np.ndarray, limit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The bounds with those of the root's arcs; as integers if all can be, so that none rounds."""
    unlimited = has_no_limit(capacity)
    capacity = np.where(unlimited, 0, capacity)
    integral = all(map(is_integral, (lower, capacity, limit)))
    kind, none = (np.int64, NO_LIMIT) if integral else (np.float64, np.inf)
    lower, capacity, limit = (each.astype(kind) for each in (lower, capacity, limit))
    return np.append(lower, 0 * limit), np.append(np.where(unlimited, none, capacity), limit)


def with_root(problem: MinCostFlow, solution: Solution, outflow: np.ndarray) -> Solution:
    """A solution of the problem as one of its circulation."""
    x, node = checked_vector(solution.x, "x", problem.edges), np.flatnonzero(problem.supply)
    x = np.append(x, np.where(problem.supply[node] > 0, outflow[node], -outflow[node]))
    prices = solution.prices
    if prices is not None:
        root_price = solution.stats.get("root_price", 0.0)
        prices = np.append(checked_vector(prices, "prices", problem.nodes), root_price)
    return dataclasses.replace(solution, x=x, prices=prices)

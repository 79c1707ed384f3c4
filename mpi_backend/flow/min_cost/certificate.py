"""Checks a solution of a min-cost flow problem from the data alone."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.flow.min_cost.bounds import Bounds
from mpi_backend.flow.min_cost.precision import SURCHARGE_BITS
from mpi_backend.flow.network import net_outflow
from mpi_backend.flow.problem import MinCostFlow
from mpi_backend.flow.units import as_exact_integers, is_integral, magnitude, relative_tolerance
from mpi_backend.solution import Solution, Status
from mpi_backend.team import Team
from mpi_backend.verification.checks import (
    TOLERANCE,
    Gap,
    check_claims,
    check_no_claims,
    checked_members,
    checked_vector,
    require,
)
from mpi_backend.verification.exact import all_integral, to_exact, to_float, total_cost

# Fractional flows balance to within this share of all supplies and of what passes the node.
_BALANCE = 1e-11


def verify(problem: MinCostFlow, solution: Solution, team: Team) -> None:
    bounds = Bounds(problem)
    if solution.status == Status.INFEASIBLE:
        inside = np.zeros(problem.nodes, bool)
        inside[checked_members(solution, "node", problem.nodes)] = True
        return require(max(shortfalls(bounds, inside)) > 0, "the cut has room for its supplies")
    if solution.x is None:
        require(solution.status != Status.UNBOUNDED, "an unbounded solution needs a feasible x")
        return check_no_claims(solution)
    x = checked_vector(solution.x, "x", problem.edges)
    check_flow(bounds, x)
    if solution.status == Status.UNBOUNDED:
        return _verify_cycle(bounds, checked_members(solution, "arc", problem.edges))
    price = checked_vector(solution.prices, "prices", problem.nodes).astype(np.float64)
    if solution._exact_prices is not None:
        require(np.array_equal(to_float(solution._exact_prices), price), "prices were altered")
        price = solution._exact_prices
    check_claims(solution, *certify(bounds, x, price))


def check_flow(bounds: Bounds, x: np.ndarray) -> None:
    problem = bounds.problem
    over, under = (x > bounds.upper) & ~bounds.unlimited[0], (x < problem.lower)
    require(
        not (over | under).any(), f"arc {np.argmax(np.append(over | under, 1))} is out of bounds"
    )
    require(not (wrong := unbalanced(bounds, x)).size, f"the flow does not balance at {wrong[:5]}")


def unbalanced(bounds: Bounds, x: np.ndarray) -> np.ndarray:
    """The nodes at which outflow minus inflow is not the supply."""
    problem = bounds.problem
    if bounds.whole and is_integral(x):
        outflow = net_outflow(problem.nodes, problem.tail, problem.head, as_exact_integers(x))
        return np.flatnonzero(outflow != as_exact_integers(problem.supply))
    missing, allowed = imbalance(bounds, x)
    return np.flatnonzero(np.abs(missing) > allowed)


def imbalance(bounds: Bounds, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What each node has yet to send out, and how much of that would be rounding."""
    problem = bounds.problem
    x = np.where(problem.tail == problem.head, 0.0, x)
    through = (np.bincount(end, np.abs(x), problem.nodes) for end in (problem.tail, problem.head))
    allowed = 2 * relative_tolerance(problem._precision) * node_masses(bounds)
    allowed += _BALANCE * (magnitude(problem.supply) + sum(through))
    return problem.supply - net_outflow(problem.nodes, problem.tail, problem.head, x), allowed


def node_masses(bounds: Bounds) -> np.ndarray:
    """The size of the masses that each node is obliged to handle."""
    problem = bounds.problem
    base = 1.0 * bounds.bases[0] - bounds.bases[1]
    at_ends = (np.bincount(end, base, problem.nodes) for end in (problem.tail, problem.head))
    return np.abs(1.0 * problem.supply) + sum(at_ends)


def certify(bounds: Bounds, x: np.ndarray, price: np.ndarray) -> tuple[Any, Gap, bool]:
    """The objective of a feasible flow, the gap that the prices leave, and whether it closes."""
    problem = bounds.problem
    objective, size = total_cost(problem.cost, x), np.abs(problem.cost, dtype=np.float64)
    if price.dtype != object and bounds.whole_costs:
        small = max(size.max(initial=0), np.abs(price).max(initial=0)) < 2**51
        price = price if small and all_integral(price) else to_exact(price)
    with np.errstate(over="ignore", invalid="ignore"):
        if price.dtype == object:
            reduced = to_float(to_exact(problem.cost) - price[problem.tail] + price[problem.head])
        else:
            reduced = problem.cost - (price[problem.tail] - price[problem.head])
        # The directions that have room and would gain from it, beyond the rounding of their cost.
        fuzz: Any = 0 if bounds.whole_costs else np.ldexp(size, 1 - SURCHARGE_BITS)
        more = ~(reduced >= -fuzz) & ((x < bounds.upper) | bounds.unlimited[0])
        less = ~(reduced <= fuzz) & ((x > bounds.lower) | bounds.unlimited[1])
        way, arc = np.divmod(np.append(more, less).nonzero()[0], max(1, len(x)))
        gain = np.abs(reduced[arc]) - (0 if bounds.whole_costs else fuzz[arc])
        gap = Gap(_most_gain(bounds, x, way, arc, gain), 0.0, float(size @ np.abs(x)))
        # Even where no mass is left to move, the prices must be duals.
        level = 0 if price.dtype == object else np.abs(price[problem.tail[arc]])
        duals = not (gain > TOLERANCE * size[arc] + 2.0**-44 * level).any()
    whole = bounds.whole and bounds.whole_costs
    return objective, gap, duals and gap.closes(lambda: whole and is_integral(x))


def _most_gain(
    bounds: Bounds, x: np.ndarray, way: np.ndarray, arc: np.ndarray, gain: np.ndarray
) -> float:
    if not len(arc):
        return 0.0
    problem, endless = bounds.problem, bounds.largest_endless_gain[way, arc]
    room = np.where(way, x[arc] - bounds.lower[arc], bounds.upper[arc] - x[arc])
    room = np.where(bounds.unlimited[way, arc], np.inf, room)
    doubtful = (endless > 0) & (bounds.whole_costs | (gain > 2.0**-44 * endless))
    if doubtful.any() or not np.isfinite(gain).all():
        return np.inf
    # No flow that matters is larger than the throughput, and it leaves each node only once.
    throughput = bounds.most_throughput
    wide, best = room > throughput + np.abs(x[arc]), np.zeros(problem.nodes)
    np.maximum.at(best, np.where(way, problem.head[arc], problem.tail[arc])[wide], gain[wide])
    present = gain[wide] @ np.where(way, x[arc], -x[arc])[wide].clip(0)
    return float(gain[~wide] @ room[~wide] + throughput * best.sum() + present)


def shortfalls(bounds: Bounds, inside: np.ndarray) -> list[Any]:
    """How much a set of nodes has too much to send out, and too little coming in."""
    problem = bounds.problem
    leaving = inside[problem.tail] & ~inside[problem.head]
    entering = inside[problem.head] & ~inside[problem.tail]
    supply, amounts = problem.supply[inside], []
    for sign, most, least in ((1, leaving, entering), (-1, entering, leaving)):
        if bounds.unlimited[0, most].any() or bounds.unlimited[1, least].any():
            amounts.append(-np.inf)
            continue
        parts = (supply, bounds.upper[most], bounds.lower[least])
        own, upper, lower = (int(to_exact(part).sum()) for part in parts)
        amount = float(to_float(np.array([sign * own - upper + lower], object))[0])
        noise = (
            0 if bounds.whole else relative_tolerance(problem._precision) / 4 * magnitude(supply)
        )
        amounts.append(amount if amount > noise else 0.0)
    return amounts


def _verify_cycle(bounds: Bounds, arcs: np.ndarray) -> None:
    """The arcs are listed in order, and each may be followed either way that has no limit."""
    problem = bounds.problem
    require(len(arcs), "the proof names no arc")
    ends = np.array([problem.tail[arcs], problem.head[arcs]]).T.tolist()
    cost = to_exact(problem.cost[arcs])
    for first_way in (0, 1):
        here, total, free = ends[0][first_way], 0, True
        for step, (tail, head) in enumerate(ends):
            way = first_way if tail == head else int(here != tail)
            free &= here in (tail, head) and bool(bounds.unlimited[way, arcs[step]])
            here, total = (tail, total - cost[step]) if way else (head, total + cost[step])
        if free and here == ends[0][first_way] and total < 0:
            return
    require(False, "the proof is no negative cycle without limits")

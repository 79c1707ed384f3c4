"""Checks a solution of a min-cost flow problem from the data alone.

A feasible flow is optimal if no residual arc has a negative reduced cost. Otherwise each such arc
adds to the gap what it could gain. A cut proves infeasibility, and a negative cycle unboundedness.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.flow.min_cost.bounds import FlowBounds
from mpi_backend.flow.min_cost.precision import SURCHARGE_BITS
from mpi_backend.flow.network import net_outflow
from mpi_backend.flow.problem import MinCostFlow
from mpi_backend.flow.units import as_exact_integers, is_integral, magnitude, relative_tolerance
from mpi_backend.jit import kernel
from mpi_backend.problem import MAX_EXACT, frozen
from mpi_backend.solution import Solution, Status
from mpi_backend.team import Team
from mpi_backend.verification.checks import (
    TOLERANCE,
    Gap,
    check_claims,
    check_no_claims,
    checked_members,
    checked_prices,
    checked_vector,
    require,
)
from mpi_backend.verification.exact import all_integral, to_exact, to_float, total_cost

# Fractional flows balance to within this share of all supplies and of what passes the node.
_BALANCE = 1e-11
# The share of a float potential that the additions along its path may have rounded off.
POTENTIAL_ROUNDING = 2.0**-44


def verify(problem: MinCostFlow, solution: Solution, team: Team) -> None:
    bounds = FlowBounds(problem)
    if solution.status == Status.INFEASIBLE:
        inside = np.zeros(problem.nodes, bool)
        inside[checked_members(solution, "node", problem.nodes)] = True
        return require(max(shortfalls(bounds, inside)) > 0, "the cut can carry its supplies")
    if solution.x is None:
        require(solution.status != Status.UNBOUNDED, "an unbounded solution needs a feasible x")
        return check_no_claims(solution)
    x = checked_vector(solution.x, "x", problem.edges)
    check_flow(bounds, x)
    if solution.status == Status.UNBOUNDED:
        return _verify_cycle(bounds, checked_members(solution, "arc", problem.edges))
    potential = checked_vector(solution.prices, "prices", problem.nodes).astype(np.float64)
    check_claims(solution, *certify(bounds, x, checked_prices(solution, potential)))


def check_flow(bounds: FlowBounds, x: np.ndarray) -> None:
    outside = np.flatnonzero((x > bounds.upper) & ~bounds.unlimited[0] | (x < bounds.problem.lower))
    require(not outside.size, f"the arcs {outside[:5]} are out of bounds")
    require(not (wrong := unbalanced(bounds, x)).size, f"the flow does not balance at {wrong[:5]}")


def unbalanced(bounds: FlowBounds, x: np.ndarray) -> np.ndarray:
    """The nodes at which outflow minus inflow is not the supply."""
    problem = bounds.problem
    if bounds.integral and is_integral(x):
        outflow = net_outflow(problem.nodes, problem.tail, problem.head, as_exact_integers(x))
        return np.flatnonzero(outflow != as_exact_integers(problem.supply))
    missing, allowed = imbalance(bounds, x)
    return np.flatnonzero(np.abs(missing) > allowed)


def imbalance(bounds: FlowBounds, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What each node has yet to send out, and how much of that would be rounding."""
    problem = bounds.problem
    x = np.where(problem.tail == problem.head, 0.0, x)
    allowed = 2 * relative_tolerance(problem._precision) * forced_at_nodes(bounds)
    # In a circulation, the bounds that force a flow take the place of the supplies.
    total = magnitude(problem.supply) or magnitude(*bounds.base_parts)
    allowed += _BALANCE * (total + _at_both_ends(problem, np.abs(x)))
    return problem.supply - net_outflow(problem.nodes, problem.tail, problem.head, x), allowed


def forced_at_nodes(bounds: FlowBounds) -> np.ndarray:
    """The size of the amounts that each node is obliged to handle."""
    base = 1.0 * bounds.base_parts[0] - bounds.base_parts[1]
    return np.abs(1.0 * bounds.problem.supply) + _at_both_ends(bounds.problem, base)


def _at_both_ends(problem: MinCostFlow, amount: np.ndarray) -> np.ndarray:
    used = np.flatnonzero(amount != 0)
    ends = np.append(problem.tail[used], problem.head[used])
    return np.bincount(ends, np.tile(amount[used], 2), problem.nodes)


def integer_optimum(bounds: FlowBounds, x: np.ndarray, potential: np.ndarray) -> Any:
    """The objective, if one exact pass over integer data shows that `x` is feasible and optimal.

    Otherwise it is None, and `check_flow` and `certify`, which take many passes, must decide.
    """
    problem = bounds.problem
    if not (bounds.integral and bounds.integral_costs) or potential.dtype == object:
        return None
    data = problem.cost, bounds.lower, bounds.upper, problem.supply
    floats = [each for each in (*data, potential) if each.dtype.kind == "f"]
    if not all(map(is_integral, floats)):
        return None
    cost, lower, upper, supply = (frozen(np.ascontiguousarray(each, np.int64)) for each in data)
    potential, excess = potential.astype(np.int64), supply.copy()
    holds, objective = _check_integers(
        *problem._ends(), cost, lower, upper, bounds.unlimited, x, potential, excess
    )
    if not holds or excess.any():
        return None
    return objective if problem.cost.dtype.kind == "i" else float(objective)


@kernel
def _check_integers(
    tail: np.ndarray,
    head: np.ndarray,
    cost: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    unlimited: np.ndarray,
    x: np.ndarray,
    potential: np.ndarray,
    excess: np.ndarray,
) -> tuple[bool, int]:
    """Whether bounds and complementary slackness hold, and no sum can overflow; then the cost."""
    holds, objective, size = True, 0, 0.0
    for arc in range(len(x)):
        flow, tension = x[arc], potential[tail[arc]] - potential[head[arc]]
        below = (flow < upper[arc]) | unlimited[0, arc]
        above = (flow > lower[arc]) | unlimited[1, arc]
        holds &= below | (flow == upper[arc])
        holds &= above | (flow == lower[arc])
        holds &= not ((below & (cost[arc] < tension)) | (above & (cost[arc] > tension)))
        if flow:
            excess[tail[arc]] -= flow
            excess[head[arc]] += flow
            objective += cost[arc] * flow
            size += abs(1.0 * flow) * (abs(1.0 * cost[arc]) + 1)
    return holds and size < 2.0**62, objective


def certify(bounds: FlowBounds, x: np.ndarray, potential: np.ndarray) -> tuple[Any, Gap, bool]:
    """The objective of a feasible flow, the gap that potentials leave, and whether it closes."""
    problem = bounds.problem
    used = np.flatnonzero(x != 0)
    cost, amount = problem.cost[used], x[used]
    objective = total_cost(cost, amount)
    if potential.dtype != object and bounds.integral_costs:
        # Then a cost and two potentials add up exactly in floats.
        extremes = problem.cost.max(initial=0), problem.cost.min(initial=0)
        small = np.abs(np.append(potential, extremes)).max() < MAX_EXACT // 4
        potential = potential if small and all_integral(potential) else to_exact(potential)
    with np.errstate(over="ignore", invalid="ignore"):
        reduced = reduced_costs(problem, potential)
        # The residual arcs whose reduced cost is negative beyond the rounding of their cost.
        rounding = 2.0 ** (1 - SURCHARGE_BITS)
        noise: Any = 0 if bounds.integral_costs else rounding * np.abs(problem.cost)
        more = ~(reduced >= -noise) & ((x < bounds.upper) | bounds.unlimited[0])
        less = ~(reduced <= noise) & ((x > bounds.lower) | bounds.unlimited[1])
        way, arc = np.divmod(np.append(more, less).nonzero()[0], max(1, len(x)))
        gain = np.abs(reduced[arc]) - (0 if bounds.integral_costs else noise[arc])
        paid = float(np.abs(1.0 * cost) @ np.abs(amount))
        gap = Gap(_max_gain(bounds, x, way, arc, gain), 0.0, paid)
        # Even where no flow is left to move, the potentials must be duals.
        scale = 0 if potential.dtype == object else np.abs(potential[problem.tail[arc]])
        duals = not (
            gain > TOLERANCE * np.abs(1.0 * problem.cost[arc]) + POTENTIAL_ROUNDING * scale
        ).any()
    integral = bounds.integral and bounds.integral_costs
    return objective, gap, duals and gap.closes(lambda: integral and is_integral(x))


def reduced_costs(problem: MinCostFlow, potential: np.ndarray) -> np.ndarray:
    if potential.dtype == object:
        difference = potential[problem.tail] - potential[problem.head]
        return to_float(to_exact(problem.cost) - difference)
    reduced = problem.cost.astype(np.float64)
    _reduce(*problem._ends(), potential.astype(np.float64), reduced)
    return reduced


@kernel
def _reduce(tail: np.ndarray, head: np.ndarray, potential: np.ndarray, cost: np.ndarray) -> None:
    for arc in range(len(cost)):
        cost[arc] -= potential[tail[arc]] - potential[head[arc]]


def _max_gain(
    bounds: FlowBounds, x: np.ndarray, way: np.ndarray, arc: np.ndarray, gain: np.ndarray
) -> float:
    """`way` is 0 for the forward residual arc of `arc`, and 1 for the backward one."""
    if not len(arc):
        return 0.0
    problem, scale = bounds.problem, bounds.unlimited_cycle_scale[way, arc]
    residual = np.where(way, x[arc] - bounds.lower[arc], bounds.upper[arc] - x[arc])
    # A difference of integers that wrapped round was beyond 2^63.
    residual = np.where(residual < 0, 2.0**64, residual)
    residual[bounds.unlimited[way, arc]] = np.inf
    may_be_unbounded = (scale > 0) & (bounds.integral_costs | (gain > POTENTIAL_ROUNDING * scale))
    if may_be_unbounded.any() or not np.isfinite(gain).all():
        return np.inf
    # No flow that matters is larger than the throughput, and it leaves each node only once.
    throughput = bounds.max_throughput
    ample, best = residual > throughput + np.abs(x[arc]), np.zeros(problem.nodes)
    np.maximum.at(best, np.where(way, problem.head[arc], problem.tail[arc])[ample], gain[ample])
    present = gain[ample] @ np.where(way, x[arc], -x[arc])[ample].clip(0)
    through = throughput * best.sum() if ample.any() else 0.0
    return float(gain[~ample] @ residual[~ample] + through + present)


def shortfalls(bounds: FlowBounds, inside: np.ndarray) -> list[float]:
    """How much a set of nodes has too much to send out, and too little coming in."""
    problem = bounds.problem
    leaving = inside[problem.tail] & ~inside[problem.head]
    entering = inside[problem.head] & ~inside[problem.tail]
    supply, amounts = problem.supply[inside], []
    # A fraction of the tolerance, so that each cut that the driver finds counts as one.
    noise = 0 if bounds.integral else relative_tolerance(problem._precision) / 4 * magnitude(supply)
    for sign, at_upper, at_lower in ((1, leaving, entering), (-1, entering, leaving)):
        if bounds.unlimited[0, at_upper].any() or bounds.unlimited[1, at_lower].any():
            amounts.append(-np.inf)
            continue
        parts = (supply, bounds.upper[at_upper], bounds.lower[at_lower])
        own, upper, lower = map(_exact_sum, parts)
        amount = float(to_float(np.array([sign * own - upper + lower], object))[0])
        amounts.append(amount if amount > noise else 0.0)
    return amounts


def _exact_sum(values: np.ndarray) -> int:
    """In the units of `to_exact`, which is slow, and so gets few values where they are integers."""
    values = values[values != 0]
    if is_integral(values):
        values = np.array([int(as_exact_integers(values).sum())], object)
    return int(to_exact(values).sum())


def _verify_cycle(bounds: FlowBounds, arcs: np.ndarray) -> None:
    """The arcs are listed in order, and each may be followed either way that has no limit."""
    problem = bounds.problem
    require(len(arcs), "the proof names no arc")
    ends = np.array([problem.tail[arcs], problem.head[arcs]]).T.tolist()
    cost = to_exact(problem.cost[arcs])
    for first_way in (0, 1):
        node, total, free = ends[0][first_way], 0, True
        for step, (tail, head) in enumerate(ends):
            way = first_way if tail == head else int(node != tail)
            free &= node in (tail, head) and bool(bounds.unlimited[way, arcs[step]])
            node, total = (tail, total - cost[step]) if way else (head, total + cost[step])
        if free and node == ends[0][first_way] and total < 0:
            return
    require(False, "the proof is no negative cycle without limits")

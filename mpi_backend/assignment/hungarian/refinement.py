"""The exact optimum of float costs, from solves of integer costs on finer and finer grids.

Rounding moves each cost by half a step at most, so a pair whose reduced cost exceeds the gap by
more than m steps is in no optimal matching. Such pairs are dropped, and the reduced costs of the
rest, with the digits that rounding lost, are the next stage's costs. This is cost scaling with
reduced-cost fixing, as in Tardos, "A Strongly Polynomial Minimum Cost Circulation Algorithm", 1985.
It ends when no digit is left, or when the remaining pairs allow only one matching.
"""

from __future__ import annotations

import numpy as np

from mpi_backend.assignment.hungarian.kernels import FREE, Matching, cost_limit
from mpi_backend.jit import helper, kernel
from mpi_backend.pairs.grid import exponent_for, least_value, power_of_two
from mpi_backend.verification.exact import POINT

# Bits gained in one stage. Digits that underflowed on the last grid still round to zero after it.
_MOST_BITS_GAINED = 900


@helper
def stage_gap(matching: Matching) -> float:
    """The stage's duality gap, in steps. Leaves each person's least value in `final`."""
    cost, price, gap = matching.cost, matching.price, 0.0
    lowest = np.inf
    for column in range(matching.objects):
        lowest = min(lowest, price[column])
    for column in range(matching.objects):
        price[column] -= lowest
        gap += price[column] if matching.owner[column] == FREE else 0.0
    for person in range(len(cost)):
        held, matching.final[person] = matching.match[person], least_value(cost, person, price)
        gap += cost[person, held] + price[held] - matching.final[person]
    return gap


@helper
def is_unique(
    cost: np.ndarray,
    sign: float,
    price: np.ndarray,
    least: np.ndarray,
    owner: np.ndarray,
    margin: float,
    space: np.ndarray,
) -> bool:
    """Whether the pairs of reduced cost within `margin` form no alternating cycle.

    A person points to the owner of each such object. One further node owns the free objects, and
    points to the owner of each object that is cheap enough to be left free. `space` is for that
    graph, and has `graph_size` entries.
    """
    persons, objects = len(cost), len(owner)
    start, pending, stack = space[: persons + 2], space[persons + 2 :], space[2 * persons + 4 :]
    head, count = space[3 * persons + 6 :], 0
    capacity = len(head) - persons
    space[: 2 * persons + 4] = 0
    for person in range(persons):
        limit = least[person] + margin
        for column in range(objects):
            if sign * cost[person, column] + price[column] <= limit and owner[column] != person:
                if count == capacity:
                    return False
                head[count], count = persons if owner[column] == FREE else owner[column], count + 1
        start[person + 1] = count
    for column in range(objects if objects > persons else 0):
        if owner[column] != FREE and price[column] <= margin:
            head[count], count = owner[column], count + 1
    start[persons + 1] = count
    return _is_acyclic(start, head, pending, stack)


@helper
def _is_acyclic(
    start: np.ndarray, head: np.ndarray, pending: np.ndarray, stack: np.ndarray
) -> bool:
    """Kahn's topological sort. `pending` starts as zeros."""
    nodes, found, done = len(start) - 1, 0, 0
    for arc in range(start[nodes]):
        pending[head[arc]] += 1
    for node in range(nodes):
        stack[found], found = node, found + (pending[node] == 0)
    while done < found:
        for arc in range(start[stack[done]], start[stack[done] + 1]):
            pending[head[arc]] -= 1
            stack[found], found = head[arc], found + (pending[head[arc]] == 0)
        done += 1
    return found == nodes


@kernel
def next_stage(matching: Matching, exponent: int, margin: float) -> int:
    """Replace the costs with those of the next stage, after `stage_gap`; returns the bits gained.

    Zero means that the matching is optimal. `price` keeps the part that the new costs leave out.
    """
    cost, price, (first, second) = matching.cost, matching.price, power_of_two(exponent)
    # A price that may still fall to zero, and so free its object, goes into the new costs.
    carried = margin + 1 if len(cost) < matching.objects else 0.0
    magnitude, digits_left = 0.0, False
    for person in range(len(cost)):
        for column in range(matching.objects):
            reduced = cost[person, column] + price[column] - matching.final[person]
            cost[person, column] = np.inf
            if reduced <= margin:
                exact = matching.exact[person, column]
                lost = _fraction(exact * first * second)
                cost[person, column] = reduced - min(price[column], carried)
                magnitude = max(magnitude, abs(cost[person, column]) + abs(lost))
                digits_left |= (lost != 0) | ((exact * first * second == 0) & (exact != 0))
    if not digits_left:
        return 0
    gained = exponent_for(magnitude, cost_limit(len(cost))) if magnitude else _MOST_BITS_GAINED
    gained = min(gained, _MOST_BITS_GAINED, POINT - exponent)
    ratio = 2.0**gained
    for person in range(len(cost)):
        for column in range(matching.objects):
            lost = _fraction(matching.exact[person, column] * first * second)
            cost[person, column] = cost[person, column] * ratio + np.rint(lost * ratio)
    for column in range(matching.objects):
        price[column] -= min(price[column], carried)
    return gained


@helper
def _fraction(steps: float) -> float:
    return steps - np.rint(steps) if abs(steps) < np.inf else 0.0

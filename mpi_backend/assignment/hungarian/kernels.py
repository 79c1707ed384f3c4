"""The Hungarian method, by shortest augmenting paths.

Problem: match each of m persons to one of n >= m objects at least cost, on a matrix of integers.
Invariant: a matched person holds an object of least cost plus price, and no price is below that of
a free object. Dijkstra's method finds the cheapest path to a free object, so each person takes
O(mn) time. Jonker and Volgenant, "A Shortest Augmenting Path Algorithm for Dense and Sparse Linear
Assignment Problems", 1987.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.assignment.tuning import MOST_TIGHT_PAIRS_PER_PERSON
from mpi_backend.jit import allocating_kernel, helper, int64
from mpi_backend.jit.lanes import WIDTH, load, minimum, smallest, spread, store, where_below
from mpi_backend.pairs.grid import padded

FREE = -1
# Costs are integers, so this puts a free object before its equals, which ends a search early.
_TIE_BREAK = 0.5


class Matching(NamedTuple):
    """Rows of costs and arrays over objects are padded to a multiple of the vector width."""

    objects: int
    # The signed costs as given, and the integers that the current stage solves.
    exact: np.ndarray
    cost: np.ndarray
    price: np.ndarray
    match: np.ndarray
    owner: np.ndarray
    # Dijkstra's labels. `offered` is the price with the tie-break, and inf once a label is final.
    distance: np.ndarray
    predecessor: np.ndarray
    offered: np.ndarray
    # The objects whose labels are final, and those labels.
    scanned: np.ndarray
    final: np.ndarray
    # Each object's number, for vector code.
    number: np.ndarray
    # Space for `refinement.is_unique`.
    graph: np.ndarray


@allocating_kernel
def new_matching(persons: int, objects: int) -> Matching:
    width = padded(objects)
    # One block for each type, since allocating takes longer than a tiny solve.
    floats, integers = (
        np.empty((2 * persons + 6, width)),
        np.empty(3 * width + graph_size(persons), np.int64),
    )
    for column in range(width):
        floats[5, column] = column
    return Matching(
        objects,
        floats[6 : 6 + persons],
        floats[6 + persons :],
        floats[0],
        integers[:persons],
        integers[width : 2 * width],
        floats[1],
        floats[2],
        floats[3],
        integers[2 * width : 3 * width],
        floats[4],
        floats[5],
        integers[3 * width :],
    )


@helper
def graph_size(persons: int) -> int:
    """The entries that `is_unique` needs: its arcs, and three arrays over its nodes."""
    return (MOST_TIGHT_PAIRS_PER_PERSON + 4) * persons + 6


@helper
def cost_limit(persons: int) -> float:
    """Below this magnitude of costs, the length of any alternating path is exact in float64."""
    return 2.0**49 / max(persons, 1)


@helper
def start_cold(matching: Matching) -> None:
    """Column reduction, if no object can stay free; else prices of zero."""
    cost, price = matching.cost, matching.price
    zero, infinite = spread(0.0, price), spread(np.inf, price)
    for at in range(0, len(price), WIDTH):
        least = infinite
        for person in range(len(cost) if len(cost) == matching.objects else 0):
            least = minimum(load(cost, person * len(price) + at), least)
        store(price, at, where_below(least, infinite, zero - least, zero))


@helper
def match_persons(matching: Matching, first: int, last: int) -> bool:
    """Add these persons to the matching of those before them. False if one cannot be matched."""
    if first == 0:
        for column in range(len(matching.price)):
            matching.owner[column], matching.offered[column] = FREE, matching.price[column]
    for person in range(first, last):
        end, length, count = _shortest_path(matching, person)
        if length == np.inf:
            return False
        _raise_prices(matching, length, count)
        _augment(matching, person, end)
    return True


@helper
def _shortest_path(matching: Matching, person: int) -> tuple[int, float, int]:
    """The nearest free object, its distance, and how many objects were scanned on the way."""
    for at in range(0, len(matching.price), WIDTH):
        store(matching.distance, at, spread(np.inf, matching.distance))
    offset, count = 0.0, 0
    while True:
        nearest, distance = _relax(matching, person, offset)
        if distance == np.inf or matching.owner[nearest] == FREE:
            return nearest, distance, count
        distance -= _TIE_BREAK
        matching.scanned[count], matching.final[count], count = nearest, distance, count + 1
        matching.distance[nearest] = matching.offered[nearest] = np.inf
        person = matching.owner[nearest]
        offset = distance - matching.cost[person, nearest] - matching.price[nearest]


@helper
def _relax(matching: Matching, person: int, offset: float) -> tuple[int, float]:
    """Lower the labels through a person's row; returns the first object with the least label."""
    distance, predecessor, width = matching.distance, matching.predecessor, len(matching.price)
    shift, through = spread(offset, distance), spread(np.float64(person), distance)
    best, nearest = spread(np.inf, distance), spread(0.0, distance)
    for at in range(0, width, WIDTH):
        old = load(distance, at)
        new = load(matching.cost, person * width + at) + load(matching.offered, at) + shift
        store(predecessor, at, where_below(new, old, through, load(predecessor, at)))
        new = minimum(new, old)
        store(distance, at, new)
        nearest = where_below(new, best, load(matching.number, at), nearest)
        best = minimum(new, best)
    least = smallest(best)
    tied = where_below(spread(least, distance), best, spread(np.inf, distance), nearest)
    return int64(smallest(tied)), least


@helper
def _raise_prices(matching: Matching, length: float, count: int) -> None:
    for k in range(count):
        column = matching.scanned[k]
        matching.price[column] += length - matching.final[k]
        matching.offered[column] = matching.price[column] + _TIE_BREAK


@helper
def _augment(matching: Matching, newcomer: int, column: int) -> None:
    matching.offered[column] += _TIE_BREAK
    person = FREE
    while person != newcomer:
        person = int64(matching.predecessor[column])
        matching.owner[column] = person
        matching.match[person], column = column, matching.match[person]

"""Local search by exchanges of units along paths and cycles that visit no sink twice.

A unit leaves its sink for another, where it displaces a unit of another source, which moves on in
turn. The last one takes the first one's place, joins a sink, or stays at its source. As the sinks
are distinct, their changes of cost add up. From each unit, a best-first search follows the chains
that cost least at the sources' prices.

After the very large-scale neighbourhood search of Ahuja, Kumar, Jha and Orlin (2007).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpi_backend.allocation.integer.units import UnitMarket
from mpi_backend.allocation.shard import arcs_by_node
from mpi_backend.allocation.tuning import (
    CHAIN_SOURCES,
    CHAIN_STEPS,
    SATURATED,
    SHORTFALL_PENALTY,
    STEPS_PER_CALL,
)
from mpi_backend.convex.curves import Curves, cost_at
from mpi_backend.convex.tuning import COST_ROUNDING
from mpi_backend.jit import helper, int64, kernel
from mpi_backend.structures.heap import Heap, decrease_key, empty_heap, insert, pop

# The places in `Exchanges.progress`: the chains extended so far, the unit that was tried last, and
# how many units in a row have gained nothing.
_CLOCK, _LAST_TRIED, _FAILURES = range(3)


class Exchanges(NamedTuple):
    x: np.ndarray
    # Source i has the arcs `outgoing[first[i]:first[i + 1]]`.
    first: np.ndarray
    outgoing: np.ndarray
    # The first `degree[j]` places of sink j in `used` hold its arcs with flow.
    used: np.ndarray
    degree: np.ndarray
    # By sink; `on_chain` holds the last `clock` at which it was on the chain being extended.
    demand: np.ndarray
    cost: np.ndarray
    on_chain: np.ndarray
    # By source: the cost of the chain that displaces a unit of it, the arcs by which that chain
    # enters and leaves its last sink, and the clock of the last search that reached or extended it.
    spent: np.ndarray
    label: np.ndarray
    entering: np.ndarray
    leaving: np.ndarray
    reached: np.ndarray
    extended: np.ndarray
    heap: Heap
    progress: np.ndarray


def improve(
    market: UnitMarket,
    curves: Curves,
    x: np.ndarray,
    price: np.ndarray,
    go_on: Callable[[int], bool],
) -> None:
    """Change `x` in place until no exchange gains, or `go_on`, told of the steps, says no."""
    sinks, sources, demand = len(market.base), len(market.supply), market.received(x)
    first, outgoing = arcs_by_node(market.source, sources)
    entering, leaving, reached, extended = np.zeros((4, sources), np.int64)
    state = Exchanges(
        x,
        first,
        outgoing,
        np.lexsort((x == 0, market.sink)),
        np.bincount(market.sink[x > 0], minlength=sinks),
        demand,
        np.zeros(sinks),
        np.zeros(sinks, np.int64),
        market.spent(x).astype(np.float64),
        np.zeros(sources),
        entering,
        leaving,
        reached,
        extended,
        empty_heap(sources),
        np.zeros(3, np.int64),
    )
    units = len(x) + sources
    while go_on(_run(market, curves, state, price)) and state.progress[_FAILURES] < units:
        pass


@kernel
def _run(market: UnitMarket, curves: Curves, state: Exchanges, price: np.ndarray) -> int:
    """Try the units in turn: one of each arc in use, and a spare one of each source."""
    arcs, progress, steps = len(state.x), state.progress, 0
    for j in range(0 if progress[_CLOCK] else len(state.cost)):
        state.cost[j] = _cost(market, curves, j, state.demand[j])
    while steps < STEPS_PER_CALL and progress[_FAILURES] < arcs + len(price):
        k = progress[_LAST_TRIED] = (progress[_LAST_TRIED] + 1) % (arcs + len(price))
        progress[_FAILURES] += 1
        if state.x[k] > 0 if k < arcs else state.spent[k - arcs] < market.supply[k - arcs]:
            i = market.source[k] if k < arcs else k - arcs
            steps += _exchange(market, curves, state, price, i, k if k < arcs else -1)
    return steps


@kernel
def _cost(market: UnitMarket, curves: Curves, j: int, z: float) -> float:
    """A demand below the least is allowed for now, at a cost above any other."""
    least = market.least[j]
    if z < least * SATURATED:
        return SHORTFALL_PENALTY * (2 - z / least) if least > 0 else cost_at(curves, j, 0.0)
    return cost_at(curves, j, market.unit[j] * z)


@helper
def _exchange(
    market: UnitMarket, curves: Curves, state: Exchanges, price: np.ndarray, root: int, freed: int
) -> int:
    """Make the first exchange found that begins by taking a unit of `root` off the arc `freed`.

    If `freed` is -1, the unit is a spare one. Returns the steps.
    """
    demand, cost, heap, gain = state.demand, state.cost, state.heap, market.gain
    home, release, home_size = -1, 0.0, 0.0
    if freed >= 0:
        home = market.sink[freed]
        release = _cost(market, curves, home, demand[home] - gain[freed]) - cost[home]
        home_size = abs(cost[home])
    search, steps, heap.size[0] = state.progress[_CLOCK] + 1, 0, 0
    state.label[root], state.entering[root], state.leaving[root] = 0.0, -1, freed
    insert(heap, int64(0), root, 0.0)
    while heap.size[0] and steps < CHAIN_STEPS and state.progress[_CLOCK] < search + CHAIN_SOURCES:
        i = int64(pop(heap, int64(0)))
        clock = state.progress[_CLOCK] = state.progress[_CLOCK] + 1
        state.extended[i], size, arc = search, home_size, state.entering[i]
        while arc >= 0:
            state.on_chain[market.sink[arc]] = clock
            size, arc = size + abs(cost[market.sink[arc]]), state.entering[market.source[arc]]
        label, best, last = state.label[i], 0.0, -1
        if state.spent[i] > market.need[i]:
            best = min(best, label + release + COST_ROUNDING * size)
        for place in range(state.first[i], state.first[i + 1]):
            arc = int64(state.outgoing[place])
            j = market.sink[arc]
            if state.x[arc] >= market.upper[arc] or state.on_chain[j] == clock:
                continue
            z, steps = demand[j] + gain[arc], steps + 1 + state.degree[j]
            change = _cost(market, curves, j, z - gain[freed] if j == home else z) - cost[j]
            change += label + (0.0 if j == home else release)
            change += COST_ROUNDING * (size + abs(cost[j]))
            if change < best:
                best, last = change, arc
            for k in range(0 if j == home or steps > CHAIN_STEPS else state.degree[j]):
                out = state.used[market.start[j] + k]
                other = market.source[out]
                if state.extended[other] == search:
                    continue
                change = label + (_cost(market, curves, j, z - gain[out]) - cost[j])
                if state.reached[other] != search:
                    insert(heap, int64(0), other, change - price[other])
                elif change < state.label[other]:
                    decrease_key(heap, int64(0), other, change - price[other])
                else:
                    continue
                state.label[other], state.reached[other] = change, search
                state.entering[other], state.leaving[other] = arc, out
        if best < 0:
            _shift(market, curves, state, last, 1.0)
            while i >= 0:
                _shift(market, curves, state, state.leaving[i], -1.0)
                _shift(market, curves, state, state.entering[i], 1.0)
                i = market.source[state.entering[i]] if i != root else -1
            state.progress[_FAILURES] = 0
            break
    return steps + 1


@kernel
def _shift(market: UnitMarket, curves: Curves, state: Exchanges, arc: int, units: float) -> None:
    """Change the flow of an arc, if there is one. The demand is summed anew against drift."""
    if arc < 0:
        return
    j = market.sink[arc]
    first, count, z = market.start[j], 0, market.base[j]
    if state.x[arc] == 0:
        state.used[first + state.degree[j]] = arc
        state.degree[j] += 1
    state.x[arc] += units
    state.spent[market.source[arc]] += units
    for k in range(first, first + state.degree[j]):
        other = state.used[k]
        if state.x[other] > 0:
            state.used[first + count], count = other, count + 1
            z += market.gain[other] * state.x[other]
    state.degree[j], state.demand[j], state.cost[j] = count, z, _cost(market, curves, j, z)

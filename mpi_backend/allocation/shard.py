"""The sources that one member owns, with all their arcs, and the scans over those arcs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.allocation.problem import Allocation
from mpi_backend.jit import helper, kernel
from mpi_backend.problem import frozen
from mpi_backend.team import SOLO, Team

# An arc this close to its capacity, relatively, counts as full.
FULL = 1 - 1e-12


class Shard(NamedTuple):
    """Source i has the arcs `start[i]:start[i + 1]`. `capacity` is empty if there are none."""

    start: np.ndarray
    sink: np.ndarray
    gain: np.ndarray
    capacity: np.ndarray
    supply: np.ndarray
    at_most: np.ndarray

    def per_source(self, values: np.ndarray) -> np.ndarray:
        """Sum a value per arc over each source."""
        total = np.zeros(len(self.supply))
        served = np.flatnonzero(np.diff(self.start))
        total[served] = np.add.reduceat(values, self.start[served])
        return total

    def room(self, chosen: np.ndarray) -> np.ndarray:
        """What each source can send along the chosen arcs."""
        return self.per_source(np.where(chosen, self.limits(), 0.0))

    def limits(self) -> np.ndarray | float:
        return self.capacity if len(self.capacity) else math.inf

    def received(self, x: np.ndarray, sinks: int, team: Team) -> np.ndarray:
        """Collective: the demand that the flows of all members bring to each sink."""
        demand = np.zeros(sinks)
        _deliver(self, frozen(x), demand)
        team.add(demand)
        return demand

    def reach(self, sinks: int, team: Team) -> np.ndarray:
        """Collective: the most that each sink can receive."""
        most = np.repeat(self.supply, np.diff(self.start))
        return self.received(np.minimum(most, self.limits(), out=most), sinks, team)


class Layout:
    """Cuts a member's shard out of a problem, and puts the members' results together again."""

    def __init__(self, problem: Allocation, sharers: Team = SOLO) -> None:
        self._sharers = sharers
        source = problem.source
        in_order = not (source[1:] < source[:-1]).any()
        self._order = None if in_order else np.argsort(source, kind="stable")
        ordered = source if self._order is None else source[self._order]
        start = np.searchsorted(ordered, np.arange(len(problem.supply) + 1, dtype=np.int32))
        first, last = sharers.partition(start)[sharers.rank : sharers.rank + 2]
        self._arcs = slice(start[first], start[last])
        self.first_source = int(first)
        arrays = (
            start[first : last + 1] - start[first],
            self.own(problem.sink),
            self.own(problem.gain),
            np.zeros(0) if problem.capacity is None else self.own(problem.capacity),
            problem.supply[first:last],
            problem.at_most[first:last],
        )
        self.shard = Shard._make(map(frozen, arrays))

    def own(self, per_arc: np.ndarray) -> np.ndarray:
        return per_arc[self._arcs if self._order is None else self._order[self._arcs]]

    def join_sources(self, own: np.ndarray) -> np.ndarray:
        return self._sharers.concatenate(own)

    def join_flows(self, own: np.ndarray, edges: int) -> np.ndarray:
        """Few arcs carry flow, so only those travel."""
        used = np.flatnonzero(own > 0)
        arcs = self._sharers.concatenate(used + self._arcs.start)
        x = np.zeros(edges)
        x[arcs if self._order is None else self._order[arcs]] = self._sharers.concatenate(own[used])
        return x


@helper
def capacity_of(shard: Shard, arc: int) -> float:
    return shard.capacity[arc] if len(shard.capacity) else math.inf


@kernel
def _deliver(shard: Shard, x: np.ndarray, demand: np.ndarray) -> None:
    for arc in range(len(x)):
        if x[arc] != 0:
            demand[shard.sink[arc]] += shard.gain[arc] * x[arc]


@kernel
def price_sources(shard: Shard, x: np.ndarray, price: np.ndarray, worth: np.ndarray) -> None:
    """The paper's mu: the best value among the arcs of each source that are not full."""
    for i in range(len(worth)):
        best = 0.0
        for arc in range(shard.start[i], shard.start[i + 1]):
            value = shard.gain[arc] * price[shard.sink[arc]]
            if value > best and x[arc] < FULL * capacity_of(shard, arc):
                best = value
        worth[i] = best


@kernel
def total_earnings(shard: Shard, price: np.ndarray, worth: np.ndarray) -> float:
    """The sources' part of the dual function: the most they can earn, for any `worth` >= 0."""
    total = 0.0
    for i in range(len(worth)):
        supply = shard.supply[i]
        if supply > 0:
            total += worth[i] * supply
            for arc in range(shard.start[i], shard.start[i + 1]):
                premium = shard.gain[arc] * price[shard.sink[arc]] - worth[i]
                if premium > 0 and capacity_of(shard, arc) > 0:
                    total += premium * min(supply, capacity_of(shard, arc))
    return total


@kernel
def spend_leftovers(shard: Shard, x: np.ndarray) -> None:
    """Put supply that must be spent, and that no useful arc has room for, on arcs of no gain."""
    for i in range(len(shard.supply)):
        left = 0.0 if shard.at_most[i] else shard.supply[i]
        for arc in range(shard.start[i], shard.start[i + 1]):
            left -= x[arc]
        for arc in range(shard.start[i], shard.start[i + 1]):
            if shard.gain[arc] == 0 and left > (1 - FULL) * shard.supply[i]:
                x[arc] = min(left, capacity_of(shard, arc))
                left -= x[arc]

"""The sources that one worker owns, with all their arcs, and the scans over those arcs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.allocation.problem import Allocation
from mpi_backend.allocation.tuning import SATURATED
from mpi_backend.jit import helper, kernel
from mpi_backend.problem import frozen
from mpi_backend.team import SOLO, Team


class SourceShard(NamedTuple):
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

    def limits(self) -> np.ndarray | float:
        return self.capacity if len(self.capacity) else math.inf

    def received(self, x: np.ndarray, sinks: int, team: Team) -> np.ndarray:
        """Collective: the demand that the flows of all workers bring to each sink."""
        demand = np.zeros(sinks)
        add_demand(self.sink, self.gain, x, demand)
        team.add(demand)
        return demand

    def greatest_demand(self, sinks: int, team: Team) -> np.ndarray:
        """Collective: the most that each sink can receive."""
        most = np.repeat(self.supply, np.diff(self.start))
        return self.received(np.minimum(most, self.limits(), out=most), sinks, team)


class SourcePartition:
    """Cuts a worker's shard out of a problem, and puts the workers' results together again."""

    def __init__(self, problem: Allocation, team: Team = SOLO) -> None:
        self._team = team
        source, sources = problem.source, len(problem.supply)
        self._order: np.ndarray | None = None
        if (source[1:] < source[:-1]).any():
            start, self._order = arcs_by_node(source, sources)
        else:
            start = np.searchsorted(source, np.arange(sources + 1, dtype=np.int32))
        first, last = team.partition(start)[team.rank : team.rank + 2]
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
        self.shard = SourceShard._make(map(frozen, arrays))

    def own(self, per_arc: np.ndarray) -> np.ndarray:
        return per_arc[self._arcs if self._order is None else self._order[self._arcs]]

    def join_sources(self, own: np.ndarray) -> np.ndarray:
        return self._team.concatenate(own)

    def join_flows(self, own: np.ndarray, edges: int) -> np.ndarray:
        """Few arcs carry flow, so only those travel."""
        used = np.flatnonzero(own > 0)
        arcs = self._team.concatenate(used + self._arcs.start)
        x = np.zeros(edges)
        x[arcs if self._order is None else self._order[arcs]] = self._team.concatenate(own[used])
        return x


@helper
def capacity_of(shard: SourceShard, arc: int) -> float:
    return shard.capacity[arc] if len(shard.capacity) else math.inf


def arcs_by_node(node: np.ndarray, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """A counting sort into `start` and `arcs`: node k has `arcs[start[k]:start[k + 1]]`."""
    start = np.append(0, np.cumsum(np.bincount(node, minlength=nodes)))
    arcs = np.empty(len(node), np.int32)
    _distribute(frozen(node.astype(np.int32, copy=False)), start.copy(), arcs)
    return start, arcs


@kernel
def _distribute(node: np.ndarray, place: np.ndarray, arcs: np.ndarray) -> None:
    for arc in range(len(node)):
        arcs[place[node[arc]]] = arc
        place[node[arc]] += 1


def add_demand(sink: np.ndarray, gain: np.ndarray, x: np.ndarray, demand: np.ndarray) -> None:
    """Unlike `np.bincount`, this needs no temporary array as long as the arcs."""
    _add_demand(frozen(sink), frozen(gain), frozen(x), demand)


@kernel
def _add_demand(sink: np.ndarray, gain: np.ndarray, x: np.ndarray, demand: np.ndarray) -> None:
    for arc in range(len(x)):
        if x[arc] != 0:
            demand[sink[arc]] += gain[arc] * x[arc]


@kernel
def price_sources(
    shard: SourceShard, x: np.ndarray, price: np.ndarray, source_price: np.ndarray
) -> None:
    """The paper's mu: the best value among the arcs of each source that are not saturated."""
    for i in range(len(source_price)):
        best = 0.0
        for arc in range(shard.start[i], shard.start[i + 1]):
            value = shard.gain[arc] * price[shard.sink[arc]]
            if value > best and x[arc] < SATURATED * capacity_of(shard, arc):
                best = value
        source_price[i] = best


@kernel
def total_earnings(shard: SourceShard, price: np.ndarray, source_price: np.ndarray) -> float:
    """The sources' part of the dual function: the most they can earn, at any prices >= 0."""
    total = 0.0
    for i in range(len(source_price)):
        supply = shard.supply[i]
        if supply > 0:
            total += source_price[i] * supply
            for arc in range(shard.start[i], shard.start[i + 1]):
                premium = shard.gain[arc] * price[shard.sink[arc]] - source_price[i]
                if premium > 0 and capacity_of(shard, arc) > 0:
                    total += premium * min(supply, capacity_of(shard, arc))
    return total


@kernel
def spend_unusable_supply(shard: SourceShard, x: np.ndarray) -> None:
    """Put supply that must be spent, and that no useful arc can carry, on arcs of no gain."""
    for i in range(len(shard.supply)):
        left = 0.0 if shard.at_most[i] else shard.supply[i]
        for arc in range(shard.start[i], shard.start[i + 1]):
            left -= x[arc]
        for arc in range(shard.start[i], shard.start[i + 1]):
            if shard.gain[arc] == 0 and left > (1 - SATURATED) * shard.supply[i]:
                x[arc] = min(left, capacity_of(shard, arc))
                left -= x[arc]

"""What the bounds of a min-cost flow problem imply, for both the driver and the certificate."""

from __future__ import annotations

import functools

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mpi_backend.exact import all_whole
from mpi_backend.flow.masses import countable, has_no_limit, magnitude
from mpi_backend.flow.problem import MinCostFlow


class Bounds:
    """Arrays of two rows hold a value for more flow on each arc, then one for less."""

    def __init__(self, problem: MinCostFlow) -> None:
        self.problem = problem
        self.unlimited = np.array([has_no_limit(problem.capacity), np.isinf(problem.lower)])
        # Zero where there is no limit, and in the user's type, since large integers must not round.
        self.upper = np.where(self.unlimited[0], 0, problem.capacity)
        self.lower = np.where(self.unlimited[1], 0, problem.lower)
        self.whole = countable(problem.supply) and all_whole(self.upper) and all_whole(self.lower)
        self.whole_costs = all_whole(problem.cost)
        # The flow nearest to zero is this, plus `negative_base`; one of the two is zero.
        self.positive_base = np.maximum(self.lower, 0)
        self.negative_base = np.minimum(self.upper, 0)
        base = 1.0 * self.positive_base + self.negative_base
        self.room = np.where(self.unlimited, np.inf, [self.upper - base, base - self.lower])
        self.gains = np.array([problem.cost < 0, problem.cost > 0]) & (self.room > 0)
        self.forced = magnitude(problem.supply, 2 * base)

    def _on_cycles(self, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `usable` directions that lie on a cycle of such, and each arc's strong component."""
        problem = self.problem
        ends = np.array([problem.tail, problem.head])
        entries = (np.ones(usable.sum(), bool), (ends[usable], ends[::-1][usable]))
        graph = sparse.csr_array(entries, shape=(problem.nodes, problem.nodes))
        component = csgraph.connected_components(graph, connection="strong")[1][ends]
        return usable & (component[0] == component[1]), component[0]

    @functools.cached_property
    def largest_endless_gain(self) -> np.ndarray:
        """For a direction that may be on a negative cycle without limits, that cycle's scale."""
        if not (self.gains & self.unlimited).any():
            return np.zeros(self.unlimited.shape)
        cyclic, component = self._on_cycles(self.unlimited)
        gaining, largest = (cyclic & self.gains).any(axis=0), np.zeros(self.problem.nodes)
        np.maximum.at(largest, component[gaining], np.abs(1.0 * self.problem.cost[gaining]))
        return np.where(cyclic, largest[component], 0.0)

    @functools.cached_property
    def most_throughput(self) -> float:
        """Some optimal flow, made of paths and of cycles that gain, is no larger at any node."""
        if not self.gains.any():
            return self.forced
        cyclic = self._on_cycles(self.room > 0)[0]
        limiting = cyclic & self.gains
        if (limiting & self.unlimited).any():
            limiting = cyclic & ~self.unlimited
        return self.forced + magnitude(self.room[limiting])

"""What the bounds of a min-cost flow problem imply, for both the driver and the certificate."""

from __future__ import annotations

import functools

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mpi_backend.flow.problem import MinCostFlow
from mpi_backend.flow.units import has_no_limit, is_integral, magnitude
from mpi_backend.verification.exact import all_integral


class Bounds:
    """Arrays of two rows hold a value for more flow on each arc, then one for less."""

    def __init__(self, problem: MinCostFlow) -> None:
        self.problem = problem
        self.unlimited = np.array([has_no_limit(problem.capacity), np.isinf(problem.lower)])
        # Zero where there is no limit, and in the user's type, since large integers must not round.
        self.upper = np.where(self.unlimited[0], 0, problem.capacity)
        self.lower = np.where(self.unlimited[1], 0, problem.lower)
        self.whole = (
            is_integral(problem.supply) and all_integral(self.upper) and all_integral(self.lower)
        )
        self.whole_costs = all_integral(problem.cost)

    # The rest is worked out on demand, since prices that leave no gap need none of it.
    @functools.cached_property
    def bases(self) -> tuple[np.ndarray, np.ndarray]:
        """The flow nearest to zero is the sum of these two, of which one is zero."""
        return np.maximum(self.lower, 0), np.minimum(self.upper, 0)

    @functools.cached_property
    def room(self) -> np.ndarray:
        base = 1.0 * self.bases[0] + self.bases[1]
        return np.where(self.unlimited, np.inf, [self.upper - base, base - self.lower])

    @functools.cached_property
    def gains(self) -> np.ndarray:
        return np.array([self.problem.cost < 0, self.problem.cost > 0]) & (self.room > 0)

    @functools.cached_property
    def forced(self) -> float:
        return magnitude(self.problem.supply) + 2 * magnitude(*self.bases)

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

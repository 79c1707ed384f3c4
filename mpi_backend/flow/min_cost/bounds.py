"""What the bounds of a min-cost flow problem imply, for both the driver and the certificate."""

from __future__ import annotations

import functools

import numpy as np

from mpi_backend.flow.problem import MinCostFlow
from mpi_backend.flow.units import has_no_limit, is_integral, magnitude
from mpi_backend.verification.exact import all_integral


class FlowBounds:
    """Arrays of two rows hold values for the forward residual arcs, then the backward ones."""

    def __init__(self, problem: MinCostFlow) -> None:
        self.problem = problem
        self.unlimited = np.array([has_no_limit(problem.capacity), np.isinf(problem.lower)])
        # Zero where there is no limit, and in the user's type, since large integers must not round.
        self.upper, self.lower = (
            np.where(unlimited, 0, bound) if unlimited.any() else bound
            for bound, unlimited in zip(
                (problem.capacity, problem.lower), self.unlimited, strict=True
            )
        )
        integral_bounds = all_integral(self.upper) and all_integral(self.lower)
        self.integral = integral_bounds and is_integral(problem.supply)
        self.integral_costs = all_integral(problem.cost)

    # The rest is worked out on demand, since potentials that leave no gap need none of it.
    @functools.cached_property
    def base_parts(self) -> tuple[np.ndarray, np.ndarray]:
        """The base flow, which is the nearest to zero within the bounds, is the sum of these.

        Where it is zero on all arcs, as is usual, a single entry stands for them.
        """
        if self.lower.max(initial=0) <= 0 <= self.upper.min(initial=0):
            return np.zeros(1, self.lower.dtype), np.zeros(1, self.upper.dtype)
        return np.maximum(self.lower, 0), np.minimum(self.upper, 0)

    @functools.cached_property
    def residual(self) -> np.ndarray:
        """The residual capacities at the base flow."""
        residual = np.empty(self.unlimited.shape)
        base = np.add(*self.base_parts, out=residual[1])
        np.subtract(self.upper, base, out=residual[0])
        residual[1] -= self.lower
        residual[self.unlimited] = np.inf
        return residual

    def within(self, cutoff: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The bounds within `cutoff` of the base flow; then the upper and lower, 0 if not such."""
        if float(self.upper.max(initial=0)) - float(self.lower.min(initial=0)) <= cutoff:
            return ~self.unlimited, self.upper, self.lower
        near = ~self.unlimited & (self.residual <= cutoff)
        return near, np.where(near[0], self.upper, 0), np.where(near[1], self.lower, 0)

    @functools.cached_property
    def negative(self) -> np.ndarray:
        """The residual arcs of the base flow that cost less than zero."""
        return np.array([self.problem.cost < 0, self.problem.cost > 0]) & (self.residual > 0)

    @functools.cached_property
    def forced(self) -> float:
        """The most that the supplies and the base flow can oblige an arc to carry."""
        return magnitude(self.problem.supply) + 2 * magnitude(*self.base_parts)

    @functools.cached_property
    def unlimited_cycle_scale(self) -> np.ndarray:
        """For a residual arc that may be on a negative cycle without limits, its largest gain."""
        if not (self.negative & self.unlimited).any():
            return np.zeros(self.unlimited.shape)
        cyclic, component = self._on_cycles(self.unlimited)
        gaining, largest = (cyclic & self.negative).any(axis=0), np.zeros(self.problem.nodes)
        np.maximum.at(largest, component[gaining], np.abs(1.0 * self.problem.cost[gaining]))
        return np.where(cyclic, largest[component], 0.0)

    @functools.cached_property
    def max_throughput(self) -> float:
        """Some optimal flow, made of paths and of negative cycles, is no larger at any node."""
        if not self.negative.any():
            return self.forced
        cyclic = self._on_cycles(self.residual > 0)[0]
        limiting = cyclic & self.negative
        if (limiting & self.unlimited).any():
            limiting = cyclic & ~self.unlimited
        return self.forced + magnitude(self.residual[limiting])

    def _on_cycles(self, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `usable` residual arcs on a cycle of such, and each arc's strong component."""
        # Few problems get here, and the import takes longer than a small solve.
        from scipy.sparse import csgraph, csr_array

        problem = self.problem
        ends = np.array([problem.tail, problem.head])
        entries = (np.ones(usable.sum(), bool), (ends[usable], ends[::-1][usable]))
        graph = csr_array(entries, shape=(problem.nodes, problem.nodes))
        component = csgraph.connected_components(graph, connection="strong")[1][ends]
        return usable & (component[0] == component[1]), component[0]

"""Takes real costs to the integers that cost scaling works on, and its potentials back.

One grid serves nearly all problems. Where costs span too many digits for it, the reduced costs
become the new costs, in exact arithmetic, and scaling goes on at a finer grid. Either way, a last
run of Dijkstra's method turns epsilon-optimal potentials into the least exact ones, from 0. Integer
potentials that are exact already can do without it.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from mpi_backend.flow import tuning
from mpi_backend.flow.min_cost.forest import Forest, follow, grow
from mpi_backend.flow.min_cost.scaling import CostScaling
from mpi_backend.flow.network import ResidualNetwork
from mpi_backend.flow.units import magnitude
from mpi_backend.jit import int64, kernel
from mpi_backend.problem import MAX_EXACT
from mpi_backend.verification.exact import POINT, all_integral

# Round a cycle without limits, costs such as 0.3 - 0.1 - 0.2 must count as zero and not as a gain.
# So each residual arc on such a cycle is taken to cost this much more, relatively.
SURCHARGE_BITS = 50
# Bits below any float's, so that even the finest cost unit can be shared among all nodes.
_GUARD_BITS = 128
NO_ARCS = np.arange(0)


class RealCostSolver:
    """Optimises the flow of a `CostScaling`, and finds the potentials that prove it."""

    def __init__(
        self, scaling: CostScaling, cost: np.ndarray, surcharged: np.ndarray = NO_ARCS
    ) -> None:
        self.scaling, self.network, self.monitor = scaling, scaling.network, scaling.monitor
        self.cost, self.surcharged = cost, surcharged
        self._potential, self._bits = np.zeros(len(scaling.excess), np.int64), 0

    def solve(
        self, start: np.ndarray | None = None, epsilon: float = 0.0, *, least: bool = True
    ) -> np.ndarray:
        """`start` are potentials that are thought to be within `epsilon` of the optimal ones.

        Without `least`, any exact integer potentials of ordinary size will do.
        """
        real = self.cost.astype(np.float64)
        largest = float(max(real.max(initial=0), -real.min(initial=0)))
        bits = self._bits = self.scaling.cost_bits - math.frexp(largest)[1]
        grid_cost = self._on_grid(real, bits)
        potential = self._potential = np.zeros_like(self._potential)
        sample = cost_sample(grid_cost)
        degree = max(tuning.FIRST_EPSILON_MIN_DEGREE, len(real) // max(1, len(potential)))
        first_epsilon = int(magnitude(sample)) // max(1, len(sample) * degree)
        if start is not None and float(start.max()) - float(start.min()) < largest * len(start):
            potential[:] = np.ldexp(start - start.min(), bits)
            first_epsilon = min(first_epsilon, int(np.ldexp(min(epsilon, largest), bits)))
        cost_unit = 1 << bits if bits >= 0 and all_integral(self.cost) else 0
        last_epsilon = self.scaling.run(grid_cost, potential, first_epsilon, cost_unit)
        if cost_unit and not (least or last_epsilon):
            # With integer costs, rounding all potentials down makes no reduced cost negative.
            rounded = (potential - potential.min()) >> bits
            # Potentials beyond any path of ordinary costs may hold a big-M that they need not.
            sizes = np.abs(sample[sample != 0]) >> bits
            usual = float(np.quantile(sizes, tuning.ORDINARY_COSTS)) if len(sizes) else 0.0
            if rounded.max() < min(usual * len(rounded), MAX_EXACT // 4):
                return rounded.astype(np.float64)
        forest = self._least_potentials(grid_cost, potential, last_epsilon)
        if cost_unit:
            return np.ldexp(follow(forest, self.network, grid_cost, 0 * potential), -bits)
        cost = self.network.spread(real, -real)
        cost[self.surcharged] = _with_surcharge(cost[self.surcharged])
        return follow(forest, self.network, cost, np.zeros(len(potential)))

    @property
    def potential(self) -> np.ndarray:
        """The latest potentials, in the costs' own units."""
        with np.errstate(over="ignore"):
            return np.nan_to_num(np.ldexp(self._potential, -self._bits))

    def _on_grid(self, real: np.ndarray, bits: int) -> np.ndarray:
        """The cost of each residual arc in units of 2^-bits. Rounding up makes no cycle cheaper."""
        network, grid_cost = self.network, np.empty(len(self.network.head), np.int64)
        # The scale comes in two parts, as it may overflow.
        scale, more_scale = math.ldexp(1, bits // 2), math.ldexp(1, bits - bits // 2)
        self.monitor.check()
        _round_up(network, real, scale, more_scale, grid_cost)
        if len(self.surcharged):
            cost = _with_surcharge(network.spread(real, -real)[self.surcharged])
            grid_cost[self.surcharged] = np.ceil(cost * scale * more_scale)
        self.monitor.check()
        return grid_cost

    def solve_exactly(self, cost: np.ndarray) -> np.ndarray:
        """Go on from `solve` to the very optimum, with `cost` and the potentials exact."""
        network, scaling, nodes = self.network, self.scaling, len(self._potential)
        tail, head, most = network.head[network.reverse], network.head, 1 << scaling.cost_bits
        cost = self.in_batches(lambda part: part << _GUARD_BITS, cost)
        cost = network.spread(cost, self.in_batches(np.negative, cost))
        self.monitor.check()
        cost[self.surcharged] += np.abs(cost[self.surcharged]) >> SURCHARGE_BITS
        bits_used = int(np.bitwise_or.reduce(cost, initial=0))
        cost_unit = bits_used & -bits_used
        potential = self._potential.astype(object) << max(0, POINT + _GUARD_BITS - self._bits)
        last_violation, stalled = math.inf, False
        while True:
            reduced = self.in_batches(
                lambda c, t, h, p=potential: c - p[t] + p[h], cost, tail, head
            )
            violation = -reduced[network.residual > 0].min(initial=0)
            if violation * nodes < cost_unit or not violation:
                forest = self._least_potentials(cost, potential, violation)
                return follow(forest, network, cost, 0 * potential) >> _GUARD_BITS
            # An arc whose reduced cost is above nodes x violation stays unused, so it is clipped.
            # The grid reaches eight times as far, which the potentials' changes cannot make up.
            shift = max(0, (8 * nodes * violation).bit_length() - scaling.cost_bits)
            rounded = self.in_batches(lambda r, s=shift: np.clip(-(-r >> s), -most, most), reduced)
            grid_cost = rounded.astype(np.int64)
            change = np.zeros(nodes, np.int64)
            # A phase may send flow round surcharged arcs that only a clipped arc can bring back,
            # and so undo the last grid's work. Cancelling negative cycles never does.
            stalled, last_violation = stalled or violation >= last_violation, violation
            if not (stalled and scaling.cancel_cycles(grid_cost, change, math.inf)):
                scaling.run(grid_cost, change, violation >> shift + tuning.REFINED_EPSILON_BITS, 0)
            potential = potential + (change.astype(object) << shift)

    def in_batches(self, function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
        """Exact arithmetic on arrays, which is slow enough to need looks at the monitor."""
        result = np.empty(len(arrays[0]), object)
        for first in range(0, len(result), tuning.EXACT_ARCS_PER_CALL):
            self.monitor.check()
            part = slice(first, first + tuning.EXACT_ARCS_PER_CALL)
            result[part] = function(*(array[part] for array in arrays))
        return result

    def _least_potentials(self, cost: np.ndarray, potential: np.ndarray, epsilon: int) -> Forest:
        """The forest that gives them, for `potential` within `epsilon` of optimal."""
        self.monitor.check()
        forest = Forest.of(self.network, potential.copy(), both_ways=False)
        roots = np.arange(len(potential))
        grow(
            forest,
            self.network,
            cost,
            potential,
            self.scaling.excess,
            roots,
            self.monitor,
            epsilon=epsilon,
        )
        return forest


def cost_sample(cost: np.ndarray) -> np.ndarray:
    return cost[:: 1 + len(cost) // tuning.COST_SAMPLE]


def _with_surcharge(cost: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.nan_to_num(cost + np.ldexp(np.abs(cost), -SURCHARGE_BITS))


@kernel
def _round_up(
    network: ResidualNetwork,
    cost: np.ndarray,
    scale: float,
    more_scale: float,
    grid_cost: np.ndarray,
) -> None:
    for index in range(len(cost)):
        arc, scaled = network.forward[index], cost[index] * scale * more_scale
        grid_cost[arc] = int64(np.ceil(scaled))
        grid_cost[network.reverse[arc]] = int64(np.ceil(-scaled))

"""Takes real costs to the integers that epsilon-scaling works on, and its prices back.

One grid serves nearly all problems. Where costs span too many digits for it, the reduced costs
become the new costs, in exact arithmetic, and scaling goes on at a finer grid.
"""

from __future__ import annotations

import heapq
import math

import numpy as np

from mpi_backend.flow.min_cost.scaling import CostScaling
from mpi_backend.flow.network import ResidualNetwork
from mpi_backend.flow.paths import dijkstra, prices_along
from mpi_backend.jit import int64, kernel
from mpi_backend.verification.exact import POINT, all_integral

# Round a cycle without limits, costs such as 0.3 - 0.1 - 0.2 must count as zero and not as a gain.
# So each direction on such a cycle is taken to cost this much more, relatively.
SURCHARGE_BITS = 50
_LEAST_DEGREE = 8
_NO_ARCS = np.arange(0)


class RealCostSolver:
    """Optimises the flow of a `CostScaling`, and finds the least prices, from 0, that prove it."""

    def __init__(
        self, scaling: CostScaling, cost: np.ndarray, surcharged: np.ndarray = _NO_ARCS
    ) -> None:
        self.scaling, self.network = scaling, scaling.network
        self.cost, self.surcharged = cost, surcharged
        self._price, self._bits = np.zeros(len(scaling.excess), np.int64), 0

    def solve(self, start: np.ndarray | None = None, epsilon: float = 0.0) -> np.ndarray:
        """`start` are prices that are thought to be within `epsilon` of the optimal ones."""
        network, whole = self.network, all_integral(self.cost)
        real = self.cost.astype(np.float64)
        largest = float(max(real.max(initial=0), -real.min(initial=0)))
        bits = self._bits = self.scaling.cost_bits - math.frexp(largest)[1]
        cost, grid_cost = np.empty(len(network.head)), np.empty(len(network.head), np.int64)
        _spread_costs(network, real, cost)
        cost[self.surcharged] += np.ldexp(np.abs(cost[self.surcharged]), -SURCHARGE_BITS)
        _put_on_grid(cost, 2.0 ** (bits // 2), 2.0 ** (bits - bits // 2), grid_cost)
        price = self._price = np.zeros_like(self._price)
        # About the step between the costs of one node's arcs. A price war raises it.
        sample = np.abs(grid_cost[:: 1 + len(cost) // 4096])
        degree = max(_LEAST_DEGREE, len(real) // max(1, len(price)))
        first_epsilon = int(sample.mean()) // degree if len(sample) else 1
        if start is not None and np.ptp(start) <= largest * len(start):
            price[:] = np.ldexp(start - start.min(), bits)
            first_epsilon = min(first_epsilon, int(np.ldexp(min(epsilon, largest), bits)))
        grain = 1 << bits if whole and bits >= 0 else 0
        left = self.scaling.run(grid_cost, price, first_epsilon, grain)
        _reduce(network, grid_cost, price, left)
        paths = dijkstra(network, grid_cost, price.copy(), np.arange(len(price)))
        least = np.zeros(len(price))
        prices_along(network, cost, paths, least)
        return least

    def solve_exactly(self, cost: np.ndarray) -> np.ndarray:
        """Go on from `solve` to the very optimum, with `cost` and the prices exact."""
        network, scaling, tail = self.network, self.scaling, self.network.tails()
        cost = network.spread(cost, -cost)
        cost[self.surcharged] += np.abs(cost[self.surcharged]) >> SURCHARGE_BITS
        bits_used = int(np.bitwise_or.reduce(cost, initial=0))
        # Finer than any float, so that even the finest grain can be shared among all nodes.
        cost, grain = cost << 128, (bits_used & -bits_used) << 128
        price = self._price.astype(object) << max(0, POINT + 128 - self._bits)
        most = 1 << scaling.cost_bits
        while True:
            reduced = cost - price[tail] + price[network.head]
            violation = -min(0, reduced[network.residual > 0].min(initial=0))
            if violation * len(price) < grain or not violation:
                return self._least_exact_prices(cost, price, reduced + violation) >> 128
            # A direction dearer than nodes x violation stays unused, so its cost may be clipped.
            shift = max(0, (8 * len(price) * violation).bit_length() - scaling.cost_bits)
            grid_cost = np.clip(-(-reduced >> shift), -most, most).astype(np.int64)
            change = np.zeros(len(price), np.int64)
            scaling.run(grid_cost, change, violation >> shift + 3, 0)
            price = price + (change.astype(object) << shift)

    def _least_exact_prices(
        self, cost: np.ndarray, price: np.ndarray, length: np.ndarray
    ) -> np.ndarray:
        """What `dijkstra` and `prices_along` do, for integers of any size."""
        start, head = self.network.start.tolist(), self.network.head.tolist()
        usable = (self.network.residual > 0).tolist()
        distance, least = price.tolist(), np.zeros(len(price), object)
        heap = sorted(zip(distance, range(len(price)), strict=True))
        while heap:
            reach, here = heapq.heappop(heap)
            for direction in range(start[here], start[here + 1]) if reach == distance[here] else ():
                there = head[direction]
                if usable[direction] and reach + length[direction] < distance[there]:
                    distance[there] = reach + length[direction]
                    least[there] = least[here] - cost[direction]
                    heapq.heappush(heap, (distance[there], there))
        return least


@kernel
def _spread_costs(network: ResidualNetwork, of_arcs: np.ndarray, of_directions: np.ndarray) -> None:
    for arc, direction in enumerate(network.forward):
        of_directions[direction] = of_arcs[arc]
        of_directions[network.reverse[direction]] = -of_arcs[arc]


@kernel
def _put_on_grid(cost: np.ndarray, scale: float, more_scale: float, grid_cost: np.ndarray) -> None:
    """Rounding up makes no cycle cheaper. The scale comes in two parts, as it may overflow."""
    for direction in range(len(cost)):
        grid_cost[direction] = int64(np.ceil(cost[direction] * scale * more_scale))


@kernel
def _reduce(network: ResidualNetwork, cost: np.ndarray, price: np.ndarray, epsilon: int) -> None:
    """Turn costs into lengths that are not negative wherever there is room."""
    for node in range(len(price)):
        for direction in range(network.start[node], network.start[node + 1]):
            cost[direction] += epsilon - price[node] + price[network.head[direction]]

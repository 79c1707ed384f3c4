"""Takes real costs to the integers that epsilon-scaling works on, and its prices back.

One grid serves nearly all problems. Where costs span too many digits for it, the reduced costs
become the new costs, in exact arithmetic, and scaling goes on at a finer grid.
"""

from __future__ import annotations

import heapq
import math

import numpy as np

from mpi_backend.exact import POINT, all_whole
from mpi_backend.flow.min_cost.scaling import Scaling
from mpi_backend.flow.paths import dijkstra, prices_along

# Round a cycle without limits, costs such as 0.3 - 0.1 - 0.2 must count as zero and not as a gain.
# So each direction on such a cycle is taken to cost this much more, relatively.
SURCHARGE_BITS = 50


class Pricing:
    """Optimises the flow of a `Scaling`, and finds the least prices, from 0, that prove it."""

    def __init__(self, scaling: Scaling, cost: np.ndarray, surcharged: np.ndarray) -> None:
        self.scaling, self.network = scaling, scaling.network
        self.cost, self.surcharged = cost, surcharged
        self._price, self._bits = np.zeros(len(scaling.excess), np.int64), 0

    def on_one_grid(self, start: np.ndarray | None = None, epsilon: float = 0.0) -> np.ndarray:
        """`start` are prices that are thought to be within `epsilon` of the optimal ones."""
        network, whole = self.network, all_whole(self.cost)
        cost = network.spread(1.0 * self.cost, -1.0 * self.cost)
        cost[self.surcharged] += np.ldexp(np.abs(cost[self.surcharged]), -SURCHARGE_BITS)
        largest = float(np.abs(self.cost, dtype=np.float64).max(initial=0))
        bits = self._bits = self.scaling.cost_bits - math.frexp(largest)[1]
        # Rounding up in both directions makes no cycle cheaper than it is.
        grid_cost = np.ceil(np.ldexp(cost, bits)).astype(np.int64)
        price = self._price = np.zeros_like(self._price)
        first_epsilon = 1 << self.scaling.cost_bits - 4
        if start is not None and np.ptp(start) <= largest * len(start):
            price[:] = np.ldexp(start - start.min(), bits)
            first_epsilon = min(first_epsilon, int(np.ldexp(min(epsilon, largest), bits)))
        grain = 1 << bits if whole and bits >= 0 else 0
        left = self.scaling.run(grid_cost, price, first_epsilon, grain)
        tail = network.tails()
        length = grid_cost - price[tail] + price[network.head] + left
        paths = dijkstra(network, length, price.copy(), np.arange(len(price)))
        least = np.zeros(len(price))
        prices_along(network, cost, paths, least)
        return least

    def exactly(self, cost: np.ndarray) -> np.ndarray:
        """Go on from `on_one_grid` to the very optimum, with `cost` and the prices exact."""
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
            violation = -min(0, reduced[network.room > 0].min(initial=0))
            if violation * len(price) < grain or not violation:
                return self._least_exact_prices(cost, price, reduced + violation) >> 128
            # A direction dearer than nodes x violation stays unused, so its cost may be clipped.
            shift = max(0, (8 * len(price) * violation).bit_length() - scaling.cost_bits)
            grid_cost = np.clip(-(-reduced >> shift), -most, most).astype(np.int64)
            change = np.zeros(len(price), np.int64)
            if not scaling.repair(grid_cost, change):
                scaling.run(grid_cost, change, violation >> shift + 3, 0)
            price = price + (change.astype(object) << shift)

    def _least_exact_prices(
        self, cost: np.ndarray, price: np.ndarray, length: np.ndarray
    ) -> np.ndarray:
        """What `dijkstra` and `prices_along` do, for integers of any size."""
        start, head = self.network.start.tolist(), self.network.head.tolist()
        usable = (self.network.room > 0).tolist()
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

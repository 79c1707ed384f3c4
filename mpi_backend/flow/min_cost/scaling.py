"""Epsilon-scaling on integer costs."""

from __future__ import annotations

import numpy as np

from mpi_backend.flow.feasibility import balance
from mpi_backend.flow.min_cost import kernels
from mpi_backend.flow.min_cost.circulation import remove_laps
from mpi_backend.flow.min_cost.correction import correct_prices
from mpi_backend.flow.min_cost.kernels import RISES_SINCE_UPDATE, Nodes
from mpi_backend.flow.min_cost.pivots import pivot_to_optimum
from mpi_backend.flow.network import BOUNDLESS, ResidualNetwork
from mpi_backend.flow.thin import is_thin
from mpi_backend.monitor import Monitor
from mpi_backend.solution import TooWide

_HIGHEST_PRICE = 2**62
_SHRINK_BITS = 4
_RISES_PER_NODE_BETWEEN_UPDATES = 2
_RISES_PER_NODE_IN_A_WAR = 24
# A price rise takes this much of the pivots' work for each of the node's directions.
_WORK_PER_RISE = 8
# Rises a node in a usual phase. Planting a basis costs a third of that.
_USUAL_PHASE = 9
_FEW_NODES = 5000
# And in all the phases on a thin network.
_RISES_IF_THIN = 400


class NegativeCycle(Exception):
    """Directions without a limit whose costs add up to less than zero."""

    def __init__(self, directions: list[int]) -> None:
        self.directions = directions


class CostScaling:
    """Moves a feasible excess at least cost. Epsilon is always a power of two."""

    def __init__(self, network: ResidualNetwork, excess: np.ndarray, monitor: Monitor) -> None:
        self.network, self.excess, self.monitor = network, excess, monitor
        # Prices can drift by a few times nodes x cost, and that has to fit in int64.
        self.cost_bits = 58 - len(excess).bit_length()
        self.relabels = self.pivots = 0
        self.feasible_room: np.ndarray | None = None
        self._unlimited = np.flatnonzero(network.residual >= BOUNDLESS)

    def run(self, cost: np.ndarray, price: np.ndarray, epsilon: int, grain: int) -> int:
        """Return the epsilon that `price` ends within. Costs are multiples of `grain`."""
        ahead = _RISES_IF_THIN * len(price) * is_thin(self.network)
        if (ahead or not self.excess.any()) and self._finish(cost, price, ahead):
            return 0
        nodes, first = kernels.nodes_of(price, self.excess), True
        epsilon = 1 << max(0, epsilon.bit_length() - 1)
        while True:
            rises = self.relabels
            self._open_phase(cost, nodes, epsilon)
            if not (epsilon := self._relax(cost, nodes, epsilon, first=first)):
                return 0
            self._keep_flow()
            rises = self.relabels - rises
            # A quick first phase leaves a large network far from its optimum.
            far = first and rises < _USUAL_PHASE * len(price) and len(price) > _FEW_NODES
            if not far and self._finish(cost, price, rises):
                return 0
            if epsilon == 1 or epsilon * len(price) < grain:
                return epsilon
            epsilon, first = max(1, epsilon >> _SHRINK_BITS), False

    def _finish(self, cost: np.ndarray, price: np.ndarray, rises: int) -> bool:
        """Pivot to the optimum if that is quicker than so many rises; if not, nothing changes."""
        trial, sweeps = self._feasible_copy(), max(rises / max(1, len(price)), _USUAL_PHASE)
        worth = _WORK_PER_RISE * sweeps * (len(cost) + len(price))
        done, pivots = pivot_to_optimum(trial, cost, price, self.monitor, worth)
        self.pivots += pivots
        if done:
            self._adopt(trial)
        return done

    def _cancel_cycles(self, cost: np.ndarray, price: np.ndarray, sweeps: int) -> bool:
        """The same by Bellman-Ford's method, which is quicker where cycles are many but short."""
        trial, raised = self._feasible_copy(), price.copy()
        work = sweeps * (len(cost) + 4 * len(price))
        if done := correct_prices(trial, cost, raised, self.monitor, work, cancel=True)[0]:
            price[:] = raised
            self._adopt(trial)
        return done

    def _feasible_copy(self) -> ResidualNetwork:
        trial = self.network._replace(residual=self.network.residual.copy())
        if self.excess.any():
            balance(trial, self.excess.copy(), self.monitor)
        return trial

    def _adopt(self, trial: ResidualNetwork) -> None:
        self.network.residual[:], self.excess[:] = trial.residual, 0
        self._keep_flow()

    def _keep_flow(self) -> None:
        remove_laps(self.network, self._unlimited, self.monitor)
        self.feasible_room = self.network.residual.copy()

    def _open_phase(self, cost: np.ndarray, nodes: Nodes, epsilon: int) -> None:
        network = self.network
        # A direction without a limit cannot be filled, so prices must make it unattractive.
        if len(self._unlimited):
            _, cycle = correct_prices(
                network, cost, nodes.price, self.monitor, least_room=BOUNDLESS
            )
            if cycle:
                raise NegativeCycle(cycle)
        kernels.saturate(network, cost, nodes)

    def _relax(self, cost: np.ndarray, nodes: Nodes, epsilon: int, *, first: bool) -> int:
        """Move all excess. Returns the epsilon that it took, which is 0 at the optimum."""
        network, count = self.network, len(nodes.price)
        kernels.line_up(network, nodes, 0, count)
        between_updates = _RISES_PER_NODE_BETWEEN_UPDATES * count + 256
        war = _RISES_PER_NODE_IN_A_WAR * count + 1024
        rises, next_raise, next_finish = 0, war, 2 * war
        while nodes.active.waiting:
            self.monitor.iterations += 1
            self.monitor.check()
            if nodes.state[RISES_SINCE_UPDATE] >= between_updates:
                kernels.update_prices(network, cost, nodes, epsilon)
            most = min(between_updates, 2**24 * count // len(cost) + 1)
            made = kernels.relax(network, cost, nodes, epsilon, (0, count), most)
            rises, self.relabels = rises + made, self.relabels + made
            # Only excess that has overflowed finds no deficit, and drives prices this far.
            if nodes.price.max() > _HIGHEST_PRICE:
                raise TooWide
            # The first epsilon is a guess, and may be too low.
            if first and rises > next_raise:
                epsilon, next_raise = min(8 * epsilon, 1 << self.cost_bits - 3), rises + war
            # In long thin parts excess sloshes to and fro, when only short cycles are left.
            if rises > next_finish:
                if self._cancel_cycles(cost, nodes.price, rises // count):
                    return 0
                next_finish *= 8
        return epsilon

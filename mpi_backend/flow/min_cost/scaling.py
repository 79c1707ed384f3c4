"""Epsilon-scaling on integer costs."""

from __future__ import annotations

import numpy as np

from mpi_backend.flow.min_cost import kernels
from mpi_backend.flow.min_cost.kernels import RISES, RISES_SINCE_UPDATE, WAITING, Nodes
from mpi_backend.flow.network import BOUNDLESS, Network
from mpi_backend.flow.paths import correct_prices
from mpi_backend.monitor import Monitor
from mpi_backend.team import Team

_SHRINK_BITS = 3
_RISES_PER_NODE_BETWEEN_UPDATES = 2
_RISES_PER_NODE_IN_A_WAR = 24
_SWEEPS_FOR_REPAIR = 12
# Sharing out nodes pays only while many of them have excess.
_LEAST_SHARED_NODES = 64
_MOST_SHARED_ROUNDS = 2


class NegativeCycle(Exception):
    """Directions without a limit whose costs add up to less than zero."""

    def __init__(self, directions: list[int]) -> None:
        self.directions = directions


class Scaling:
    """Moves a feasible excess at least cost. Epsilon is always a power of two."""

    def __init__(self, network: Network, excess: np.ndarray, team: Team, monitor: Monitor) -> None:
        self.network, self.excess, self.team, self.monitor = network, excess, team, monitor
        # Prices can drift by a few times nodes x cost, and that has to fit in int64.
        self.cost_bits = 58 - len(excess).bit_length()
        self.rises = 0
        self.feasible_room: np.ndarray | None = None
        self._has_boundless = bool((network.room >= BOUNDLESS).any())

    def run(self, cost: np.ndarray, price: np.ndarray, epsilon: int, grain: int) -> int:
        """Return the epsilon that `price` ends within. Costs are multiples of `grain`."""
        nodes = kernels.nodes_of(price, self.excess)
        epsilon, before = 1 << max(0, epsilon.bit_length() - 1), None
        while True:
            epsilon = self._phase(cost, nodes, epsilon, first=before is None)
            room = self.feasible_room = self.network.room.copy()
            quiet = before is not None and np.count_nonzero(room != before) < len(price) / 16 + 8
            if (quiet or epsilon < grain) and self.repair(cost, price):
                return 0
            if epsilon == 1 or epsilon * len(price) < grain:
                return epsilon
            epsilon, before = max(1, epsilon >> _SHRINK_BITS), room

    def repair(self, cost: np.ndarray, price: np.ndarray) -> bool:
        """Try for exact duals, which exist only if the flow is optimal."""
        trial = price.copy()
        work = _SWEEPS_FOR_REPAIR * (len(cost) + 4 * len(price))
        if settled := correct_prices(self.network, cost, trial, self.monitor, most_work=work)[0]:
            price[:] = trial
        return settled

    def _phase(self, cost: np.ndarray, nodes: Nodes, epsilon: int, *, first: bool) -> int:
        network, count = self.network, len(nodes.price)
        # A direction without a limit cannot be filled, so prices must make it unattractive.
        if self._has_boundless:
            _, cycle = correct_prices(
                network, cost, nodes.price, self.monitor, least_room=BOUNDLESS
            )
            if cycle:
                raise NegativeCycle(cycle)
        kernels.saturate(network, cost, nodes, 0)
        for _ in range(_MOST_SHARED_ROUNDS if self.team.size > 1 else 0):
            if np.count_nonzero(nodes.excess > 0) >= _LEAST_SHARED_NODES:
                self._shared_round(cost, nodes, epsilon)
        kernels.line_up(network, nodes, 0, count)
        nodes.state[RISES] = 0
        between_updates = _RISES_PER_NODE_BETWEEN_UPDATES * count + 256
        while nodes.state[WAITING]:
            self.monitor.iterations += 1
            self.monitor.check()
            if nodes.state[RISES_SINCE_UPDATE] >= between_updates:
                kernels.update_prices(network, cost, nodes, epsilon)
            rises = min(between_updates, 2**24 * count // len(cost) + 1)
            kernels.relax(network, cost, nodes, epsilon, (0, count), rises)
            # The first epsilon is a guess, and may be too low.
            if first and nodes.state[RISES] > _RISES_PER_NODE_IN_A_WAR * count + 1024:
                self.rises += int(nodes.state[RISES])
                epsilon, nodes.state[RISES] = min(8 * epsilon, 1 << self.cost_bits - 3), 0
        self.rises += int(nodes.state[RISES])
        return epsilon

    def _shared_round(self, cost: np.ndarray, nodes: Nodes, epsilon: int) -> None:
        """Each member relaxes its own nodes, and then all take in the others' changes."""
        network, team = self.network, self.team
        first, last = team.partition(network.start.astype(np.int64))[team.rank :][:2].tolist()
        room, excess = network.room.copy(), nodes.excess.copy()
        kernels.line_up(network, nodes, first, last)
        kernels.relax(network, cost, nodes, epsilon, (first, last), (last - first) // 2 + 1)
        nodes.price[:] = team.concatenate(nodes.price[first:last])
        for now, before in ((network.room, room), (nodes.excess, excess)):
            changed = np.flatnonzero(now != before)
            changes = team.gather(np.column_stack((changed, now[changed] - before[changed])))
            for member, change in enumerate(changes):
                if member != team.rank:
                    now[change[:, 0]] += change[:, 1]
        # A push towards a node whose price rose meanwhile is sent back.
        kernels.saturate(network, cost, nodes, 0)

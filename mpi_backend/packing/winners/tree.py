"""Branch and bound (Land and Doig, 1960), best bound first with dives.

A dive accepts the branching bid until its node is pruned; the next starts from the open node with
the best bound. Invariant: an allocation that beats the incumbent is below an open node, or earns no
more than the largest bound pruned. The number of nodes is exponential at worst.
"""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.jit import helper, kernel
from mpi_backend.packing import gaps, tuning
from mpi_backend.packing.matrix import BidMatrix, bundles_of
from mpi_backend.packing.winners.branching import (
    INCUMBENT,
    LOST,
    NodeScratch,
    SearchState,
    evaluate,
    fix_winner,
    prunes,
)
from mpi_backend.packing.winners.rounding import revenue
from mpi_backend.team import Team


class SearchTree:
    """The best `winners` that are known, and the `count` open nodes that might hold better ones."""

    def __init__(self, matrix: BidMatrix, penalty: float, relative_penalty: np.ndarray) -> None:
        width = len(matrix.price) + len(matrix.must_sell)
        self.winners = np.zeros(len(matrix.price), bool)
        self.state = SearchState(
            matrix,
            bundles_of(matrix),
            penalty,
            relative_penalty,
            gcd=gaps.price_gcd(matrix.price),
            least_revenue=float(np.minimum(matrix.price, 0).sum()) * (1 + tuning.ROUNDING),
            allowed_gap=0.0,
            winners=self.winners,
            values=np.full(2, -math.inf),
        )
        self.count = self.explored = 0
        self._nodes, self._bounds = np.empty((0, width), np.float32), np.empty(0)
        self._best_first = min(tuning.OPEN_NODES, tuning.OPEN_BYTES // (4 * width))
        self._scratch = NodeScratch.of(matrix)

    @property
    def value(self) -> float:
        return float(self.state.values[INCUMBENT])

    @property
    def bound(self) -> float:
        """Over this worker's nodes, open or pruned."""
        return float(self._bounds[: self.count].max(initial=self.state.values.max()))

    def open_root(self, x: np.ndarray, prices: np.ndarray, bound: float) -> None:
        self._push(np.concatenate([x, prices / self.state.penalty])[None], np.array([bound]))

    def offer(self, winners: np.ndarray) -> None:
        """Keep these winners, which share no good, if they are the best so far."""
        if (value := revenue(self.state.matrix, self.state.bundles, winners)) > self.value:
            self.winners[:], self.state.values[INCUMBENT] = winners, value

    def explore(self, budget: float, allowed_gap: float) -> int:
        """Work on the open nodes for about `budget` edges, and return the work done."""
        self.state, work = self.state._replace(allowed_gap=float(allowed_gap)), 0
        while self.count and work < budget:
            self._reserve(self.count + 1)
            open_nodes = self._nodes, self._bounds, self.count
            self.count, explored, done = _explore(
                self.state, self._scratch, *open_nodes, self._best_first, float(budget - work)
            )
            self.explored += explored
            work += done
        return work

    def share_winners(self, team: Team, source: int) -> None:
        winners = np.zeros(len(self.winners), bool)
        winners[team.broadcast(np.flatnonzero(self.winners), source)] = True
        self.offer(winners)
        # Of equally good allocations, all workers keep the same.
        self.winners[:] = winners

    def share_nodes(self, team: Team, counts: np.ndarray) -> None:
        """Each worker without nodes gets some from one of those that have the most."""
        givers = [k for k in np.argsort(-counts, kind="stable") if counts[k] > 1]
        takers = dict(zip(givers, np.flatnonzero(counts == 0), strict=False))
        if not takers:
            return
        given = np.arange(self.count if team.rank in takers else 0)[1::2]
        messages = [np.empty(0)] * team.size
        if len(given := given[: tuning.NODES_HANDED_OVER]):
            message = np.column_stack([self._bounds[given], self._nodes[given]])
            messages[takers[team.rank]] = message.ravel()
            kept = np.delete(np.arange(self.count), given)
            self.count = 0
            self._push(self._nodes[kept], self._bounds[kept])
        received = np.concatenate(team.exchange(messages)).reshape(-1, 1 + self._nodes.shape[1])
        self._push(received[:, 1:], received[:, 0])

    def _push(self, nodes: np.ndarray, bounds: np.ndarray) -> None:
        end = self.count + len(bounds)
        self._reserve(end)
        self._nodes[self.count : end], self._bounds[self.count : end] = nodes, bounds
        self.count = end

    def _reserve(self, count: int) -> None:
        if count > len(self._bounds):
            nodes, bounds = self._nodes[: self.count], self._bounds[: self.count]
            self._nodes = np.empty((2 * count + 2, nodes.shape[1]), np.float32)
            self._bounds = np.empty(len(self._nodes))
            self._nodes[: self.count], self._bounds[: self.count] = nodes, bounds


@kernel
def _explore(
    state: SearchState,
    scratch: NodeScratch,
    nodes: np.ndarray,
    bounds: np.ndarray,
    count: int,
    best_first: int,
    budget: float,
) -> tuple[int, int, int]:
    """Work on the last node until `nodes` is empty or full; returns count, nodes done and work."""
    work = explored = 0
    while 0 < count < len(bounds) and work < budget:
        last = count - 1
        if not prunes(state, bounds[last]):
            bound, bid, cost = evaluate(state, scratch, nodes[last], bounds[last])
            work, explored = work + cost, explored + 1
            if bid >= 0:
                for k in range(nodes.shape[1]):
                    nodes[count, k] = nodes[last, k]
                bounds[last] = bounds[count] = bound
                nodes[last, bid] = LOST
                fix_winner(state.matrix.bids_on, state.bundles, nodes[count], bid)
                count += 1
                continue
        count -= 1
        if 0 < count < best_first:
            _move_best_last(nodes, bounds, count)
            work += count
    return count, explored, work


@helper
def _move_best_last(nodes: np.ndarray, bounds: np.ndarray, count: int) -> None:
    best = last = count - 1
    for k in range(last):
        if bounds[k] > bounds[best]:
            best = k
    bounds[best], bounds[last] = bounds[last], bounds[best]
    for k in range(nodes.shape[1]):
        nodes[best, k], nodes[last, k] = nodes[last, k], nodes[best, k]

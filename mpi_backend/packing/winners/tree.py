"""Branch and bound: dives from the best open node, with nodes that members can hand over."""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.jit import allocating_kernel, helper
from mpi_backend.packing import gaps
from mpi_backend.packing.market import Market, bundles_of
from mpi_backend.packing.winners.branching import (
    BEST,
    LOST,
    Arena,
    discards,
    evaluate,
    fix_winner,
)
from mpi_backend.packing.winners.rounding import revenue
from mpi_backend.team import Team

# Past either limit the search goes depth first, which adds at most one node per winner.
_OPEN_BYTES = 2**27
_OPEN_NODES = 20_000
_NODES_HANDED_OVER = 32


class Tree:
    """The best allocation of a market that is known, and the nodes that might hold a better one."""

    def __init__(self, market: Market, penalty: np.ndarray, unit: float) -> None:
        bids, goods = len(market.price), len(market.must_sell)
        winners, score = np.zeros(bids, bool), np.full(2, -math.inf)
        step = gaps.price_step(market.price)
        least = float(np.minimum(market.price, 0).sum()) * (1 + gaps.ROUNDING)
        bundles = bundles_of(market)
        self.arena = Arena(market, bundles, penalty, unit, step, 0.0, winners, score, least)
        self.count = self.explored = 0
        self._nodes, self._bounds = np.empty((4, bids + goods), np.float32), np.empty(4)
        self._best_first = min(_OPEN_NODES, _OPEN_BYTES // (4 * (bids + goods)))

    @property
    def value(self) -> float:
        return float(self.arena.score[BEST])

    @property
    def bound(self) -> float:
        """Over this member's nodes, open or discarded."""
        return float(self._bounds[: self.count].max(initial=self.arena.score.max()))

    def plant(self, x: np.ndarray, prices: np.ndarray, bound: float) -> None:
        """Open the root."""
        node = np.concatenate([x, prices / self.arena.unit])
        self._push(node[None], np.array([bound]))

    def offer(self, winners: np.ndarray) -> bool:
        """Keep these winners, which share no good, if they are the best so far."""
        value = revenue(self.arena.market, self.arena.bundles, winners)
        if better := value > self.value:
            self.arena.winners[:], self.arena.score[BEST] = winners, value
        return better

    def explore(self, budget: float, slack: float) -> int:
        """Work on the open nodes for about `budget` edges, and return the work done."""
        self.arena, work = self.arena._replace(slack=float(slack)), 0
        while self.count and work < budget:
            self._reserve(self.count + 1)
            self.count, explored, done = _explore(
                self.arena,
                self._nodes,
                self._bounds,
                self.count,
                self._best_first,
                float(budget - work),
            )
            self.explored += explored
            work += done
        return work

    def share_winners(self, team: Team, source: int) -> None:
        winners = np.zeros(len(self.arena.winners), bool)
        winners[team.broadcast(np.flatnonzero(self.arena.winners), source)] = True
        self.offer(winners)
        # Of equally good allocations, all members keep the same.
        self.arena.winners[:] = winners

    def share_nodes(self, team: Team, counts: np.ndarray) -> None:
        """Each member without nodes gets some from one of those that have the most."""
        givers = [k for k in np.argsort(-counts, kind="stable") if counts[k] > 1]
        takers = dict(zip(givers, np.flatnonzero(counts == 0), strict=False))
        if not takers:
            return
        given = np.arange(self.count if team.rank in takers else 0)[1::2][:_NODES_HANDED_OVER]
        parcels = [np.empty(0)] * team.size
        if len(given):
            parcel = np.column_stack([self._bounds[given], self._nodes[given]])
            parcels[takers[team.rank]] = parcel.ravel()
            kept = np.delete(np.arange(self.count), given)
            self.count = 0
            self._push(self._nodes[kept], self._bounds[kept])
        received = np.concatenate(team.exchange(parcels)).reshape(-1, 1 + self._nodes.shape[1])
        self._push(received[:, 1:], received[:, 0])

    def _push(self, nodes: np.ndarray, bounds: np.ndarray) -> None:
        end = self.count + len(bounds)
        self._reserve(end)
        self._nodes[self.count : end], self._bounds[self.count : end] = nodes, bounds
        self.count = end

    def _reserve(self, count: int) -> None:
        if count > len(self._bounds):
            nodes, bounds = self._nodes[: self.count], self._bounds[: self.count]
            self._nodes = np.empty((2 * count, nodes.shape[1]), np.float32)
            self._bounds = np.empty(2 * count)
            self._nodes[: self.count], self._bounds[: self.count] = nodes, bounds


@allocating_kernel
def _explore(
    arena: Arena, nodes: np.ndarray, bounds: np.ndarray, count: int, best_first: int, budget: float
) -> tuple[int, int, int]:
    """Work on the last node until `nodes` is empty or full; returns count, nodes done and work."""
    work = explored = 0
    while 0 < count < len(bounds) and work < budget:
        top = count - 1
        if discards(arena, bounds[top]):
            count -= 1
        else:
            bound, bid, cost = evaluate(arena, nodes[top], bounds[top])
            work, explored = work + cost, explored + 1
            if bid >= 0:
                for k in range(nodes.shape[1]):
                    nodes[count, k] = nodes[top, k]
                bounds[top] = bounds[count] = bound
                nodes[top, bid] = LOST
                fix_winner(arena, nodes[count], bid)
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

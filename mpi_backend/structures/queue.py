"""A first-in, first-out queue of nodes, each of which is in it at most once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper, kernel


class Ring(NamedTuple):
    nodes: np.ndarray
    queued: np.ndarray
    # The place of the first node, and how many there are.
    ends: np.ndarray

    @staticmethod
    def of_all(size: int) -> Ring:
        return Ring(np.arange(size, dtype=np.int32), np.ones(size, bool), np.array([0, size]))

    @property
    def waiting(self) -> int:
        return int(self.ends[1])

    def drain(self) -> np.ndarray:
        """Empty the queue, and return what was in it."""
        nodes = self.nodes.take(np.arange(self.ends[0], self.ends.sum()), mode="wrap")
        self.queued[nodes] = self.ends[:] = False
        return nodes

    def fill(self, nodes: np.ndarray) -> None:
        _fill(self, nodes.astype(np.int32, copy=False))


@helper
def enqueue(ring: Ring, node: int) -> None:
    if not ring.queued[node]:
        tail = ring.ends[0] + ring.ends[1]
        ring.nodes[tail if tail < len(ring.nodes) else tail - len(ring.nodes)] = node
        ring.queued[node] = True
        ring.ends[1] += 1


@kernel
def _fill(ring: Ring, nodes: np.ndarray) -> None:
    for node in nodes:
        enqueue(ring, node)


@helper
def in_line(ring: Ring, ahead: int) -> int:
    """The node so many places behind the first; some other node if the queue is shorter."""
    return ring.nodes[min(ring.ends[0] + ahead, len(ring.nodes) - 1)]


@helper
def dequeue(ring: Ring) -> int:
    node = ring.nodes[ring.ends[0]]
    ring.ends[0] = ring.ends[0] + 1 if ring.ends[0] + 1 < len(ring.nodes) else 0
    ring.ends[1] -= 1
    ring.queued[node] = False
    return node

"""A first-in, first-out queue of nodes, each of which is in it at most once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper, kernel


class Queue(NamedTuple):
    nodes: np.ndarray
    queued: np.ndarray
    # The place of the first node, and how many there are.
    ends: np.ndarray

    @staticmethod
    def of_all(size: int) -> Queue:
        return Queue(np.arange(size, dtype=np.int32), np.ones(size, bool), np.array([0, size]))

    @staticmethod
    def of(nodes: np.ndarray, size: int) -> Queue:
        """Distinct nodes, all below `size`, in the order given."""
        queue = Queue(np.zeros(size, np.int32), np.zeros(size, bool), np.array([0, len(nodes)]))
        queue.nodes[: len(nodes)], queue.queued[nodes] = nodes, True
        return queue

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

    def prepend(self, nodes: np.ndarray) -> None:
        """Put distinct nodes that are not in the queue at its front."""
        first = (self.ends[0] - len(nodes)) % len(self.nodes)
        self.nodes.put(np.arange(first, first + len(nodes)), nodes, mode="wrap")
        self.queued[nodes], self.ends[:] = True, (first, self.ends[1] + len(nodes))


@helper
def queue_length(queue: Queue) -> int:
    return queue.ends[1]


@helper
def enqueue(queue: Queue, node: int) -> None:
    if not queue.queued[node]:
        tail = queue.ends[0] + queue.ends[1]
        queue.nodes[tail if tail < len(queue.nodes) else tail - len(queue.nodes)] = node
        queue.queued[node] = True
        queue.ends[1] += 1


@kernel
def _fill(queue: Queue, nodes: np.ndarray) -> None:
    for node in nodes:
        enqueue(queue, node)


@helper
def in_line(queue: Queue, ahead: int) -> int:
    """The node so many places behind the first; some other node if the queue is shorter."""
    place = queue.ends[0] + min(ahead, len(queue.nodes) - 1)
    return queue.nodes[place if place < len(queue.nodes) else place - len(queue.nodes)]


@helper
def dequeue(queue: Queue) -> int:
    node = queue.nodes[queue.ends[0]]
    queue.ends[0] = queue.ends[0] + 1 if queue.ends[0] + 1 < len(queue.nodes) else 0
    queue.ends[1] -= 1
    queue.queued[node] = False
    return node

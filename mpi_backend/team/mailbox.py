"""The messages between single ranks, counted so that all can be drained when a solve ends."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from mpi4py import MPI

from mpi_backend.team.base import as_bytes, yield_core

# Message tags.
POST, NOTICE, SWAP = range(3)


class Mailbox:
    def __init__(self, comm: Any, wait: Callable[[Any], None]) -> None:
        self.comm, self._wait = comm, wait
        # Requests that may be open, each with its buffer.
        self.sends: list[tuple[Any, np.ndarray]] = []
        self.sent_to, self.received = np.zeros(comm.Get_size(), np.int64), 0
        # What has come and not been asked for: posts, the last notice, and each rank's swaps.
        self.posts: list[tuple[int, np.ndarray]] = []
        self.notice = (-1, 0)
        self._swaps: defaultdict[int, deque[tuple[Any, np.ndarray]]] = defaultdict(deque)

    def send(self, message: np.ndarray, ranks: list[int], tag: int) -> None:
        self.sends = [send for send in self.sends if not send[0].Test()]
        self.sends += [(self.comm.Isend(as_bytes(message), rank, tag), message) for rank in ranks]
        self.sent_to[ranks] += 1

    def receive(self) -> None:
        """A swap is not waited for, since its sender may be busy until the next round."""
        status = MPI.Status()
        while self.comm.Iprobe(status=status):
            sender, tag = status.Get_source(), status.Get_tag()
            message = np.empty(status.Get_count(MPI.BYTE), np.uint8)
            request = self.comm.Irecv(message, sender, tag)
            self.received += 1
            if tag == SWAP:
                self._swaps[sender].append((request, message))
                continue
            self._wait(request)
            if tag == POST:
                self.posts.append((sender, message.view(np.float64)))
            else:
                rounds, place = message.view(np.float64)
                self.notice = int(rounds), int(place)

    def has_swaps(self, ranks: Iterable[int]) -> bool:
        return all(self._swaps[rank] and self._swaps[rank][0][0].Test() for rank in ranks)

    def take_swap(self, rank: int) -> np.ndarray:
        return self._swaps[rank].popleft()[1]

    def drain(self) -> None:
        """Collective."""
        sent_here = np.empty_like(self.sent_to)
        self._wait(self.comm.Ialltoall(self.sent_to, sent_here))
        while self.received < sent_here.sum():
            self.receive()
            yield_core()
        for waiting in (self.sends, *self._swaps.values()):
            for request, _ in waiting:
                self._wait(request)


class PersistentSwap:
    """One message to and from each neighbour, set up once and started many times."""

    def __init__(
        self, box: Mailbox, outgoing: Mapping[int, np.ndarray], incoming: Mapping[int, np.ndarray]
    ) -> None:
        self._box, self._outgoing = box, outgoing
        self._receives = [box.comm.Recv_init(array, k, SWAP) for k, array in incoming.items()]
        self._sends = [box.comm.Send_init(array, k, SWAP) for k, array in outgoing.items()]
        self._requests, self.runs, self._is_open = self._receives + self._sends, 0, False

    def start(self) -> None:
        self.runs, self._is_open = self.runs + 1, True
        MPI.Prequest.Startall(self._requests)

    def is_over(self) -> bool:
        self._is_open = not MPI.Request.Testall(self._requests)
        return not self._is_open

    def close(self) -> None:
        box = self._box
        box.received += self.runs * len(self._receives)
        for request in self._receives:
            if self._is_open:
                box.received -= _withdraw(request)
            request.Free()
        for request, (rank, array) in zip(self._sends, self._outgoing.items(), strict=True):
            box.sent_to[rank] += self.runs
            if request.Test():
                request.Free()
            else:
                box.sends.append((request, array))


def _withdraw(receive: MPI.Prequest) -> bool:
    """Whether it was cancelled before its message came."""
    status = MPI.Status()
    if receive.Test():
        return False
    receive.Cancel()
    receive.Wait(status)
    return status.Is_cancelled()

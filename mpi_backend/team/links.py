"""Sums over the copies of shared entries, for ranks that repeat them in every iteration.

The messages are set up once, as persistent requests. So a round costs a few calls whatever the
number of neighbours, and only neighbours wait for each other.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import cast

import numpy as np
from mpi4py import MPI

from mpi_backend.team.ghosts import EXPORTS, GHOSTS, Ghosts
from mpi_backend.team.ranks import _POST, _SWAP, RankTeam


@contextmanager
def repeated_sums(ghosts: Ghosts, array: np.ndarray) -> Iterator[Callable[[], None]]:
    """Collective: a quicker `ghosts.combine(array)`. Use the team for nothing else meanwhile."""
    team, exports, neighbours = cast(RankTeam, ghosts.team), ghosts.exports, ghosts.neighbours
    if ghosts.most_neighbours == 1:
        shared = array[ghosts.owned - len(exports) : ghosts.length]
        inbox = np.empty_like(shared)
        rounds = [_Round(team, dict.fromkeys(neighbours, shared), dict.fromkeys(neighbours, inbox))]
        pairs = ghosts.paired_with(array, inbox)

        def add_up() -> None:
            rounds[0].run()
            for ours, theirs in pairs:
                ours += theirs
    else:
        inbox = np.empty(len(exports), array.dtype)
        copies = {k: array[ghosts.owned :][ghosts.parts[GHOSTS][k]] for k in neighbours}
        terms = {k: inbox[ghosts.parts[EXPORTS][k]] for k in neighbours}
        rounds = [_Round(team, copies, terms), _Round(team, terms, copies)]

        def add_up() -> None:
            rounds[0].run()
            np.add.at(array, exports, inbox)
            array.take(exports, out=inbox, mode="wrap")
            rounds[1].run()

    try:
        # A rank that still waits for a swap would take these messages for a part of it.
        team.wait_for_all()
        yield add_up
    finally:
        for each in rounds:
            each.close()


class _Round:
    """One message to and from each neighbour, counted so that the team can drain them."""

    def __init__(
        self, team: RankTeam, outgoing: dict[int, np.ndarray], incoming: dict[int, np.ndarray]
    ) -> None:
        self._team, self._outgoing, comm = team, outgoing, team._comm
        self._receives = [comm.Recv_init(array, k, _SWAP) for k, array in incoming.items()]
        self._sends = [comm.Send_init(array, k, _SWAP) for k, array in outgoing.items()]
        self._requests, self._runs, self._is_open = self._receives + self._sends, 0, False

    def run(self) -> None:
        self._runs, self._is_open = self._runs + 1, True
        MPI.Prequest.Startall(self._requests)
        self._team._wait_until(self._is_over)
        self._is_open = False

    def _is_over(self) -> bool:
        if MPI.Request.Testall(self._requests):
            return True
        # A rank that fails says so in a post.
        if self._team._comm.Iprobe(tag=_POST):
            self._team.poll(in_step=False)
        return False

    def close(self) -> None:
        team, runs = self._team, self._runs
        team.rounds, team.messages = team.rounds + runs, team.messages + runs * len(self._sends)
        team._received += runs * len(self._receives)
        for request in self._receives:
            if self._is_open:
                team._received -= _withdraw(request)
            request.Free()
        for request, (rank, array) in zip(self._sends, self._outgoing.items(), strict=True):
            team._sent_to[rank] += runs
            team.bytes_sent += runs * array.nbytes
            if request.Test():
                request.Free()
            else:
                team._sends.append((request, array))


def _withdraw(receive: MPI.Prequest) -> bool:
    """Whether it was cancelled before its message came."""
    status = MPI.Status()
    if receive.Test():
        return False
    receive.Cancel()
    receive.Wait(status)
    return status.Is_cancelled()

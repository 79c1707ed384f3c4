"""Messages among workers who never wait for each other, and sound detection of their end."""

from __future__ import annotations

import numpy as np

from mpi_backend.team.base import Team

_DATA, _IDLE = 0, 1


class Mailbox:
    """Termination detection by counting messages, which may come late and in any order.

    A worker with nothing to do announces how many messages it has had from each worker, itself
    included. Only a message can give it work again. So when the latest announcements of all agree,
    each worker had received, while idle, all that the others had sent, and the work is over.
    """

    def __init__(self, team: Team, session: int) -> None:
        self._team, self._session = team, session
        self._counts = np.zeros(team.size)
        self._announced = np.full((team.size, team.size), -1.0)

    def send(self, data: np.ndarray) -> None:
        self._counts[self._team.rank] += 1
        self._team.post(np.append([self._session, _DATA], data))

    def receive(self) -> list[tuple[int, np.ndarray]]:
        """Each message that has come, after its sender."""
        arrived = []
        for sender, message in self._team.poll():
            # An announcement may outlive its session.
            if message[0] != self._session:
                continue
            if message[1] == _DATA:
                self._counts[sender] += 1
                arrived.append((sender, message[2:]))
            else:
                np.maximum(self._announced[sender], message[2:], out=self._announced[sender])
        return arrived

    def rest(self) -> bool:
        """Announce that this worker has nothing to do; True once that is so for all, for good."""
        own = self._announced[self._team.rank]
        if (own != self._counts).any():
            own[:] = self._counts
            self._team.post(np.append([self._session, _IDLE], own))
        return bool((self._announced == own).all())

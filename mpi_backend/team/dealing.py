"""Independent jobs, dealt out to ranks. A rank that runs out takes over jobs that have not begun.

Each rank announces the job that it starts. Announcements can cross, and then a job is done twice.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from mpi_backend.team.base import Team
from mpi_backend.team.transfer import gather_values

# Announced in place of a job.
_STOP = -1


class Dealer:
    """For a team with one thread a rank. Every rank must iterate to the end, and then `collect`."""

    def __init__(self, jobs: int, team: Team) -> None:
        self._team, self._taken, self.stopped = team, np.zeros(jobs, bool), False
        self._posted = self._heard = 0
        # Its own jobs from the front, and then the others' from the back, the next rank's first.
        hands = [range((team.rank + k) % team.size, jobs, team.size) for k in range(team.size)]
        self._order = [*hands[0], *(job for hand in hands[1:] for job in reversed(hand))]

    def __iter__(self) -> Iterator[int]:
        for job in self._order:
            if not (self.has_stopped() or self._taken[job]):
                self._taken[job] = True
                self._announce(job)
                yield job

    @property
    def left(self) -> int:
        """The number of jobs that have not begun."""
        return int(np.count_nonzero(~self._taken))

    def stop(self) -> None:
        """No rank starts a further job."""
        self.stopped = True
        self._announce(_STOP)

    def has_stopped(self) -> bool:
        """Takes in the others' announcements, so it may be called during a job."""
        for _, (job,) in self._team.poll(in_step=False):
            self._heard += 1
            self.stopped |= job == _STOP
            self._taken[int(job)] |= job != _STOP
        return self.stopped

    def collect(self, found: dict[int, Any]) -> list[Any]:
        """Collective: each job's result, from the first rank that has one; else None."""
        results: dict[int, Any] = {}
        for theirs in reversed(gather_values(found, self._team)):
            results |= theirs
        # A later step must not take an announcement for a message of its own.
        due = self._team.sum(self._posted) - self._posted
        while self._heard < due:
            self.has_stopped()
        return [results.get(job) for job in range(len(self._taken))]

    def _announce(self, job: int) -> None:
        self._posted += 1
        self._team.post(np.array([job], float))

"""Independent jobs, dealt out to ranks. A rank that runs out takes over jobs that have not begun.

Each rank announces the job that it starts. Announcements can cross, and then a job is done twice.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mpi_backend.team.base import Team

# Announced in place of a job.
_STOP = -1


class Dealer:
    """For a team with one thread a rank. Every rank must iterate to the end, and then `collect`."""

    def __init__(self, jobs: int, team: Team) -> None:
        self._team, self._taken, self.stopped = team, np.zeros(jobs, bool), False
        # Its own jobs from the front, and then the others' from the back, the next rank's first.
        hands = [range((team.rank + k) % team.size, jobs, team.size) for k in range(team.size)]
        self._order = [*hands[0], *(job for hand in hands[1:] for job in reversed(hand))]

    def __iter__(self) -> Iterator[int]:
        for job in self._order:
            if not self._taken[job]:
                self._listen()
            if not (self._taken[job] or self.stopped):
                self._taken[job] = True
                self._team.post(np.array([job], float))
                yield job

    @property
    def left(self) -> int:
        """The number of jobs that have not begun."""
        return int(np.count_nonzero(~self._taken))

    def stop(self) -> None:
        """No rank starts a further job."""
        self.stopped = True
        self._team.post(np.array([_STOP], float))

    def collect(self, results: np.ndarray, done: np.ndarray) -> np.ndarray:
        """Collective: each job's row of `results`, from the first rank that has `done` it."""
        jobs, rows = (self._team.concatenate(a) for a in (np.flatnonzero(done), results[done]))
        results = results.copy()
        results[jobs[::-1]] = rows[::-1]
        return results

    def _listen(self) -> None:
        for _, (job,) in self._team.poll():
            self.stopped |= job == _STOP
            self._taken[int(job)] |= job != _STOP

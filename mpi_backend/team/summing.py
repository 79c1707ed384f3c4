"""Sums over the workers from inside a kernel, where an exchange through Python takes too long."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper, kernel
from mpi_backend.jit.atomics import APART, observe, publish
from mpi_backend.team.ghosts import Ghosts

# Reads, for some tens of microseconds. After that another worker may be waiting for this core.
_SPINS = 50_000
_GIVING, _ADDING, _TAKING = range(3)


class SharedSums(NamedTuple):
    """A place in shared memory for every ghost, beside the others of the same owner."""

    terms: np.ndarray
    stages: np.ndarray  # per worker: how many it has passed
    rank: int
    start: np.ndarray  # per owner: where its ghosts begin in this worker's array
    place: np.ndarray  # per owner: where they begin in `terms`
    exports: np.ndarray  # the entries that others have ghosts of
    inbox: int  # where those begin in `terms`
    is_paired: bool  # whether `exports` is a range

    @staticmethod
    def of(ghosts: Ghosts, dtype: type) -> SharedSums | None:
        """Collective. None unless the workers share memory."""
        team, rank = ghosts.team, ghosts.team.rank
        if (stages := team.shared((team.size, APART), np.int64)) is None:
            return None
        starts = team.concatenate(ghosts.export_start[None])
        inbox = np.cumsum([0, *starts[:, -1]])
        if (terms := team.shared((int(inbox[-1]),), dtype)) is None:
            return None
        exports = ghosts.exports.astype(np.uint32)
        layout = ghosts.start, inbox[:-1] + starts[:, rank], exports, int(inbox[rank])
        return SharedSums(terms, stages, rank, *layout, ghosts.most_neighbours == 1)


@kernel
def all_reached(counters: np.ndarray, count: int) -> bool:
    """Spin for a while, without the GIL, until each worker's counter is at least `count`."""
    worker = 0
    for _ in range(_SPINS):
        if observe(counters, worker * APART) >= count:
            worker += 1
            if worker == len(counters):
                return True
    return False


@helper
def sum_under_way(sums: SharedSums) -> bool:
    return sums.stages[sums.rank, 0] % 3 != _GIVING


@kernel
def add_up(sums: SharedSums, array: np.ndarray) -> bool:
    """`Ghosts.combine` by addition. False if kept waiting: then call it again."""
    while True:
        stage = sums.stages[sums.rank, 0]
        if stage % 3 != _GIVING and not all_reached(sums.stages, stage):
            return False
        if stage % 3 == _ADDING:
            _add_exports(sums, array)
        else:
            for owner in range(len(sums.place)):
                ghosts = array[sums.start[owner] : sums.start[owner + 1]]
                terms = sums.terms[sums.place[owner] : sums.place[owner] + len(ghosts)]
                source, target = (ghosts, terms) if stage % 3 == _GIVING else (terms, ghosts)
                for k in range(len(source)):
                    target[k] = source[k]
        publish(sums.stages, sums.rank * APART, stage + 1)
        if stage % 3 == _TAKING:
            return True


@helper
def _add_exports(sums: SharedSums, array: np.ndarray) -> None:
    """Add the others' terms to this worker's entries, and leave the sums in their place."""
    exports = sums.exports
    terms = sums.terms[sums.inbox : sums.inbox + len(exports)]
    if sums.is_paired:
        shared = array[sums.start[0] - len(exports) : sums.start[0]]
        for k in range(len(terms)):
            terms[k] = shared[k] = shared[k] + terms[k]
    else:
        add_and_take(array, exports, terms, terms)


@kernel
def add_and_take(
    array: np.ndarray, entries: np.ndarray, terms: np.ndarray, sums: np.ndarray
) -> None:
    """Add `terms` to these entries, and then copy the entries to `sums`. Either may be empty."""
    for k in range(len(terms)):
        array[entries[k]] += terms[k]
    for k in range(len(sums)):
        sums[k] = array[entries[k]]

"""Sums over the workers from inside a kernel, where an exchange through Python takes too long."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper, kernel
from mpi_backend.jit.atomics import APART, observe, publish
from mpi_backend.team.base import Team

# Reads, for some tens of microseconds. After that another worker may be waiting for this core.
_SPINS = 50_000
_GIVING, _ADDING, _TAKING = range(3)


class SharedSums(NamedTuple):
    """In shared memory: a row of terms for each worker, a row of sums, and the stages passed."""

    terms: np.ndarray
    stages: np.ndarray
    rank: int

    @staticmethod
    def of(team: Team, length: int, dtype: type) -> SharedSums | None:
        """Collective: space for sums of `length` numbers, if the workers share memory."""
        terms = team.shared((team.size + 1, length), dtype)
        stages = team.shared((team.size, APART), np.int64)
        return None if terms is None or stages is None else SharedSums(terms, stages, team.rank)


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
    """`Team.add` on the array's first part. False if kept waiting: then call it again."""
    workers, totals = len(sums.stages), sums.terms[len(sums.stages)]
    while True:
        stage = sums.stages[sums.rank, 0]
        if stage % 3 == _GIVING:
            _copy(array[: len(totals)], sums.terms[sums.rank])
        elif not all_reached(sums.stages, stage):
            return False
        elif stage % 3 == _ADDING:
            first, last = len(totals) * sums.rank, len(totals) * (sums.rank + 1)
            _add_slice(sums.terms, first // workers, last // workers)
        else:
            _copy(totals, array)
        publish(sums.stages, sums.rank * APART, stage + 1)
        if stage % 3 == _TAKING:
            return True


@helper
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@helper
def _add_slice(terms: np.ndarray, first: int, last: int) -> None:
    totals = terms[len(terms) - 1, first:last]
    _copy(terms[0, first:last], totals)
    for worker in range(1, len(terms) - 1):
        part = terms[worker, first:last]
        for k in range(len(totals)):
            totals[k] += part[k]

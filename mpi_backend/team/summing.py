"""Sums over the members from inside a kernel, where an exchange through Python takes too long."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper, kernel
from mpi_backend.jit.atomics import APART, observe, publish
from mpi_backend.team.base import Team

# Some tens of microseconds, after which a member may be waiting for this one's core.
_SPINS = 50_000
_GIVING, _ADDING, _TAKING = range(3)


class Tally(NamedTuple):
    """In shared memory: a row of terms for each member, a row of sums, and the stages passed."""

    terms: np.ndarray
    stages: np.ndarray
    rank: int

    @staticmethod
    def of(team: Team, length: int, dtype: type) -> Tally | None:
        """Collective: room for sums of `length` numbers, if the members share memory."""
        terms = team.shared((team.size + 1, length), dtype)
        stages = team.shared((team.size, APART), np.int64)
        return None if terms is None or stages is None else Tally(terms, stages, team.rank)


@kernel
def all_reached(counters: np.ndarray, count: int) -> bool:
    """Spin for a while, without the GIL, until each member's counter is at least `count`."""
    member = 0
    for _ in range(_SPINS):
        if observe(counters, member * APART) >= count:
            member += 1
            if member == len(counters):
                return True
    return False


@helper
def sum_under_way(tally: Tally) -> bool:
    return tally.stages[tally.rank, 0] % 3 != _GIVING


@kernel
def add_up(tally: Tally, array: np.ndarray) -> bool:
    """`Team.add` on the array's first part. False if kept waiting: then call it again."""
    members, sums = len(tally.stages), tally.terms[len(tally.stages)]
    while True:
        stage = tally.stages[tally.rank, 0]
        if stage % 3 == _GIVING:
            _copy(array[: len(sums)], tally.terms[tally.rank])
        elif not all_reached(tally.stages, stage):
            return False
        elif stage % 3 == _ADDING:
            first, last = len(sums) * tally.rank, len(sums) * (tally.rank + 1)
            _add_slice(tally.terms, first // members, last // members)
        else:
            _copy(sums, array)
        publish(tally.stages, tally.rank * APART, stage + 1)
        if stage % 3 == _TAKING:
            return True


@helper
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@helper
def _add_slice(terms: np.ndarray, first: int, last: int) -> None:
    sums = terms[len(terms) - 1, first:last]
    _copy(terms[0, first:last], sums)
    for member in range(1, len(terms) - 1):
        part = terms[member, first:last]
        for k in range(len(sums)):
            sums[k] += part[k]

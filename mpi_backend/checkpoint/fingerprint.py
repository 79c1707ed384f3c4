"""A number that identifies a problem, however it is divided among ranks.

Each entry is hashed together with its position in the whole problem, and the hashes are added, so
the shards' sums add up to that of the whole. Stored checkpoints depend on every detail here.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.problem import Problem
from mpi_backend.team import SOLO, Team

# Entries. A block and its temporaries stay in the cache.
_BLOCK = 2**14
# Odd multipliers with mixed bits, from Steele, Lea and Flood's SplitMix generator.
_STEP, _MIX = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9)


def fingerprint(problem: Problem, shards: Team) -> str:
    """Collective among the `shards`."""
    statement, sums = problem._statement(), []
    for values, team in ((statement.divided, shards), (statement.common, SOLO)):
        for place, value in enumerate(values):
            for array in _arrays(value):
                own = np.array([_sum_of_hashes(array, offset(array.size, team))], np.uint64)
                sums += [np.uint64(place), team.concatenate(own).sum()]
    return f"{type(problem).__name__}:{_sum_of_hashes(np.array(sums).view(np.uint32), 0):016x}"


def offset(count: int, shards: Team) -> int:
    """Collective: the sum of the counts of the ranks before this one."""
    return int(shards.concatenate(np.array([count]))[: shards.rank].sum())


def _arrays(value: Any) -> Iterator[np.ndarray]:
    """Nothing for None, so that a later release may add a keyword."""
    if sparse.issparse(value):
        yield from (np.diff(value.indptr), value.indices, value.data)
    elif isinstance(value, list):
        yield from (array for part in value for array in _arrays(part))
    elif isinstance(value, str):
        yield np.array([zlib.crc32(value.encode())])
    elif value is not None:
        yield np.atleast_1d(value)


def _sum_of_hashes(array: np.ndarray, first: int) -> int:
    total, rows = 0, max(_BLOCK * len(array) // max(array.size, 1), 1)
    for start in range(0, len(array), rows):
        # Shards may hold the same numbers as integers or as floats.
        bits = (np.ascontiguousarray(array[start : start + rows], float).ravel() + 0.0).view("u8")
        bits += np.arange(first + 1, first + len(bits) + 1, dtype=np.uint64) * _STEP
        for _ in range(2):
            bits ^= bits >> np.uint64(32)
            bits *= _MIX
        total, first = total + int(bits.sum()), first + len(bits)
    return total % 2**64

"""Reads and writes of memory that other workers use at the same time.

These Python bodies are atomic among threads only, so ranks share memory only if they can compile.
"""

from __future__ import annotations

import threading

import numpy as np

from mpi_backend.jit.references import intrinsic

# Counters this many int64 apart never share a cache line, nor the line fetched along with it.
APART = 16

_exclusive = threading.Lock()


@intrinsic
def observe(counters: np.ndarray, at: int) -> int:
    """Read afresh; what the writer stored before this counter is then visible too."""
    return counters.item(at)


@intrinsic
def publish(counters: np.ndarray, at: int, value: int) -> None:
    """Write, after all earlier stores."""
    counters.flat[at] = value


@intrinsic
def claim(locks: np.ndarray, at: int, token: int) -> int:
    """Compare and swap: put `token` into a lock if that holds 0. Returns what it held."""
    with _exclusive:
        if not (held := locks.item(at)):
            locks.flat[at] = token
        return held


@intrinsic
def add_at(array: np.ndarray, at: int, amount: float) -> None:
    with _exclusive:
        array.flat[at] += amount

"""Intrinsics on numbers and indices: the Python bodies of what `lowering.py` compiles."""

from __future__ import annotations

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from mpi_backend.jit.references import intrinsic


@intrinsic
def int64(value: Any) -> Any:
    return int(value)


@intrinsic
def uint32(value: Any) -> Any:
    """An unsigned index spares compiled code the test for Python's negative ones."""
    return int(value) % 2**32


@intrinsic
def uint64(value: Any) -> Any:
    """Arithmetic on two of these wraps round."""
    return np.uint64(int(value) % 2**64)


@intrinsic
def row(lists: Any, k: int) -> np.ndarray:
    """List k of a pair (start, item). A helper has no reference counts to return a slice with."""
    start, item = lists
    return item[start[k] : start[k + 1]]


def _as_in_c(name: str) -> Callable[..., float]:
    strict, lenient = getattr(math, name), getattr(np, name)

    def function(*values: float) -> float:
        try:
            return np.float64(strict(*values))
        except (OverflowError, ValueError):
            return lenient(*map(np.float64, values))

    return function


# What `math` stands for in an interpreted kernel: it returns inf and NaN where Python's raises.
C_MATH = SimpleNamespace(
    **vars(math) | {name: _as_in_c(name) for name in ("exp", "expm1", "log", "log1p", "sqrt")}
)

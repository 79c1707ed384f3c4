"""What all problems share, and the checks that their constructors are made of."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from mpi_backend.options import Options
from mpi_backend.solution import Labels

MAX_INDEX = 2**31 - 2
# A problem with more edges than this no longer fits a core's cache.
MANY_EDGES = 2**18


class Problem:
    """Checked, read-only arrays, and optionally the user's names for what they index."""

    structure: ClassVar[str]
    # The package whose `driver` and `certificate` take this problem; imported on first use.
    _family: ClassVar[str]
    # Below this many edges a second thread costs more than it gains. None: it never gains.
    _edges_per_thread: ClassVar[int | None] = None
    _shardable: ClassVar[bool] = True

    labels: Labels = {}  # noqa: RUF012 (replaced, never changed)

    @property
    def edges(self) -> int:
        """The number of pairs, arcs or bid-good incidences."""
        raise NotImplementedError

    def _indivisible(self, options: Options) -> bool:
        """Whether further ranks, given the whole problem, could only repeat the first's work."""
        return False

    def _labelled(self, **labels: Sequence[Any]) -> Self:
        """The same problem, sharing its arrays, with names for the given roles."""
        named = copy.copy(self)
        named.labels = {**self.labels, **labels}
        return named

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with {self.edges:,} edges>"


def frozen(array: np.ndarray) -> np.ndarray:
    """A read-only view, which also gives Numba one signature whatever the user passed."""
    view = array.view()
    view.flags.writeable = False
    return view


def as_numbers(values: Any, name: str) -> np.ndarray:
    """An int64 array if the values are of an integer type, else float64; copied only if needed."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; fill them in first")
    try:
        array = np.asarray(values)
        if array.dtype == object:
            array = np.array(array.tolist())
        if array.dtype == object:
            if all(isinstance(value, int) for value in array.flat):
                raise OverflowError
            array = np.array([float(value) for value in array.flat]).reshape(array.shape)
        if array.dtype == np.uint64 and array.max(initial=0) >= 2**63:
            raise OverflowError
    except OverflowError:
        raise ValueError(f"{name} has an integer that overflows int64") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    return array.astype(np.float64 if array.dtype.kind == "f" else np.int64, copy=False)


def as_vector(
    values: Any, name: str, size: int | None = None, *, infinite: bool = False
) -> np.ndarray:
    """A frozen copy as int64 or float64, free of NaN. A scalar is repeated `size` times."""
    array = as_numbers(values, name)
    if array.ndim == 0 and size is not None:
        array = np.full(size, array)
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, not of shape {array.shape}")
    if size is not None and len(array) != size:
        raise ValueError(f"{name} has {len(array)} entries, expected {size}")
    if array.dtype.kind == "f":
        reject(np.isnan(array) if infinite else ~np.isfinite(array), array, name, "is not allowed")
    return frozen(array.copy())


def as_indices(
    values: Any, name: str, size: int | None = None, *, limit: int = MAX_INDEX
) -> np.ndarray:
    """A frozen int32 copy of whole numbers in [0, limit)."""
    array = as_vector(values, name, size)
    if array.dtype.kind == "f":
        reject(array != np.floor(array), array, name, "is not a whole number")
    limit = min(limit, MAX_INDEX)
    reject((array < 0) | (array >= limit), array, name, f"is outside 0..{limit - 1}")
    return frozen(array.astype(np.int32))


def reject(bad: np.ndarray, values: np.ndarray, name: str, why: str) -> None:
    """Raise for the first entry that `bad` marks, saying where it is."""
    if bad.any():
        where = np.unravel_index(np.argmax(bad), bad.shape)
        raise ValueError(f"{name}[{', '.join(map(str, where))}] = {values[where]} {why}")

"""What all problems share, and the checks that their constructors are made of."""

from __future__ import annotations

import copy
import inspect
import numbers
import sys
import warnings
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from mpi_backend.jit import policy
from mpi_backend.options import Options
from mpi_backend.process.collector import imported
from mpi_backend.solution import Labels, Solution

# Kernels index with int32, and add one for the end of a range.
MAX_INDEX = 2**31 - 2
# Indices beyond the edges where compaction.py leaves them out: their prices alone take 1 GiB.
MAX_UNUSED = 2**27
# Indices beyond the edges where a driver must carry them, at up to 500 bytes each.
MAX_CARRIED = 2**22
# Up to here float64 holds every integer.
MAX_EXACT = 2**53
# A problem with more edges than this no longer fits a core's cache.
MANY_EDGES = 2**18


class InputWarning(UserWarning, ValueError):
    """Input was read in a way that may not be meant. As an error, it is a `ValueError`."""


def warn(message: str) -> None:
    """Issue an `InputWarning` at the line of the user's code that led here."""
    frame: Any = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(
        ("mpi_backend", "pyomo_auction")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, level)


class Statement(NamedTuple):
    """The data by which a checkpoint knows its problem. A later release may only append."""

    common: list[Any]
    # What shards divide by rows, and this shard's length of each array of a solution that they do.
    divided: Sequence[Any] = ()
    lengths: dict[str, int] = {}  # noqa: RUF012 (never changed)


class Problem:
    """Checked, read-only arrays, and optionally the user's names for what they index."""

    structure: ClassVar[str]
    # The package whose `driver` and `certificate` take this problem; imported on first use.
    _family: ClassVar[str]
    # Below this many edges a second thread costs more than it gains. None: it never gains.
    _edges_per_thread: ClassVar[int | None] = None
    # The array of a solution that every rank holds in full even if the problem is sharded.
    _replicated: ClassVar[str] = "prices"
    # What the option `method` may ask for.
    _methods: ClassVar[tuple[str, ...]] = ("auction",)

    labels: Labels = {}  # noqa: RUF012 (replaced, never changed)
    maximize = False

    @property
    def edges(self) -> int:
        """The number of pairs, arcs or bid-good incidences."""
        raise NotImplementedError

    def _statement(self) -> Statement:
        raise NotImplementedError

    def _module(self, name: str) -> Any:
        return imported(f"{self._family}.{name}")

    def _solve(self, options: Options, team: Any, monitor: Any) -> Solution:
        """The team and the monitor stand above this module, so their types are not named."""
        solution = self._solve_in_one_call(options) if team.size == 1 else None
        return solution or self._module("driver").solve(self, options, team, monitor)

    def _solve_in_one_call(self, options: Options) -> Solution | None:
        """For a small problem, if the options ask for nothing that takes a driver."""
        module = self._one_call_module() if options.allow_one_call() else None
        return self._module(module).solve_in_one_call(self, options) if module else None

    def _one_call_module(self) -> str | None:
        """The module with a `solve_in_one_call` for this problem, which may yet return None."""
        return None

    def _verify(self, solution: Solution, team: Any) -> None:
        self._module("certificate").verify(self, solution, team)

    def _is_small(self) -> bool:
        """Whether it may start in plain Python."""
        return policy.is_small(self.edges)

    def _can_shard(self, options: Options) -> bool:
        return True

    def _useful_workers(self, options: Options, team: Any) -> int:
        """Collective: the most workers that gain by dividing it, if each is given all the data."""
        return MAX_INDEX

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
    if type(values) is np.ndarray and values.dtype in (np.float64, np.int64):
        return values
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; fill them in first")
    try:
        array = np.asarray(values.toarray() if _is_sparse_vector(values) else values)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not an array of numbers: {error}") from None
    if array.dtype == object:
        array = _from_objects(array, name)
    if array.dtype.kind == "c":
        reject(array.imag != 0, array, name, f"is complex, but {name} must hold real numbers")
        array = array.real
    if array.dtype.kind not in "biuf":
        cure = "; divide by a unit of time" if array.dtype.kind == "m" else ""
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}{cure}")
    if array.dtype.kind == "u" and array.max(initial=0) >= 2**63:
        raise ValueError(f"{name} has an integer that overflows int64")
    if array.itemsize > 8:
        beyond = np.isfinite(array) & (abs(array) > sys.float_info.max)
        reject(beyond, array, name, "overflows float64")
    return array.astype(np.float64 if array.dtype.kind == "f" else np.int64, copy=False)


def _is_sparse_vector(values: Any) -> bool:
    return hasattr(values, "toarray") and values.ndim == 1 and values.shape[0] <= MAX_CARRIED


def _from_objects(array: np.ndarray, name: str) -> np.ndarray:
    """Python's numbers, and what pandas makes of nullable or mixed columns."""
    kinds = set(map(type, array.flat))
    if array.ndim and kinds and kinds <= {list, tuple, np.ndarray}:
        return as_numbers(array.tolist(), name)
    if strangers := {kind for kind in kinds if not _is_numeric(kind)}:
        if not array.ndim:
            raise ValueError(f"{name} is not an array of numbers, but a {strangers.pop().__name__}")
        bad = np.reshape([type(value) in strangers for value in array.flat], array.shape)
        reject(bad, array, name, f"is no number, so {name} is not an array of numbers")
    try:
        if all(issubclass(kind, numbers.Integral | np.bool_) for kind in kinds):
            return np.array(list(map(int, array.flat)), np.int64).reshape(array.shape)
        floats = array.astype(np.complex128)
    except OverflowError:
        raise ValueError(f"{name} has an integer that overflows int64") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not an array of numbers: {error}") from None
    if np.isinf(floats).any():
        reject(np.isinf(floats) & (array != floats.real), array, name, "overflows float64")
    return floats if floats.imag.any() else floats.real.copy()


def _is_numeric(kind: type) -> bool:
    converts = hasattr(kind, "__float__") or hasattr(kind, "__complex__")
    return converts and not issubclass(kind, str | bytes)


def is_rounded(number: Any) -> bool:
    """Whether this is an integer that float64 cannot hold."""
    return abs(number) >= MAX_EXACT and number == int(number) != int(float(number))


def as_exact_floats(values: Any, name: str) -> np.ndarray:
    """A frozen float64 vector; an integer that it would round is refused."""
    floats = as_vector(values, name).astype(np.float64, copy=False)
    if (large := np.flatnonzero(abs(floats) >= MAX_EXACT)).size:
        given = np.asarray(values, object)
        rounded = np.zeros(len(floats), bool)
        rounded[large] = [is_rounded(number) for number in given[large]]
        reject(rounded, given, name, "has more digits than float64 holds; use a larger unit")
    return frozen(floats)


def require_in_proportion(size: int, edges: int, what: str, limit: int = MAX_CARRIED) -> None:
    """Refuse a huge index or shape before anything of its size is allocated."""
    if size > limit + edges:
        raise ValueError(
            f"{size:,} {what} for {edges:,} edges exceed the limit of {limit:,} unused ones; "
            "number them from 0 without gaps, as numpy.unique(..., return_inverse=True) does"
        )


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
    array, limit = values, min(limit, MAX_INDEX)
    # A vector of integers is spared a copy as int64.
    plain = type(array) is np.ndarray and array.dtype.kind == "i" and array.ndim == 1
    if not plain or size not in (None, len(array)):
        array = as_vector(values, name, size)
    if array.dtype.kind == "f":
        reject(array != np.floor(array), array, name, "is not a whole number")
    if len(array) and not 0 <= int(array.min()) <= int(array.max()) < limit:
        reject((array < 0) | (array >= limit), array, name, f"is outside 0..{limit - 1}")
    return frozen(array.astype(np.int32))


def reject(bad: np.ndarray, values: np.ndarray, name: str, why: str) -> None:
    """Raise for the first entry that `bad` marks, saying where it is."""
    if bad.any():
        where = np.unravel_index(np.argmax(bad), bad.shape)
        raise ValueError(f"{name}[{', '.join(map(str, where))}] = {values[where]} {why}")

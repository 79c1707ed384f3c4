"""Checks that the ranks of a collective solve start from one job, and end with one answer."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.options import Options
from mpi_backend.problem import Problem
from mpi_backend.solution import Solution
from mpi_backend.team.base import Team, TeamError, out_of_step
from mpi_backend.team.checksum import Checksum
from mpi_backend.team.transfer import broadcast_value, is_foreign_function

_SHARED_OPTIONS = ("rel_gap", "abs_gap", "sharded", "asynchronous", "seed")
# The fields that make up an answer.
_TOTALS = ("status", "objective", "bound")
_ARRAYS = ("x", "prices", "source_prices")
# A share of the largest entry: far above what CPUs round differently, and below any default gap.
_ROUNDING = 1e-9
# Bytes. Below this, CRC-32 takes a millisecond and so is not worth loading a kernel to avoid.
_LARGE_ARRAY = 2**20
# Bytes. Any other large array is summed as a matrix with rows this long.
_ROW_BYTES = 2**13


def agree_on_job(problem: Problem, options: Options, team: Team) -> Options:
    """Collective: the options to solve with. Raises unless all ranks hold the same problem.

    Of a large dense matrix it reads only the first row, and `compare_matrices` the rest.
    """
    if team.size == 1:
        return options
    settings = [getattr(options, name) for name in _SHARED_OPTIONS]
    settings = [None if value is None else float(value) for value in settings]
    absent = options.warm_start is None, options.checkpoint is None
    require_same(team, [*settings, options.method, *absent], "options")
    stated = type(problem).__name__ if options.sharded else problem
    if (matrix := _large_matrix(problem, options)) is not None:
        stated = copy.copy(problem)
        vars(stated)["cost"] = matrix.shape, matrix[0]
    require_same(team, stated, "problems")
    # Ranks repeat decisions from a warm start. It is only a hint, so rank 0's will do for all.
    start = None if options.sharded else options.warm_start
    if start and _odd_rank(team, [getattr(start, name) for name in _TOTALS + _ARRAYS]):
        return dataclasses.replace(options, warm_start=broadcast_value(start, team))
    return options


def compare_matrices(problem: Problem, options: Options, team: Team) -> None:
    """Collective: what `agree_on_job` has left. Ranks that solve together must know it first."""
    if team.size > 1 and (matrix := _large_matrix(problem, options)) is not None:
        require_same(team, matrix, "problems")


@contextlib.contextmanager
def comparing_matrices(problem: Problem, options: Options, team: Team) -> Iterator[Iterator[None]]:
    """The same at the end of the block.

    Reading one is a good part of a quick solve. A rank that solves does so with its certificate,
    and one that waits can take the steps that this yields.
    """
    matrix = _large_matrix(problem, options)
    if team.size == 1 or matrix is None:
        yield iter(())
        return
    checksum = Checksum(matrix)
    with checksum.awaited():
        yield checksum.steps()
    require_same(team, checksum.value(), "problems")


def _large_matrix(problem: Problem, options: Options) -> np.ndarray | None:
    cost = None if options.sharded else getattr(problem, "cost", None)
    is_dense = isinstance(cost, np.ndarray) and cost.ndim == 2
    return cost if cost is not None and is_dense and cost.nbytes > _LARGE_ARRAY else None


def agree_on_answer(solution: Solution, team: Team, *, only: str | None = None) -> None:
    """Collective: give all ranks rank 0's answer. Raises if more than rounding sets it apart.

    Of the arrays, ranks with shards have `only` one in common.
    """
    own = {name: getattr(solution, name) for name in _TOTALS + ((only,) if only else _ARRAYS)}
    if team.size == 1 or not _odd_rank(team, list(own.values())):
        return
    for name, first in broadcast_value(own, team, read_only=False).items():
        if odd := team.max(0 if _close(own[name], first) else team.rank):
            raise out_of_step(f"ranks 0 and {odd} ended with different values of {name}")
        setattr(solution, name, first)


def _close(ours: Any, theirs: Any) -> bool:
    if ours is None or theirs is None or isinstance(ours, str):
        return ours is theirs
    if np.shape(ours) != np.shape(theirs):
        return False
    if sparse.issparse(ours):
        largest = np.abs(ours.data).max(initial=0) * (ours.dtype.kind == "f")
        return np.abs((ours - theirs).data).max(initial=0) <= _ROUNDING * largest
    ours, theirs = np.asarray(ours), np.asarray(theirs)
    if ours.dtype.kind != "f":
        return np.array_equal(ours, theirs)
    # A total may cancel to nothing but its rounding.
    scale = np.abs(ours[np.isfinite(ours)]).max(initial=0 if ours.ndim else 1)
    return np.allclose(ours, theirs.astype(float), rtol=0, atol=_ROUNDING * scale, equal_nan=True)


def require_same(team: Team, value: Any, what: str) -> None:
    """Raise on every rank unless all hold an equal `value`."""
    if odd := _odd_rank(team, value):
        raise TeamError(
            f"ranks 0 and {odd} hold different {what}. Ranks solve one problem together; "
            'pass comm="self" to let each solve its own'
        )


def is_same(team: Team, value: Any) -> bool:
    """Collective: whether all ranks hold an equal `value`."""
    return not _odd_rank(team, value)


def _odd_rank(team: Team, value: Any) -> int:
    """Collective: the first rank whose value is not that of rank 0, or 0 if there is none."""
    digests = team.concatenate(np.array([_digest(value)], np.uint64))
    return int(np.argmax(digests != digests[0]))


def _digest(value: Any) -> int:
    if isinstance(value, np.ndarray) and value.dtype != object:
        return _digest((value.shape, value.dtype.str, _checksum(value)))
    if sparse.issparse(value):
        return _digest((value.shape, value.indptr, value.indices, value.data))
    if isinstance(value, list | tuple | np.ndarray):
        return zlib.crc32(repr([_digest(item) for item in value]).encode())
    if isinstance(value, np.generic):
        return _digest(value.item())
    if is_foreign_function(value):
        return 0
    if hasattr(value, "__dict__") and not isinstance(value, str):
        parts = [part for name, part in sorted(vars(value).items()) if name != "labels"]
        return _digest([type(value).__name__, *parts])
    return zlib.crc32(repr(value).encode())


def _checksum(array: np.ndarray) -> int:
    flat = array.ravel(order="K").view(np.uint8)
    if len(flat) < _LARGE_ARRAY:
        return zlib.crc32(flat.data) ^ array.flags.c_contiguous
    in_rows = len(flat) - len(flat) % _ROW_BYTES
    checksum = Checksum(flat[:in_rows].view(np.uint64).reshape(-1, _ROW_BYTES // 8))
    return zlib.crc32(flat[in_rows:].data, checksum.value()) ^ array.flags.c_contiguous

"""Checks that the ranks of a collective solve were given the same job."""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.options import Options
from mpi_backend.problem import Problem, frozen
from mpi_backend.team.base import Team, TeamError

_SHARED_OPTIONS = ("rel_gap", "abs_gap", "sharded", "asynchronous", "seed")


def require_same_problem(problem: Problem, options: Options, team: Team) -> None:
    if team.size == 1:
        return
    settings = [getattr(options, name) for name in _SHARED_OPTIONS]
    settings = [None if value is None else float(value) for value in settings]
    require_same(team, [*settings, options.warm_start is None], "options")
    require_same(team, type(problem).__name__ if options.sharded else problem, "problems")


def require_same(team: Team, value: Any, what: str) -> None:
    """Raise on every rank unless all hold an equal `value`."""
    digests = team.concatenate(np.array([_digest(value)], np.uint64))
    if (odd := np.flatnonzero(digests != digests[0])).size:
        raise TeamError(
            f"ranks 0 and {odd[0]} hold different {what}. Ranks solve one problem together; "
            'pass comm="self" to let each solve its own'
        )


def _digest(value: Any) -> int:
    if isinstance(value, np.ndarray) and value.dtype != object:
        return _digest((value.shape, value.dtype.str, _checksum(value)))
    if sparse.issparse(value):
        return _digest((value.shape, value.indptr, value.indices, value.data))
    if isinstance(value, list | tuple):
        return zlib.crc32(repr([_digest(item) for item in value]).encode())
    if hasattr(value, "__dict__"):
        parts = [part for name, part in sorted(vars(value).items()) if name != "labels"]
        return _digest([type(value).__name__, *parts])
    return zlib.crc32(repr(value).encode())


def _checksum(array: np.ndarray) -> int:
    from mpi_backend.team.checksum import LINE_WORDS, checksum

    flat = array.ravel(order="K").view(np.uint8)
    whole = len(flat) - len(flat) % (8 * LINE_WORDS)
    words = frozen(flat[:whole].view(np.uint64).reshape(-1, LINE_WORDS))
    return int(checksum(words)) ^ zlib.crc32(flat[whole:].tobytes()) ^ array.flags.c_contiguous

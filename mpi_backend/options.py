"""The options of a solve, checked once on the way in."""

from __future__ import annotations

import difflib
import math
import numbers
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, TypedDict

import numpy as np

from mpi_backend.solution import Solution

# The longest that a solve in one call takes.
_ONE_CALL_SECONDS = 0.02


class OptionKeywords(TypedDict, total=False):
    """The options as a user passes them, for editors and type checkers."""

    time_limit: float | None
    iteration_limit: int | None
    rel_gap: float | None
    abs_gap: float | None
    threads: int | None
    comm: Any
    ranks: int | None
    sharded: bool | None
    asynchronous: bool | None
    join_timeout: float | None
    warm_start: Solution | None
    seed: int | None
    method: Literal["auction", "hungarian"] | None
    tee: bool | None
    progress: bool | None
    finish: Literal["highs", "none"] | None
    checkpoint: str | os.PathLike[str] | None


@dataclass(frozen=True)
class Options:
    """The checked options. The docstring of `pyomo_auction.solve` says what each one means."""

    time_limit: float = math.inf
    iteration_limit: int | None = None
    rel_gap: float = 1e-6
    abs_gap: float = 0.0
    threads: int | None = None
    comm: Any = None
    ranks: int | None = None
    sharded: bool = False
    asynchronous: bool | None = None
    join_timeout: float = 300.0
    warm_start: Solution | None = None
    seed: int = 0
    method: str | None = None
    tee: bool = False
    progress: bool | None = None
    finish: str = "highs"
    checkpoint: Any = None

    def __post_init__(self) -> None:
        for name in ("time_limit", "rel_gap", "abs_gap", "join_timeout"):
            self._require(name, numbers.Real, "a number", least=0)
        for name, least in (("iteration_limit", 0), ("threads", 1), ("ranks", 1), ("seed", 0)):
            self._require(name, numbers.Integral, "a whole number", least)
        for name in ("sharded", "asynchronous", "tee", "progress"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, (int, np.bool_)) and value in (0, 1)):
                raise ValueError(f"option {name} must be True or False, not {value!r}")
        if self.method not in (None, "auction", "hungarian"):
            raise ValueError(f'option method must be "auction" or "hungarian", not {self.method!r}')
        if self.finish not in ("highs", "none"):
            raise ValueError(f'option finish must be "highs" or "none", not {self.finish!r}')
        if self.checkpoint is not None:
            path = self.checkpoint
            if not (isinstance(path, str | os.PathLike) and os.fspath(path)):
                raise ValueError(f"option checkpoint must be the path of a file, not {path!r}")
            # Local workers have a working folder of their own.
            object.__setattr__(self, "checkpoint", os.path.abspath(os.fsdecode(path)))
        if not isinstance(self.warm_start, Solution | None):
            raise ValueError("option warm_start must be the Solution of an earlier solve")
        if isinstance(self.comm, str) and self.comm not in ("self", "world"):
            raise ValueError(f'option comm must be "self", "world" or a communicator: {self.comm}')
        if self.sharded and self.comm is None:
            raise ValueError("option sharded needs comm, the ranks that hold the shards")
        if self.ranks not in (None, 1) and self.comm not in (None, "self"):
            raise ValueError("give either ranks, to start workers, or comm, to use running ones")

    def _require(self, name: str, kind: type, words: str, least: int) -> None:
        value = getattr(self, name)
        if value is None or value is getattr(Options, name):
            return
        valid: Any = isinstance(value, kind) and not isinstance(value, bool)
        if not (valid and getattr(self, name) >= least):
            raise ValueError(f"option {name} must be {words}, at least {least}, not {value!r}")

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Options:
        """Options from the user's keywords, where None asks for the default."""
        for name in keywords:
            if name not in OPTION_NAMES:
                raise ValueError(describe_unknown(name, OPTION_NAMES))
        return cls(**{name: value for name, value in keywords.items() if value is not None})

    def allow_one_call(self) -> bool:
        """Whether a small problem may be solved with no workers, no bids and no look at limits."""
        shared = self.sharded or self.asynchronous or (self.ranks or 1) > 1
        limited = self.iteration_limit is not None or self.time_limit < _ONE_CALL_SECONDS
        return not (shared or limited or self.checkpoint or self.method == "auction")

    def gap_closed(self, objective: float, bound: float) -> bool:
        """Whether `rel_gap` or `abs_gap` is met."""
        gap = abs(objective - bound)
        return math.isfinite(gap) and gap <= max(self.abs_gap, self.rel_gap * abs(objective))


OPTION_NAMES = tuple(field.name for field in fields(Options))


def describe_unknown(name: str, known: Iterable[str]) -> str:
    """The message for a misspelt option, with the nearest match."""
    known = sorted(known)
    if nearest := difflib.get_close_matches(str(name).lower(), known, n=1):
        return f"unknown option {name!r}; did you mean {nearest[0]!r}?"
    return f"unknown option {name!r}; the options are {', '.join(known)}"

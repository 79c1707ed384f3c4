"""When kernels run compiled, and when as plain Python.

This is the ski-rental rule. A package's kernels are interpreted until that has cost a fair part of
what compiled code would cost to get: little if the cache has it, and seconds if not.
"""

from __future__ import annotations

import collections
import contextlib
import os
from collections.abc import Iterator

# Entries of one array. Past this many, a few passes of plain Python take as long as compiling.
LARGE_ARRAY = 2**15
# Edges. A problem with more uses up `COMPILE_SECONDS` anyway, and likely heralds larger ones.
LARGE_PROBLEM = 3000
# Importing Numba and loading cached kernels takes a few times this long.
LOAD_SECONDS = 0.15
# Compiling a family takes a few times this long.
COMPILE_SECONDS = 2.0


def _is_set(variable: str) -> bool:
    return os.environ.get(variable, "0").strip() not in ("", "0")


class Policy:
    """The state of this process."""

    never = _is_set("NUMBA_DISABLE_JIT")
    always = _is_set("AUCTION_COMPILE")
    # One entry for each solve under way that needs compiled code. Appending is thread-safe.
    demands: collections.deque[None] = collections.deque()  # noqa: RUF012
    interpreted_seconds: dict[str, float] = collections.defaultdict(float)  # noqa: RUF012
    # Spent on compiling and on interpreting in its place. No time limit counts it.
    overhead_seconds = 0.0


def is_small(edges: int) -> bool:
    """Whether a problem of this size may start in plain Python."""
    return edges <= LARGE_PROBLEM and not (Policy.always or Policy.demands)


@contextlib.contextmanager
def compiled() -> Iterator[None]:
    """Run compiled code only: for a large problem, or for workers that share memory."""
    Policy.demands.append(None)
    try:
        yield
    finally:
        Policy.demands.pop()


@contextlib.contextmanager
def interpreted() -> Iterator[None]:
    """Run plain Python only, which checks every index."""
    before, Policy.never = Policy.never, True
    try:
        yield
    finally:
        Policy.never = before

"""A pass over nodes or arcs that keeps to time limits."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from mpi_backend.monitor import Monitor


def in_batches(
    monitor: Monitor | None, loop: Callable[..., None], count: int, size: int, *arguments: Any
) -> None:
    """Call `loop(begin, end, *arguments)` on ranges up to `count`, with a look between any two."""
    for begin in range(0, count, size):
        if begin and monitor:
            monitor.check()
        loop(begin, min(begin + size, count), *arguments)

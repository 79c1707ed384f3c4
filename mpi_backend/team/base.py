"""The interface that drivers are written against, which is also the team of one."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

# Seconds after which a rank that waits for the others to join says so; more than imports take.
PATIENCE = 10.0
JOIN_ADVICE = 'Every rank must call solve; pass comm="self" to solve alone.'

yield_core = getattr(os, "sched_yield", lambda: time.sleep(0))


class TeamError(RuntimeError):
    """The ranks could not work together: one failed, never came, or holds another problem."""


def out_of_step(detail: str) -> TeamError:
    return TeamError(f"the workers fell out of step: {detail}. This is a fault in pyomo-auction")


_SHARED_ERRORS = (ValueError, TypeError, MemoryError, KeyboardInterrupt, TeamError)


def describe_error(error: BaseException) -> str:
    kind = next((kind for kind in _SHARED_ERRORS if isinstance(error, kind)), type(error))
    return f"{kind.__name__}\n{error}"


def rebuild_error(description: str, prefix: str = "") -> BaseException:
    """The same kind of error as on the rank that failed, so that one `except` serves all."""
    name, _, message = description.partition("\n")
    for kind in _SHARED_ERRORS:
        if kind.__name__ == name:
            return kind(prefix + message)
    return TeamError(f"{prefix}{name}: {message}")


def as_bytes(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


class Team:
    """Workers that call the same collectives in the same order and get the same results.

    Each collective must also be called from the same line, or all workers raise `TeamError`.
    Results may be shared between threads, so treat them as read-only unless a method says
    otherwise. Subclasses replace `gather`, and the rest where they know a faster way.
    """

    rank = 0
    size = 1
    # How many ranks run on this host, and how many of those are bound to the same cores.
    on_host = on_same_cores = 1
    # Whether the workers are ranks, which can send to each other without a collective.
    has_messages = False
    rounds = 0
    bytes_sent = messages = 0
    # Processor seconds that this worker has spent on waiting for others.
    waiting_time = 0.0
    _shares_memory: bool | None = None

    def gather(self, array: np.ndarray) -> list[np.ndarray]:
        """Every worker's array; they agree in type and in all dimensions but the first."""
        return [array]

    def exchange(self, outgoing: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Send the flat array `outgoing[k]` to worker k, and return what each sent here."""
        ends = self.gather(np.cumsum([0, *map(len, outgoing)]))
        parts = self.gather(np.concatenate(outgoing))
        return [p[e[self.rank] : e[self.rank + 1]] for p, e in zip(parts, ends, strict=True)]

    def gather_on(self, root: int, array: np.ndarray) -> list[np.ndarray]:
        """Every worker's flat array on `root`, and empty ones on the others."""
        return self.exchange([array if k == root else array[:0] for k in range(self.size)])

    def start_swap(self, outgoing: Mapping[int, np.ndarray]) -> Callable[[], list[np.ndarray]]:
        """Send a flat array to each neighbour, and return at once.

        Worker j must name k whenever k names j, and all arrays have one type. Calling the result
        waits for the neighbours' arrays, and gives them in the order of `outgoing`.
        """
        parts = [as_bytes(outgoing.get(k, np.empty(0))) for k in range(self.size)]
        received = self.exchange(parts)
        return lambda: [received[k].view(array.dtype) for k, array in outgoing.items()]

    def add(self, array: np.ndarray) -> None:
        """Replace a contiguous array, in place, with its sum over the workers."""
        if self.size > 1:
            first, second, *rest = self.gather(array)
            if any(len(part) != len(first) for part in (second, *rest)):
                raise out_of_step("they add arrays of different lengths")
            np.add(first, second, out=array)
            for part in rest:
                array += part

    def concatenate(self, array: np.ndarray) -> np.ndarray:
        """All workers' arrays end to end; a new array, except in a team of one."""
        return array if self.size == 1 else np.concatenate(self.gather(array))

    def broadcast(self, array: np.ndarray, root: int = 0) -> np.ndarray:
        """The array of `root`; the others pass any array of the same type."""
        return self.gather(array if self.rank == root else array[:0])[root]

    def sum(self, value: Any) -> Any:
        return self._reduce(np.add, value)

    def max(self, value: Any) -> Any:
        return self._reduce(np.maximum, value)

    def min(self, value: Any) -> Any:
        return self._reduce(np.minimum, value)

    def any(self, flag: Any) -> bool:
        return bool(self.max(int(bool(flag))))

    def wait_for_all(self) -> None:
        self.any(False)

    def _reduce(self, operation: np.ufunc, value: Any) -> Any:
        """Reduce numbers or arrays in rank order, so that all workers round alike."""
        if self.size == 1:
            return value
        result = operation.reduce(self.concatenate(np.asarray(value)[None]))
        return result if np.ndim(value) else result.item()

    def partition(self, edge_start: np.ndarray) -> np.ndarray:
        """Cut items into one slice a worker, balanced by edges; `edge_start` is a CSR pointer."""
        work = edge_start + np.arange(len(edge_start))
        return np.searchsorted(work, np.linspace(work[0], work[-1], self.size + 1))

    def shared(self, shape: tuple[int, ...], dtype: type) -> np.ndarray | None:
        """Zeros in memory that all workers share, or None if they have no such memory."""
        return np.zeros(shape, dtype) if self.size == 1 else None

    def shares_memory(self) -> bool:
        if self._shares_memory is None:
            self._shares_memory = self.shared((1,), np.uint8) is not None
        return self._shares_memory

    def post(self, array: np.ndarray) -> None:
        """Send a flat, non-empty float64 array to every other worker without waiting for them."""

    def poll(self, *, in_step: bool = True) -> list[tuple[int, np.ndarray]]:
        """The (sender, array) pairs that have been posted to this worker since the last poll.

        A worker that waits for another outside a collective must poll, to hear of a failure.
        Between two collectives all workers poll from one line, and leave that loop together,
        unless they are at work of their own and not `in_step`.
        """
        return []


SOLO = Team()

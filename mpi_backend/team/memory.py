"""Memory that the ranks of one machine share.

It is an anonymous file of rank 0's, so that it has no size limit but the machine's, and is gone
with its last user however the job ends. MPI's own windows have to be freed by all ranks together.
"""

from __future__ import annotations

import contextlib
import mmap
import os
import secrets

import numpy as np

from mpi_backend.team.base import Team


def map_on_all_ranks(team: Team, size: int) -> np.ndarray | None:
    """Collective: the same `size` zero bytes on every rank, or None if some rank cannot have it."""
    with contextlib.ExitStack() as stack:
        token, descriptor = secrets.randbits(62), -1
        if team.rank == 0 and hasattr(os, "memfd_create"):
            with contextlib.suppress(OSError):
                descriptor = os.memfd_create(_name(token))
                stack.callback(os.close, descriptor)
                os.ftruncate(descriptor, size)
        address = team.broadcast(np.array([os.getpid(), descriptor, token]))
        process, descriptor, token = address.tolist()
        memory = _map(f"/proc/{process}/fd/{descriptor}", token, size)
        return None if team.any(memory is None) else memory


def _name(token: int) -> str:
    return f"pyomo-auction-{token:x}"


def _map(path: str, token: int, size: int) -> np.ndarray | None:
    with contextlib.suppress(OSError, ValueError):
        # On another machine, or in another container, this path names something else.
        if _name(token) in os.readlink(path) and os.environ.get("AUCTION_SHARED_MEMORY") != "0":
            with open(path, "r+b") as file:
                return np.frombuffer(mmap.mmap(file.fileno(), size), np.uint8)
    return None

"""Messages between a process and its local workers.

A message is one letter and an open, nameless file. The workers map the same file, so a matrix is
stored once for all of them, and nothing is left behind if any process is killed.
"""

from __future__ import annotations

import contextlib
import mmap
import os
import socket
import tempfile
from collections.abc import Iterable
from typing import Any

import numpy as np

from mpi_backend.team.transfer import flatten, rebuild, sizes_in

SOLVE, INTERRUPT, PROGRESS, RESULT, ERROR, CLOSED = b"S", b"I", b"P", b"R", b"E", b""
# Bytes in a cache line, which suits every type and vector load.
_ALIGNMENT = 64


def send(connections: Iterable[socket.socket], kind: bytes, value: Any = None) -> None:
    outline, buffers = flatten(value)
    with _nameless_file() as file:
        for part in (len(outline).to_bytes(8, "little"), outline, *buffers):
            file.write(part)
            file.write(bytes(-len(part) % _ALIGNMENT))
        file.flush()
        for connection in connections:
            # The next `receive` reports a peer that has gone.
            with contextlib.suppress(ConnectionError):
                socket.send_fds(connection, [kind], [file.fileno()])


def receive(connection: socket.socket, *, read_only: bool = True) -> tuple[bytes, Any]:
    try:
        kind, descriptors, _, _ = socket.recv_fds(connection, 1, 1)
    except ConnectionError:
        return CLOSED, None
    if not descriptors:
        return CLOSED, None
    with os.fdopen(descriptors[0], "rb") as file:
        content = np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), np.uint8)
    start = _ALIGNMENT

    def take(size: int) -> np.ndarray:
        nonlocal start
        part, start = content[start : start + size], start + size + -size % _ALIGNMENT
        return part if read_only else part.copy()

    outline = take(int.from_bytes(content[:8].tobytes(), "little")).tobytes()
    return kind, rebuild(outline, [take(size) for size in sizes_in(outline)], read_only=read_only)


def _nameless_file() -> Any:
    if hasattr(os, "memfd_create"):
        return os.fdopen(os.memfd_create("pyomo-auction"), "wb")
    return tempfile.TemporaryFile()

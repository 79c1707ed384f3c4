"""A team of MPI ranks.

Every collective opens with the same fixed-size envelope. A rank that fails sends one too, so
whichever collective the others have reached, they learn of the failure and nobody is left waiting.
"""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from mpi_backend.jit.policy import Policy
from mpi_backend.team.base import (
    JOIN_ADVICE,
    PATIENCE,
    Team,
    TeamError,
    describe_error,
    rebuild_error,
    yield_core,
)
from mpi_backend.team.memory import map_on_all_ranks

_ENVELOPE_WORDS = 32
_INLINE_BYTES = 8 * (_ENVELOPE_WORDS - 2)
_MAX_BYTES = 2**31 - 1
_SPINS, _YIELDS, _NAP = 20, 2000, 1e-4


def communicator(comm: Any) -> Any:
    if isinstance(comm, str):
        return MPI.COMM_WORLD
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise ValueError(f"option comm must be an mpi4py intracommunicator, not {comm!r}")
    return comm


class RankTeam(Team):
    """Works on a duplicate of `comm`, which `leave` frees."""

    def __init__(self, comm: Any, join_timeout: float) -> None:
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        self._comm, request = comm.Idup()
        self._await_others(request, join_timeout)
        self._envelope = np.zeros(_ENVELOPE_WORDS, np.int64)
        self._failure_shared = False
        self._sends: list[tuple[Any, np.ndarray]] = []
        self._posted = 0
        self._received = np.zeros(self.size, np.int64)
        host = np.frombuffer(MPI.Get_processor_name().encode(), np.uint8)
        self.neighbours = sum(np.array_equal(host, other) for other in self.gather(host))

    def _await_others(self, request: Any, timeout: float) -> None:
        start, told = time.monotonic(), False
        while not request.Test():
            waited = time.monotonic() - start
            if waited > timeout:
                abort_at_exit()
                raise TeamError(
                    f"gave up waiting for other ranks after {timeout:g} s. {JOIN_ADVICE}"
                )
            if waited > PATIENCE and not told:
                told = True
                message = f"pyomo-auction: waiting for other ranks. {JOIN_ADVICE}"
                print(message, file=sys.stderr, flush=True)
            time.sleep(min(waited / 20, 0.01))

    @staticmethod
    def _wait(request: Any) -> None:
        # MPI's own wait spins, which starves the others when ranks outnumber cores.
        spins = 0
        while not request.Test():
            spins += 1
            if spins > _YIELDS:
                time.sleep(_NAP)
            elif spins > _SPINS:
                yield_core()

    def _open(self, payload: np.ndarray, *, failed: bool = False) -> np.ndarray:
        """Swap envelopes, which hold a flag, the payload's size and, if it fits, the payload."""
        envelope = self._envelope
        envelope[0], envelope[1] = failed, len(payload)
        if len(payload) <= _INLINE_BYTES:
            envelope[2:].view(np.uint8)[: len(payload)] = payload
        envelopes = np.empty((self.size, _ENVELOPE_WORDS), np.int64)
        self._wait(self._comm.Iallgather(envelope, envelopes))
        self.rounds += 1
        self.bytes_sent += len(payload)
        flags = envelopes[:, 0].tolist()
        if any(flags):
            self._share_failure(flags.index(1), envelopes, payload, failed)
        return envelopes

    def _share_failure(
        self, culprit: int, envelopes: np.ndarray, payload: np.ndarray, failed: bool
    ) -> None:
        self._failure_shared = True
        text = np.array(payload) if culprit == self.rank else np.empty(envelopes[culprit, 1], "u1")
        self._wait(self._comm.Ibcast(text, root=culprit))
        if not failed:
            raise rebuild_error(text.tobytes().decode(), f"on rank {culprit}: ")

    def gather(self, array: np.ndarray) -> list[np.ndarray]:
        payload = _as_bytes(array)
        envelopes = self._open(payload)
        sizes = envelopes[:, 1].tolist()
        if max(sizes) <= _INLINE_BYTES:
            parts = [envelopes[k, 2:].view(np.uint8)[:size] for k, size in enumerate(sizes)]
        else:
            received, parts = _buffer(sizes)
            self._wait(self._comm.Iallgatherv(payload, [received, sizes]))
        if 0 in array.shape[1:]:
            lengths = self.concatenate(np.array([len(array)]))
            return [np.empty((length, *array.shape[1:]), array.dtype) for length in lengths]
        return [part.view(array.dtype).reshape(-1, *array.shape[1:]) for part in parts]

    def exchange(self, outgoing: Sequence[np.ndarray]) -> list[np.ndarray]:
        payload = _as_bytes(np.concatenate(outgoing))
        sizes = self.concatenate(np.array([[part.nbytes for part in outgoing]]))
        _check_size(max(sizes.sum(axis=0).max(), sizes.sum(axis=1).max()))
        incoming = sizes[:, self.rank].tolist()
        received, parts = _buffer(incoming)
        self.bytes_sent += len(payload)
        sent = sizes[self.rank].tolist()
        self._wait(self._comm.Ialltoallv([payload, sent], [received, incoming]))
        return [part.view(outgoing[0].dtype) for part in parts]

    def add(self, array: np.ndarray) -> None:
        self._combine(array, MPI.SUM)

    def _reduce(self, operation: np.ufunc, value: Any) -> Any:
        # Gathering would take room for a copy from every rank, and extremes round nothing.
        if operation is np.add or np.size(value) < _ENVELOPE_WORDS:
            return super()._reduce(operation, value)
        array = np.array(value)
        self._combine(array, MPI.MAX if operation is np.maximum else MPI.MIN)
        return array

    def _combine(self, array: np.ndarray, operation: Any) -> None:
        _check_size(array.size)
        self._open(_NOTHING)
        self.bytes_sent += array.nbytes
        self._wait(self._comm.Iallreduce(MPI.IN_PLACE, array, operation))

    def shared(self, shape: tuple[int, ...], dtype: type) -> np.ndarray | None:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        # Plain Python has no atomic operations between processes.
        if self.neighbours < self.size or self.any(Policy.never):
            return None
        memory = map_on_all_ranks(self, max(size, 1))
        return None if memory is None else memory[:size].view(dtype).reshape(shape)

    def post(self, array: np.ndarray) -> None:
        _check_size(array.nbytes)
        message = np.array(array, np.float64)
        self._sends = [send for send in self._sends if not send[0].Test()]
        for other in range(self.size):
            if other != self.rank:
                self._sends.append((self._comm.Isend(message, other), message))
        self._posted += 1
        self.bytes_sent += message.nbytes

    def poll(self) -> list[tuple[int, np.ndarray]]:
        messages = self._receive_posts()
        if any(not len(message) for _, message in messages):
            self._open(_NOTHING)
        return messages

    def _receive_posts(self) -> list[tuple[int, np.ndarray]]:
        messages, status = [], MPI.Status()
        while self._comm.Iprobe(status=status):
            sender, message = status.Get_source(), np.empty(status.Get_count(MPI.DOUBLE))
            self._wait(self._comm.Irecv(message, sender))
            self._received[sender] += 1
            messages.append((sender, message))
        return messages

    def leave(self, error: BaseException | None) -> None:
        """Tell the others of an error, or hear of theirs, then free the communicator."""
        try:
            if error is None:
                self._open(_NOTHING)
            elif not self._failure_shared:
                text = describe_error(error).encode(errors="replace")
                # An empty post calls ranks that are not in a collective to one.
                self.post(_NOTHING)
                self._open(np.frombuffer(text, np.uint8), failed=True)
        finally:
            self._drain_posts()
            self._comm.Free()

    def _drain_posts(self) -> None:
        posted = np.empty(self.size, np.int64)
        self._wait(self._comm.Iallgather(np.array([self._posted]), posted))
        posted[self.rank] = 0
        while (self._received < posted).any():
            self._receive_posts()
            yield_core()
        for request, _ in self._sends:
            self._wait(request)


_NOTHING = np.empty(0, np.uint8)


def abort_at_exit() -> None:
    """End the whole job when this process exits, since MPI's finalisation would wait for ever."""
    from mpi4py.run import set_abort_status

    set_abort_status(1)


def _as_bytes(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def _check_size(count: int) -> None:
    if count > _MAX_BYTES:
        raise TeamError(f"an exchange of {count:,} items is past the limit of 2^31")


def _buffer(sizes: list[int]) -> tuple[np.ndarray, list[np.ndarray]]:
    _check_size(sum(sizes))
    received, parts, start = np.empty(sum(sizes), np.uint8), [], 0
    for size in sizes:
        parts.append(received[start : start + size])
        start += size
    return received, parts

"""A team of MPI ranks.

Every collective opens with the same fixed-size envelope, which says what the collective is and
where it was called. A rank that fails or finishes sends one too. So whichever collective the others
have reached, they learn of a failure or a mismatch, and nobody is left waiting.

A rank that waits in shared memory sends no envelope, but polls. So a rank that has waited long
tells the next in rank order where, and that one raises if it is polling somewhere else.
"""

from __future__ import annotations

import math
import sys
import time
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import accumulate, count, pairwise
from typing import Any

import numpy as np
from mpi4py import MPI

from mpi_backend.jit.policy import Policy
from mpi_backend.process.cores import allowed_cores
from mpi_backend.team.base import (
    JOIN_ADVICE,
    PATIENCE,
    Team,
    TeamError,
    as_bytes,
    describe_error,
    out_of_step,
    rebuild_error,
    yield_core,
)
from mpi_backend.team.lockstep import Grace, calling_place
from mpi_backend.team.mailbox import NOTICE, POST, SWAP, Mailbox, PersistentSwap
from mpi_backend.team.memory import map_on_all_ranks

# Words of 8 bytes: a signature, a size, and a short payload. 256 bytes cost no more than one does.
_ENVELOPE_WORDS = 32
_INLINE_BYTES = 8 * (_ENVELOPE_WORDS - 2)
# The signature of a rank that has failed, which no `hash` returns.
_FAILED = -1
# MPI counts in 32 bits.
_MAX_BYTES = 2**31 - 1
# Tests of a request: this many outlast an exchange on one host, and then the core is offered.
_SPINS = 20
# After this many, or some milliseconds, the others are at work and a nap costs little.
_YIELDS = 2000
# Short beside those milliseconds.
_NAP_SECONDS = 1e-4
# A wait is announced after this long, which is rare enough for the message to cost nothing.
_NOTICE_SECONDS = 0.5
# Joining is tested after each twentieth of the time waited so far, and at least this often.
_JOIN_POLL_SECONDS = 0.01


def communicator(comm: Any) -> Any:
    if isinstance(comm, str):
        return MPI.COMM_WORLD
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise ValueError(f"option comm must be an mpi4py intracommunicator, not {comm!r}")
    return comm


class RankTeam(Team):
    """Works on a duplicate of `comm`, which `leave` frees."""

    has_messages = True

    def __init__(self, comm: Any, join_timeout: float) -> None:
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        self._comm, request = comm.Idup()
        self._await_others(request, join_timeout)
        self._envelope = np.zeros(_ENVELOPE_WORDS, np.int64)
        self._failure_shared = False
        self._box = Mailbox(self._comm, self._wait)
        # Each a round and a place: this rank's polling, and its last notice.
        self._polling = self._notice_sent = (-1, 0)
        self._polling_since, self._grace = 0.0, Grace()
        host = f"{MPI.Get_processor_name()}\n"
        bindings = self._gather_text(f"{host}{_code(str(allowed_cores()))}")
        self.on_host = sum(binding.startswith(host) for binding in bindings)
        self.on_same_cores = bindings.count(bindings[self.rank])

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
            time.sleep(min(waited / 20, _JOIN_POLL_SECONDS))

    def _wait(self, request: Any, place: str | None = None) -> None:
        self._wait_until(request.Test, place)

    def _wait_until(self, is_over: Callable[[], bool], place: str | None = None) -> None:
        # MPI's own wait spins, which starves the others when ranks outnumber cores.
        if is_over():
            return
        spins, start, computed = 0, time.monotonic(), time.thread_time() - self.waiting_time
        while not is_over():
            spins += 1
            if spins > _YIELDS:
                time.sleep(_NAP_SECONDS)
            elif spins > _SPINS:
                yield_core()
            if place and spins > _SPINS and time.monotonic() - start > _NOTICE_SECONDS:
                self._give_notice((self.rounds, _code(place)))
        self.waiting_time = time.thread_time() - computed

    def _open(self, payload: np.ndarray, place: str, *layout: int, failed: bool = False) -> Any:
        """Swap envelopes: a signature, the payload's size and, if it fits, the payload."""
        envelope = self._envelope
        signature = _FAILED if failed else hash((_code(place), layout))
        envelope[0], envelope[1] = signature, len(payload)
        if len(payload) <= _INLINE_BYTES:
            envelope[2:].view(np.uint8)[: len(payload)] = payload
        envelopes = np.empty((self.size, _ENVELOPE_WORDS), np.int64)
        self._wait(self._comm.Iallgather(envelope, envelopes), place)
        self.rounds, self.messages = self.rounds + 1, self.messages + 1
        self.bytes_sent += len(payload)
        signatures = envelopes[:, 0].tolist()
        if _FAILED in signatures:
            self._share_failure(signatures.index(_FAILED), envelopes, payload, failed)
        elif signatures.count(signature) < self.size:
            self._share_mismatch(place, signatures)
        return envelopes

    def _share_mismatch(self, place: str, signatures: list[int]) -> None:
        self._failure_shared = True
        odd = next(k for k, signature in enumerate(signatures) if signature != signatures[0])
        places = self._gather_text(place)
        theirs = "the same with another size or type" if places[odd] == places[0] else places[odd]
        raise out_of_step(f"rank 0 reached {places[0]}, and rank {odd} {theirs}")

    def _share_failure(
        self, culprit: int, envelopes: np.ndarray, payload: np.ndarray, failed: bool
    ) -> None:
        self._failure_shared = True
        text = np.array(payload) if culprit == self.rank else np.empty(envelopes[culprit, 1], "u1")
        self._wait(self._comm.Ibcast(text, root=culprit))
        if not failed:
            raise rebuild_error(text.tobytes().decode(), f"on rank {culprit}: ")

    def _gather_text(self, text: str) -> list[str]:
        parts = self._gather(np.frombuffer(text.encode(), np.uint8), "the start of a solve")
        return [part.tobytes().decode() for part in parts]

    def gather(self, array: np.ndarray) -> list[np.ndarray]:
        return self._gather(array, calling_place())

    def _gather(self, array: np.ndarray, place: str) -> list[np.ndarray]:
        return _split(*self._join(array, place))

    def concatenate(self, array: np.ndarray) -> np.ndarray:
        return self._join(array, calling_place())[0]

    def _join(self, array: np.ndarray, place: str) -> tuple[np.ndarray, list[int]]:
        """All ranks' arrays end to end, and their lengths."""
        payload, shape = as_bytes(array), array.shape[1:]
        envelopes = self._open(payload, place, *_type_of(array), *shape)
        sizes, inline = envelopes[:, 1].tolist(), envelopes[:, 2:].view(np.uint8)
        if (longest := max(sizes)) > _INLINE_BYTES:
            _check_size(sum(sizes))
            received = np.empty(sum(sizes), np.uint8)
            self._wait(self._comm.Iallgatherv(payload, [received, sizes]))
        elif min(sizes) == longest:
            received = inline[:, :longest].flatten()
        else:
            received = inline[np.arange(_INLINE_BYTES) < envelopes[:, 1:2]]
        if row := array.itemsize * math.prod(shape):
            lengths = [size // row for size in sizes]
        else:
            lengths = self.concatenate(np.array([len(array)])).tolist()
        return received.view(array.dtype).reshape(sum(lengths), *shape), lengths

    def exchange(self, outgoing: Sequence[np.ndarray]) -> list[np.ndarray]:
        place, sent = f"{calling_place()}, of {outgoing[0].dtype.str}", list(map(len, outgoing))
        lengths = self._join(np.array([sent]), place)[0][:, self.rank].tolist()
        received = np.empty(sum(lengths), outgoing[0].dtype)
        self.exchange_into(received, lengths, np.concatenate(outgoing), sent)
        return _split(received, lengths)

    def exchange_into(
        self, received: np.ndarray, lengths: list[int], array: np.ndarray, sent: list[int]
    ) -> None:
        """`exchange` without copies, for parts that lie end to end and whose lengths are known."""
        _check_size(max(array.nbytes, received.nbytes))
        self._open(_NOTHING, calling_place(), *_type_of(array))
        self.bytes_sent += array.nbytes
        sides = (as_bytes(array), sent), (received.view(np.uint8), lengths)
        buffers = ([data, [array.itemsize * n for n in counts]] for data, counts in sides)
        self._wait(self._comm.Ialltoallv(*buffers))

    def add(self, array: np.ndarray) -> None:
        self._combine(array, MPI.SUM)

    def _reduce(self, operation: np.ufunc, value: Any) -> Any:
        # Gathering would take memory for a copy from every rank, and extremes round nothing.
        if operation is np.add or np.size(value) < _ENVELOPE_WORDS:
            return super()._reduce(operation, value)
        array = np.array(value)
        self._combine(array, MPI.MAX if operation is np.maximum else MPI.MIN)
        return array

    def _combine(self, array: np.ndarray, operation: Any) -> None:
        _check_size(array.size)
        self._open(_NOTHING, calling_place(), *_type_of(array), *array.shape)
        self.bytes_sent += array.nbytes
        if self.size == 2 or array.dtype.kind != "f":
            self._wait(self._comm.Iallreduce(MPI.IN_PLACE, array, operation))
            return
        # An all-reduce may add in another order on each rank. Here one rank works out each entry.
        counts = np.diff(array.size * np.arange(self.size + 1) // self.size).tolist()
        part = np.empty(counts[self.rank], array.dtype)
        self._wait(self._comm.Ireduce_scatter(array, part, counts, operation))
        self._wait(self._comm.Iallgatherv(part, [array, counts]))

    def shared(self, shape: tuple[int, ...], dtype: type) -> np.ndarray | None:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        # Plain Python has no atomic operations between processes.
        if self.on_host < self.size or self.any(Policy.never):
            return None
        self._open(_NOTHING, calling_place(), size)
        memory = map_on_all_ranks(self, max(size, 1))
        return None if memory is None else memory[:size].view(dtype).reshape(shape)

    def post(self, array: np.ndarray) -> None:
        _check_size(array.nbytes)
        message = np.array(array, np.float64)
        self._send(message, [rank for rank in range(self.size) if rank != self.rank], POST)
        self.bytes_sent += message.nbytes

    def start_swap(self, outgoing: Mapping[int, np.ndarray]) -> Callable[[], list[np.ndarray]]:
        for rank, array in outgoing.items():
            _check_size(array.nbytes)
            self._send(as_bytes(array).copy(), [rank], SWAP)
            self.bytes_sent += array.nbytes

        def have_come() -> bool:
            self._box.receive()
            self._raise_if_failed()
            return self._box.has_swaps(outgoing)

        def finish() -> list[np.ndarray]:
            self._wait_until(have_come)
            return [self._box.take_swap(k).view(array.dtype) for k, array in outgoing.items()]

        return finish

    @contextmanager
    def repeated_swap(
        self, outgoing: Mapping[int, np.ndarray], incoming: Mapping[int, np.ndarray]
    ) -> Iterator[Callable[[], None]]:
        """Within it, a quick swap between fixed arrays. No other swap may be under way."""
        swap, tests = PersistentSwap(self._box, outgoing, incoming), count()

        def is_over() -> bool:
            if swap.is_over():
                return True
            # A rank that fails says so in a post.
            if not next(tests) % _SPINS and self._comm.Iprobe(tag=POST):
                self.poll(in_step=False)
            return False

        def run() -> None:
            swap.start()
            self._wait_until(is_over)

        try:
            yield run
        finally:
            swap.close()
            self.rounds += swap.runs
            self.messages += swap.runs * len(outgoing)
            self.bytes_sent += swap.runs * sum(array.nbytes for array in outgoing.values())

    def poll(self, *, in_step: bool = True) -> list[tuple[int, np.ndarray]]:
        self._box.receive()
        self._raise_if_failed()
        if in_step:
            self._watch_polling(calling_place())
        posts, self._box.posts = self._box.posts, []
        return posts

    def _raise_if_failed(self) -> None:
        if any(not len(message) for _, message in self._box.posts):
            self._open(_NOTHING, _END)

    def _watch_polling(self, place: str) -> None:
        polling = self.rounds, _code(place)
        if polling != self._polling:
            self._polling, self._polling_since = polling, time.monotonic()
        elif time.monotonic() - self._polling_since > _NOTICE_SECONDS:
            self._give_notice(polling)
        elsewhere = self._box.notice[0] == self.rounds and self._box.notice != polling
        if elsewhere and self._grace.used_up(self.rounds):
            other = (self.rank - 1) % self.size
            raise out_of_step(f"rank {self.rank} waits in {place}, and rank {other} elsewhere")

    def _give_notice(self, waiting: tuple[int, int]) -> None:
        if waiting != self._notice_sent:
            self._notice_sent, message = waiting, np.array(waiting, np.float64)
            self._send(message, [(self.rank + 1) % self.size], NOTICE)

    def _send(self, message: np.ndarray, ranks: list[int], tag: int) -> None:
        self._box.send(message, ranks, tag)
        self.messages += len(ranks)

    def leave(self, error: BaseException | None) -> None:
        """Tell the others of an error, or hear of theirs, then free the communicator."""
        try:
            if error is None:
                self._open(_NOTHING, _END)
            elif not self._failure_shared:
                text = describe_error(error).encode(errors="replace")
                # An empty post calls ranks that are not in a collective to one.
                self.post(_NOTHING)
                self._open(np.frombuffer(text, np.uint8), _END, failed=True)
        finally:
            self._box.drain()
            self._comm.Free()


_NOTHING = np.empty(0, np.uint8)
_END = "the end of the solve"


def abort_at_exit() -> None:
    """End all ranks when this process exits, since MPI's finalisation would wait for ever."""
    from mpi4py.run import set_abort_status

    set_abort_status(1)


def _code(place: str) -> int:
    """Python's own hash of a string differs from process to process."""
    return zlib.crc32(place.encode())


def _type_of(array: np.ndarray) -> tuple[int, int]:
    return ord(array.dtype.kind), array.itemsize


def _check_size(items: int) -> None:
    if items > _MAX_BYTES:
        raise TeamError(f"an exchange of {items:,} items is past the limit of 2^31")


def _split(array: np.ndarray, lengths: list[int]) -> list[np.ndarray]:
    return [array[start:end] for start, end in pairwise(accumulate(lengths, initial=0))]

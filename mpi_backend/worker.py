"""A local worker rank: it solves what its parent sends, and ends with the parent."""

from __future__ import annotations

import os
import queue
import signal
import socket
import sys
import threading
from typing import Any

from mpi_backend import engine
from mpi_backend.local import messages
from mpi_backend.local.pool import EXIT_SECONDS
from mpi_backend.options import Options
from mpi_backend.team import join
from mpi_backend.team.base import describe_error

# Often enough for a status line.
_SECONDS_BETWEEN_REPORTS = 0.2


def _listen(parent: socket.socket, jobs: queue.SimpleQueue, idle: threading.Event) -> None:
    while (message := messages.receive(parent))[0] != messages.CLOSED:
        if message[0] == messages.SOLVE:
            jobs.put(message[1])
        else:
            os.kill(os.getpid(), signal.SIGUSR1)
        del message
    jobs.put(None)
    # An idle worker can leave MPI in good order. A busy one must not wait for its solve.
    if idle.is_set():
        threading.Event().wait(EXIT_SECONDS)
    os._exit(0)


def _serve(parent: socket.socket, problem: Any, options: Any, speaks: bool) -> None:
    reported = 0.0

    def report(seconds: float, *standing: float | None) -> None:
        nonlocal reported
        if seconds > reported + _SECONDS_BETWEEN_REPORTS:
            reported = seconds
            messages.send([parent], messages.PROGRESS, (seconds, *standing))

    try:
        with join("world", options.join_timeout) as team:
            reply = messages.RESULT, engine.solve(problem, options, team, report)
    except Exception as error:
        reply = messages.ERROR, describe_error(error)  # type: ignore[assignment]
    if speaks:
        messages.send([parent], *reply)


def main(address: str) -> None:
    # An interruption that comes between solves means nothing.
    signal.signal(signal.SIGUSR1, lambda *_: None)
    with join("world", Options.join_timeout) as team:
        speaks = team.rank == 0
    jobs: queue.SimpleQueue = queue.SimpleQueue()
    parent, idle = socket.socket(socket.AF_UNIX), threading.Event()
    parent.connect(address)
    idle.set()
    threading.Thread(target=_listen, args=(parent, jobs, idle), daemon=True).start()
    while job := jobs.get():
        idle.clear()
        _serve(parent, job[0], job[1], speaks)
        del job
        idle.set()


if __name__ == "__main__":
    main(sys.argv[1])

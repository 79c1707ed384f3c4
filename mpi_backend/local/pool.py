"""`ranks=N`: workers on this machine, started through `mpiexec` and kept for later solves."""

from __future__ import annotations

import atexit
import contextlib
import dataclasses
import os
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

from mpi_backend.local import messages
from mpi_backend.monitor import Observer
from mpi_backend.options import Options
from mpi_backend.problem import Problem
from mpi_backend.solution import Solution
from mpi_backend.team.base import TeamError, rebuild_error
from mpi_backend.team.launcher import environment_of_this_host, find_launch

# How soon an interruption is passed on; as often as a kernel returns.
_POLL_SECONDS = 0.05
# Idle workers get this long to leave MPI in good order.
EXIT_SECONDS = 2.0
# Bytes. A socket's path holds about 100, and our part of it takes 20.
_LONGEST_FOLDER = 80
# Open MPI otherwise refuses more ranks than cores.
_OVERSUBSCRIBE = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


class _Workers:
    """Each worker ends when its connection closes, which happens however this process ends."""

    def __init__(self, ranks: int, timeout: float) -> None:
        self.connections: list[socket.socket] = []
        self.parent = os.getpid()
        search_path = os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), *sys.path]))
        command, environment = _launcher()
        with _short_folder() as folder, socket.socket(socket.AF_UNIX) as listener:
            listener.bind(address := os.path.join(folder, "workers"))
            listener.listen(ranks)
            worker = [sys.executable, "-P", "-m", "mpi_backend.worker", address]
            # In a session of their own, the workers get Ctrl-C from us and not from the terminal.
            self.launcher = subprocess.Popen(
                [*command, "-n", str(ranks), *worker],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                env={**_OVERSUBSCRIBE, **environment, "PYTHONPATH": search_path},
                start_new_session=True,
            )
            try:
                self._accept(listener, ranks, time.monotonic() + timeout)
            except BaseException:
                self.close()
                raise

    def _accept(self, listener: socket.socket, ranks: int, deadline: float) -> None:
        while len(self.connections) < ranks:
            if wait([listener], _POLL_SECONDS):
                self.connections.append(listener.accept()[0])
            elif self.launcher.poll() is not None or time.monotonic() > deadline:
                raise TeamError(f"mpiexec did not start {ranks} workers; its own output says why")

    def solve(
        self, problem: Problem, options: Options, stop: threading.Event, observer: Observer | None
    ) -> Solution:
        messages.send(self.connections, messages.SOLVE, (problem, options))
        while True:
            if stop.is_set():
                messages.send(self.connections, messages.INTERRUPT)
            for connection in self._readable(_POLL_SECONDS):
                kind, value = messages.receive(connection, read_only=False)
                if kind == messages.RESULT:
                    return value
                if kind == messages.ERROR:
                    raise rebuild_error(value)
                if kind == messages.CLOSED:
                    raise TeamError("a worker rank died, perhaps for lack of memory")
                if observer:
                    observer(*value)

    def _readable(self, seconds: float) -> list[Any]:
        # Unlike `select`, this takes descriptors beyond 1023.
        return wait(self.connections, seconds)

    def usable_for(self, ranks: int) -> bool:
        # Between solves, only a worker's death makes a connection readable.
        quiet = not self._readable(0)
        return len(self.connections) == ranks and self.parent == os.getpid() and quiet

    def close(self) -> None:
        for connection in self.connections:
            connection.close()
        if self.parent == os.getpid():
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.launcher.wait(EXIT_SECONDS)
            self.launcher.terminate()


_workers: _Workers | None = None
_one_solve = threading.Lock()


def solve_on_workers(
    problem: Problem, options: Options, stop: threading.Event, observer: Observer | None
) -> Solution:
    global _workers
    if (find_launch().size or 1) > 1:
        raise ValueError("option ranks starts workers, but this is a rank already; use comm")
    ranks = int(options.ranks or 1)
    with _one_solve:
        if _workers is None or not _workers.usable_for(ranks):
            stop_workers()
            _workers = _Workers(ranks, options.join_timeout)
        try:
            options = dataclasses.replace(options, ranks=None, comm=None)
            return _workers.solve(problem, options, stop, observer)
        except BaseException:
            stop_workers()
            raise


@atexit.register
def stop_workers() -> None:
    global _workers
    if _workers:
        _workers.close()
    _workers = None


def _short_folder() -> tempfile.TemporaryDirectory[str]:
    for parent in (tempfile.gettempdir(), "/tmp", "/var/tmp", "/dev/shm"):
        if len(os.fsencode(parent)) <= _LONGEST_FOLDER:
            with contextlib.suppress(OSError):
                return tempfile.TemporaryDirectory(dir=parent)
    raise TeamError("option ranks needs a folder with a short path for its socket; set TMPDIR")


def _launcher() -> tuple[list[str], dict[str, str]]:
    """The command and the environment that keep the workers on this host, where the socket is."""
    command, environment = _mpiexec(), environment_of_this_host()
    if os.path.basename(command[0]) != "srun":
        return command, environment
    # Without its variables, srun would ask for a new allocation.
    slurm = {name: value for name, value in os.environ.items() if name.startswith("SLURM_")}
    host = os.environ.get("SLURMD_NODENAME") or socket.gethostname().partition(".")[0]
    return [*command, "--nodes=1", f"--nodelist={host}"], environment | slurm


def _mpiexec() -> list[str]:
    if command := shlex.split(os.environ.get("AUCTION_MPIEXEC", "")):
        return command
    # One beside the interpreter belongs to the library that mpi4py finds first.
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    if found := shutil.which("mpiexec", path=folders):
        return [found]
    raise TeamError("option ranks needs mpiexec: load your site's MPI or install the extra [mpich]")

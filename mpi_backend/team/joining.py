"""Forming a team from the `comm` option."""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

from mpi_backend.team.base import JOIN_ADVICE, PATIENCE, SOLO, Team, TeamError

# MPICH and Intel MPI, Open MPI, MVAPICH, and a job step of Slurm's srun.
_SIZE_VARIABLES = (
    "PMI_SIZE",
    "OMPI_COMM_WORLD_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
)


def _launched_size() -> int:
    sizes = (os.environ.get(name, "") for name in _SIZE_VARIABLES)
    return next((int(size) for size in sizes if size.isdigit()), 1)


def under_launcher() -> bool:
    """Whether this process is one of several that `mpirun` or `srun` started; loads no MPI."""
    return _launched_size() > 1


_WATCHDOG = """
import os, select, sys
rank, patience, timeout, advice = int(sys.argv[1]), *map(float, sys.argv[2:4]), sys.argv[4]
def waited(seconds): return not select.select([0], [], [], seconds)[0]
if patience < timeout and waited(patience):
    print("pyomo-auction: waiting for other ranks.", advice, file=sys.stderr, flush=True)
if waited(min(timeout - patience if patience < timeout else timeout, 1e8)):
    print(f"pyomo-auction: gave up waiting for other ranks after {timeout:g} s.", advice,
          file=sys.stderr, flush=True)
    os.kill(rank, 9)
"""


@contextlib.contextmanager
def _watching_start(timeout: float) -> Iterator[None]:
    """Starting MPI waits for all ranks and holds the GIL, so only another process can time it."""
    with contextlib.ExitStack() as stack:
        if under_launcher() and "mpi4py.MPI" not in sys.modules and os.name == "posix":
            arguments = map(str, (os.getpid(), PATIENCE, timeout, JOIN_ADVICE))
            command = [sys.executable, "-I", "-S", "-c", _WATCHDOG, *arguments]
            # Closing its input, on the way out of the block, ends it.
            stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE))
        yield


@contextlib.contextmanager
def join(comm: Any, join_timeout: float) -> Iterator[Team]:
    """The team for `comm`. An error raised in the block on one rank is raised on all."""
    if comm is None or comm == "self":
        yield SOLO
        return
    try:
        with _watching_start(join_timeout):
            from mpi_backend.team import ranks
    except (ImportError, RuntimeError) as error:
        raise TeamError(
            "no MPI library could be loaded: load your site's MPI, install the extra [mpich], "
            'or pass comm="self" to solve alone'
        ) from error
    resolved = ranks.communicator(comm)
    if resolved.Get_size() == 1:
        if comm == "world" and under_launcher():
            raise TeamError(
                f"the launcher started {_launched_size()} ranks but MPI sees one: the launcher and "
                'the library belong to different MPIs. Match them, or pass comm="self"'
            )
        yield SOLO
        return
    team = ranks.RankTeam(resolved, join_timeout)
    try:
        yield team
    except BaseException as error:
        team.leave(error)
        raise
    team.leave(None)

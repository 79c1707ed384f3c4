"""Forming a team from the `comm` option."""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from mpi_backend.team.base import JOIN_ADVICE, PATIENCE, SOLO, Team, TeamError
from mpi_backend.team.launcher import (
    connection_lost,
    environment_of_this_host,
    find_launch,
    has_launcher_variables,
)

_NOT_A_RANK = (
    'comm="world" is this process alone: it has a rank\'s variables, but its parent did not hand '
    "down the launcher's socket, PMI_FD"
)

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
        if has_launcher_variables() and "mpi4py.MPI" not in sys.modules and os.name == "posix":
            arguments = map(str, (os.getpid(), PATIENCE, timeout, JOIN_ADVICE))
            command = [sys.executable, "-I", "-S", "-c", _WATCHDOG, *arguments]
            # Closing its input, on the way out of the block, ends it.
            stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE))
        yield


def mpi_starts() -> bool:
    """Tried in another process, since MPI aborts one that it cannot start in."""
    command = [sys.executable, "-c", "from mpi4py import MPI"]
    trial = subprocess.run(command, capture_output=True, env=environment_of_this_host())
    return trial.returncode == 0


@contextlib.contextmanager
def join(comm: Any, join_timeout: float) -> Iterator[Team]:
    """The team for `comm`. An error raised in the block on one rank is raised on all."""
    if comm == "world" and "mpi4py.MPI" not in sys.modules and connection_lost():
        warnings.warn(_NOT_A_RANK, RuntimeWarning, stacklevel=1)
        comm = None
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
        if comm == "world" and (launched := find_launch().size or 1) > 1:
            raise TeamError(
                f"the launcher started {launched} ranks but MPI sees one: the launcher and "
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

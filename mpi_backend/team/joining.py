"""Forming a team from the `comm` option."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from typing import Any

from mpi_backend.team.base import SOLO, Team, TeamError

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


@contextlib.contextmanager
def join(comm: Any, join_timeout: float) -> Iterator[Team]:
    """The team for `comm`. An error raised in the block on one rank is raised on all."""
    if comm is None or comm == "self":
        yield SOLO
        return
    try:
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

"""Ranks and threads behind one small interface. Importing this loads no MPI."""

from mpi_backend.team.base import SOLO, Team, TeamError
from mpi_backend.team.joining import join
from mpi_backend.team.launcher import under_launcher

__all__ = ["SOLO", "Team", "TeamError", "join", "under_launcher"]

"""The subcommand `info`."""

from __future__ import annotations

import argparse
import importlib.metadata
import os
import platform
import shutil
from typing import Any

from mpi_backend.jit.cache import cache_root
from mpi_backend.process.cores import usable_cores
from mpi_backend.team import Team
from mpi_backend.team.joining import mpi_starts
from pyomo_auction.cli.report import Report

_PACKAGES = ("pyomo-auction", "pyomo", "networkx", "numpy", "scipy", "numba", "mpi4py")


def info(arguments: argparse.Namespace, team: Team) -> Report:
    facts: dict[str, Any] = {name.replace("-", "_"): _version(name) for name in _PACKAGES}
    facts |= {"python": platform.python_version(), "platform": platform.platform()}
    facts |= {"cores": os.cpu_count(), "threads": usable_cores(team.on_host, team.on_same_cores)}
    facts |= {"cache": cache_folder(), "ranks": team.size}
    facts |= {"mpi_loads": team.size > 1 or mpi_starts(), "mpiexec": shutil.which("mpiexec")}
    return Report(facts)


def _version(package: str) -> str | None:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return None


def cache_folder() -> str | None:
    return str(root) if (root := cache_root()) else None

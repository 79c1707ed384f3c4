"""The subcommand `warmup`."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import pyomo_auction as pa
from mpi_backend.jit import policy
from mpi_backend.process.cores import usable_cores
from mpi_backend.team import Team
from mpi_backend.team.checksum import Checksum
from mpi_backend.team.summing import add_and_take
from pyomo_auction.cli.info import cache_folder
from pyomo_auction.cli.report import Report
from pyomo_auction.registry import STRUCTURES, family


def warmup(arguments: argparse.Namespace, team: Team) -> Report:
    """Compile every kernel. Numba uses one core, so with more each family gets a process."""
    # The families that are solved to a gap have the most code, so they start first.
    ordered = sorted(STRUCTURES, key=lambda structure: family(structure).is_exact)
    start, structures = time.monotonic(), ordered[team.rank :: team.size]
    cores = usable_cores(team.on_host, team.on_same_cores)
    if cores == 1:
        solved = sum(map(_warm_up, structures))
    else:
        with ThreadPoolExecutor(cores) as pool:
            solved = sum(pool.map(_warm_up_apart, structures))
    solved, seconds = team.sum(solved), round(time.monotonic() - start, 1)
    return Report({"problems": solved, "cache": cache_folder(), "seconds": seconds})


def _warm_up(structure: str) -> int:
    """Solve and verify small problems that between them reach every kernel of a family."""
    record, solved = family(structure), 0
    with policy.compiled():
        Checksum(np.zeros((1, 1))).value()
        for empty in (np.zeros(0, np.float32), np.zeros(0)):
            add_and_take(empty, np.zeros(0, np.uint32), empty, empty)
        for problem, options in record.warmup_problems():
            # Two threads reach the kernels of a team; a warm start has some of its own.
            pa.verify(problem, solution := pa.solve(problem, threads=2, **options))
            for hint in (None, solution if solution.x is not None else None):
                pa.solve(problem, threads=1, warm_start=hint, **options)
            solved += 1
        record.warm_up_front_end()
        if structure == "assignment":
            # Too large for one call, so that its optimum is checked for being unique.
            pa.linear_sum_assignment(np.random.default_rng(0).random((590, 600)))
    return solved


def _warm_up_apart(structure: str) -> int:
    command = [sys.executable, "-P", "-m", __name__, structure]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"compiling the kernels of {structure} failed:\n{done.stderr}")
    return int(done.stdout)


if __name__ == "__main__":
    print(_warm_up(sys.argv[1]))

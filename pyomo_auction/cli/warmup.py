"""The subcommand `warmup`."""

from __future__ import annotations

import argparse
import time

import numpy as np

import pyomo_auction as pa
from mpi_backend.jit import policy
from mpi_backend.options import Options
from mpi_backend.team import Team
from pyomo_auction.cli.info import cache_folder
from pyomo_auction.cli.report import Report
from pyomo_auction.registry import families
from pyomo_auction.solving import solve_on


def warmup(arguments: argparse.Namespace, team: Team) -> Report:
    """Solve and verify small problems that between them reach every kernel."""
    start, solved = time.monotonic(), 0
    with policy.compiled():
        for family in families():
            for problem, keywords in family.warmup_problems():
                # Two threads reach the kernels of a team; a warm start has some of its own.
                solution = solve_on(problem, Options(threads=2, **keywords), team)
                pa.verify(problem, solution)
                for hint in (None, solution if solution.x is not None else None):
                    solve_on(problem, Options(threads=1, warm_start=hint, **keywords), team)
                solved += 1
        pa.linear_sum_assignment(np.random.default_rng(0).random((590, 600)))
    seconds = round(time.monotonic() - start, 1)
    return Report({"problems": solved, "cache": cache_folder(), "seconds": seconds})

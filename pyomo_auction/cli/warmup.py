"""The subcommand `warmup`."""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import pyomo_auction as pa
from mpi_backend.options import Options
from mpi_backend.team import Team
from pyomo_auction.cli.info import cache_folder
from pyomo_auction.cli.report import Report
from pyomo_auction.solving import solve_on


def warmup(arguments: argparse.Namespace, team: Team) -> Report:
    """Solve and verify small problems of every structure, form and type of number."""
    start, solved = time.monotonic(), 0
    for problem in (*_bipartite_problems(), *_networks(), *_markets()):
        # Two threads reach the kernels of a team; a warm start has some of its own.
        options = Options(threads=2, asynchronous=True, iteration_limit=20_000)
        solution = solve_on(problem, options, team)
        pa.verify(problem, solution)
        warm_start = solution if solution.x is not None else None
        for hint in (None, warm_start):
            solve_on(problem, Options(threads=1, iteration_limit=20_000, warm_start=hint), team)
        solved += 1
    seconds = round(time.monotonic() - start, 1)
    return Report({"problems": solved, "cache": cache_folder(), "seconds": seconds})


def _bipartite_problems() -> Iterator[Any]:
    rows, columns = 90, 100
    dense = pa.generators.assignment(rows, columns).cost
    scattered = pa.generators.assignment(rows, columns, kind="sparse").cost
    stored = [dense, scattered, dense / 7]
    random = np.random.default_rng(0)
    points = [(random.random((rows, d)), random.random((columns, d))) for d in (2, 10)]
    for cost in (*stored, *(pa.Distances(*pair) for pair in points)):
        yield pa.Assignment(cost)
        yield pa.Assignment(cost, maximize=True, unassigned_cost=0)
        for unit in (1, 0.1):
            yield pa.Transport(np.full(rows, 5 * unit), np.full(columns, 2 * unit), cost)
    # Small matrices are copied to one type and layout; large ones have kernels of their own.
    yield pa.generators.assignment(600)
    yield pa.Assignment(random.random((600, 590)))
    yield pa.Assignment([[1, np.inf], [2, np.inf]])
    yield pa.Transport([1, 1], [1, 1], [[1, np.inf], [2, np.inf]])


def _networks() -> Iterator[Any]:
    net, grid = pa.generators.min_cost_flow(100, 800), pa.generators.max_flow(10, 10)
    ends = grid.source, grid.sink
    # Thin networks have kernels of their own.
    line = np.arange(1200)
    yield pa.MinCostFlow(line[:-1], line[1:], 1, 1 - 2 * (line % 2))
    for unit in (1, 0.3):
        cost, supply, capacity = (unit * values for values in (net.cost, net.supply, net.capacity))
        yield pa.MinCostFlow(net.tail, net.head, cost, supply, capacity=capacity)
        yield pa.MinCostFlow(net.tail, net.head, cost, 100 * supply, capacity=capacity)
        yield pa.MinCostFlow(net.tail, net.head, -cost, supply)
        yield pa.MaxFlow(grid.tail, grid.head, unit * grid.capacity, *ends)
        for sign in (1, -1):
            yield pa.ShortestPath(grid.tail, grid.head, sign * unit * grid.capacity, *ends)


def _markets() -> Iterator[Any]:
    yield pa.generators.search(60, 40, 5)
    yield pa.generators.fisher(60, 40, 5)
    # Large markets have kernels of their own.
    yield pa.generators.search(2500, 2500, 4)
    yield pa.generators.cats("L3", 5000, 42_000, integer=False)
    for distribution in ("regions", "paths", "L3"):
        for integer in (True, False):
            yield pa.generators.cats(distribution, 30, 120, integer=integer)
    # Hard enough for every kind of search to get a turn.
    yield pa.generators.cats("arbitrary", 50, 300)
    yield pa.Packing([3, 2, 2, 1], [[0, 1], [1, 2], [0, 2], [2]], exactly_one=[0, 2])

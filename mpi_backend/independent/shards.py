"""A rank's shard as smaller shards, one for each of its threads, which are workers like ranks."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from mpi_backend.allocation.problem import Allocation
from mpi_backend.assignment.problem import Assignment
from mpi_backend.independent.parts import in_order
from mpi_backend.options import Options
from mpi_backend.packing.problem import Packing
from mpi_backend.pairs.matrix import Distances
from mpi_backend.problem import Problem
from mpi_backend.solution import Solution
from mpi_backend.team import Team
from mpi_backend.team.threads import run_on_threads
from mpi_backend.transport.problem import Transport


def solve_on_threads(
    shard: Problem,
    options: Options,
    ranks: Team,
    threads: int,
    work: Callable[[Problem, Options, Team], Solution],
) -> Solution:
    """Collective. A proof would number the threads' parts, so one thread finds it again."""
    lengths, found = shard._statement().lengths, {}
    rows = lengths.get("source_prices", lengths.get("prices", 0))

    def solve_part(workers: Team) -> None:
        k = workers.rank % threads
        part, places = _rows_of(shard, slice(rows * k // threads, rows * (k + 1) // threads))
        start = options.warm_start and _restricted(options.warm_start, places, lengths)
        found[k] = work(part, dataclasses.replace(options, warm_start=start), workers), places

    run_on_threads(ranks, threads, solve_part)
    parts = [found[k] for k in range(threads)]
    solution = parts[0][0]
    if solution.proof:
        return work(shard, options, ranks)
    for name, length in lengths.items():
        if getattr(solution, name) is not None:
            arrays = [getattr(part, name) for part, _ in parts]
            order = np.concatenate([np.arange(length)[places[name]] for _, places in parts])
            setattr(solution, name, in_order(arrays, order))
    return solution


def _restricted(start: Solution, places: dict[str, Any], lengths: dict[str, int]) -> Solution:
    """An array of another length is left for the driver to refuse."""
    given = {name: getattr(start, name) for name in lengths}
    fitting = {name: a for name, a in given.items() if np.shape(a)[:1] == (lengths[name],)}
    return dataclasses.replace(start, **{name: a[places[name]] for name, a in fitting.items()})


def _rows_of(whole: Any, rows: slice) -> tuple[Problem, dict[str, Any]]:
    """Some rows, sources or goods, and where their part of each array of a solution belongs."""
    if isinstance(whole, Packing):
        need, stock = (limit[rows] for limit in whole._row_limits())
        by_bid = {name: getattr(whole, name) for name in ("integer", "lower", "upper", "maximize")}
        part = Packing(whole.price, whole.bundles[rows], need=need, stock=stock, **by_bid)
        return part, {"prices": rows}
    if isinstance(whole, Allocation):
        arcs = np.flatnonzero((rows.start <= whole.source) & (whole.source < rows.stop))
        return Allocation(
            *(whole.source[arcs] - rows.start, whole.sink[arcs], whole.gain[arcs]),
            *(whole.supply[rows], whole.cost),
            capacity=None if whole.capacity is None else whole.capacity[arcs],
            at_most=whole.at_most[rows],
        ), {"x": arcs, "source_prices": rows}
    cost, places = whole.cost, {"x": rows, "source_prices": rows}
    is_computed = isinstance(cost, Distances)
    cost = Distances(cost.rows[rows], cost.columns, cost.metric) if is_computed else cost[rows]
    if isinstance(whole, Transport):
        return Transport(whole.supply[rows], whole.demand, cost), places
    out = None if whole.unassigned_cost is None else whole.unassigned_cost[rows]
    return Assignment(cost, maximize=whole.maximize, unassigned_cost=out), places

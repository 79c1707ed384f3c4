"""Sparse or small shards that the first worker gathers and solves alone, if they fit in its memory.

A short row is scanned in a fraction of the time that asking its owner takes. So on such shards a
team needs a round for every few bids, and takes ten times as long as one worker. A small
dense matrix is sent in less time than its rounds would take. So is one on which the auction
`reverses` much, since the scan of a column takes a round among all workers.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy import sparse

from mpi_backend.first_rank import continue_on_first_rank
from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.pairs import tuning
from mpi_backend.pairs.costs import Costs, DenseCosts, SparseCosts
from mpi_backend.pairs.ownership import OwnedRows
from mpi_backend.process.memory import memory_limit
from mpi_backend.solution import Solution
from mpi_backend.team import SOLO, Team
from mpi_backend.team.transfer import gather_values


def gathering_pays(rows: OwnedRows, options: Options, *, reverses: bool = False) -> bool:
    """Collective. A checkpoint is saved by all workers, and `asynchronous` says how they bid."""
    if rows.unsharded or options.checkpoint or options.asynchronous is not None:
        return False
    size = tuning.GATHERED_PAIR_BYTES * rows.pairs + tuning.GATHERED_NODE_BYTES * sum(rows.shape)
    fits = rows.pairs <= tuning.MAX_GATHERED_PAIRS and size <= tuning.MEMORY_SHARE * memory_limit()
    suits = isinstance(rows.own, SparseCosts) and rows.scan_size < tuning.SHORT_ROW
    is_small = rows.pairs <= tuning.MAX_GATHERED_DENSE_PAIRS
    dense_suits = isinstance(rows.own, DenseCosts) and (is_small or reverses)
    # Shards of both kinds stay apart.
    return bool(rows.team.min(np.array([fits and suits, fits and dense_suits])).any())


def solve_gathered(
    rows: OwnedRows,
    options: Options,
    monitor: Monitor,
    solve: Callable[[OwnedRows, Options, Monitor], Solution],
) -> Solution:
    """Collective: this worker's part of what `solve` finds for all the rows."""
    team, costs = rows.team, _all_costs(rows)
    if options.warm_start:
        options = dataclasses.replace(options, warm_start=_whole_start(options.warm_start, rows))
    solution = continue_on_first_rank(
        monitor, lambda alone: solve(OwnedRows(costs(), SOLO, sharded=False), options, alone)
    )
    if team.rank:
        solution.stats["edges_held"] = rows.own.pairs
    for name in ("x", "source_prices"):
        if (values := getattr(solution, name)) is not None:
            setattr(solution, name, rows.given_rows(values))
    return solution


def _all_costs(rows: OwnedRows) -> Callable[[], Costs]:
    """Collective. Only the first worker can call the result."""
    team, shard, kind = rows.team, rows.own.matrix, np.float64 if rows.floats else np.int64
    if isinstance(rows.own, DenseCosts):
        cost = _on_first(shard.astype(kind, copy=False).ravel(), team)
        return lambda: DenseCosts(cost.reshape(rows.shape), rows.sign)
    cost = _on_first(shard.data.astype(kind, copy=False), team)
    column = _on_first(shard.indices.astype(np.int32, copy=False), team)
    length = _on_first(np.diff(shard.indptr).astype(np.int32, copy=False), team)
    start = np.append(0, length.cumsum()).astype(np.int32)
    return lambda: SparseCosts(sparse.csr_array((cost, column, start), rows.shape), rows.sign)


def _on_first(array: np.ndarray, team: Team) -> np.ndarray:
    """All workers' arrays end to end on the first, and their own on the others."""
    outgoing = {0: array} if team.rank else dict.fromkeys(range(1, team.size), array[:0])
    received = team.start_swap(outgoing)()
    return array if team.rank else np.concatenate([array, *received])


def _whole_start(start: Solution, rows: OwnedRows) -> Solution:
    if rows.team.any(start.x is None):
        return dataclasses.replace(start, x=None)
    if np.shape(start.x) not in (rows.own.shape, rows.own.shape[:1]):
        raise ValueError(f"warm_start.x does not fit a shard of shape {rows.own.shape}")
    if np.ndim(start.x) == 1:
        return dataclasses.replace(start, x=rows.all_rows(np.asarray(start.x)))
    plans = gather_values(sparse.csr_array(start.x), rows.team)
    return dataclasses.replace(start, x=sparse.vstack(plans, "csr"))

"""Groups the components of a problem into jobs, deals them out, and joins their solutions.

Objectives and bounds add up, and prices stand side by side, so the certificates of the parts make
one of the whole. Where they would not, or a part has no optimum, the whole is solved as usual.
"""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.independent.parts import Separable, as_separable, in_order
from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.problem import Problem
from mpi_backend.solution import Solution, Status, TooWide
from mpi_backend.structures.components import label_components
from mpi_backend.team import SOLO, Team
from mpi_backend.team.dealing import Dealer

# Jobs a rank. Parts of equal size differ in time, and more of them even that out.
_JOBS_PER_RANK = 8
# Edges a job, below which the time goes to starting it.
_LEAST_EDGES = 20_000
# Fraction of the edges. With a larger job, the other ranks would mostly wait for it.
_LARGEST_JOB = 0.65
# Items of each list, which show most connected problems to be so at a fraction of the cost.
_SAMPLED_ITEMS = 3
# In rising precedence.
_STATUSES = (Status.OPTIMAL, Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED)


def solve(problem: Problem, options: Options, team: Team, monitor: Monitor) -> Solution | None:
    """Collective. None if the problem is to be solved in one piece."""
    separable = as_separable(problem) if problem.edges >= 2 * _LEAST_EDGES else None
    if separable is None or (jobs := _group(separable, team)) is None:
        return None
    dealer, found = Dealer(len(jobs), team), {}
    each = dataclasses.replace(options, abs_gap=options.abs_gap / len(jobs))
    for job in dealer:
        monitor.report(None, None)
        found[job] = solution = _solve_part(separable, jobs[job], each, monitor, dealer)
        if solution is None or solution.status == Status.INTERRUPTED:
            dealer.stop()
    parts, stop = dealer.collect(found), monitor.agreed_stop()
    # A rank that finds no optimum interrupts the others, which must not pass for a signal.
    if team.any(None in (*parts, *found.values())):
        return Solution(stop) if stop else None
    solution = _joined(separable, jobs, parts)
    monitor.iterations = solution.stats["iterations"]
    if solution.status != Status.OPTIMAL:
        return solution
    # Objectives of both signs cancel, and their gaps do not.
    totals: Any = solution.objective, solution.bound
    return solution if options.gap_closed(*totals) else None


def _group(separable: Separable, team: Team) -> list[np.ndarray] | None:
    """The items and lists of each job, the largest job first."""
    degree, total = np.diff(separable.start), len(separable.item)
    sample = 1, _SAMPLED_ITEMS
    if degree.min() == degree.max() == 2:
        # The lists are arcs, so the sample has as many of those for each node.
        sample = max(len(degree) // (_SAMPLED_ITEMS * separable.items), 1), 2
    for stride, most in (sample, (1, total)):
        start = separable.start[::stride]
        count, label = label_components(start, separable.item, separable.items, most)
        edges = np.bincount(label[separable.items :], np.diff(start), count)
        if edges.max() > _LARGEST_JOB * total:
            return None
    order = np.argsort(-edges, kind="stable")
    size = max(total / (_JOBS_PER_RANK * team.size), _LEAST_EDGES)
    # Components without edges join the last job.
    first = np.minimum(np.cumsum(edges[order]) - edges[order], total - edges[edges > 0].min())
    job = np.empty(count, np.int16)
    job[order] = np.unique(first // size, return_inverse=True)[1]
    if np.bincount(job, edges).max() > _LARGEST_JOB * total:
        return None
    ends = np.cumsum(np.bincount(job[label]))
    return np.split(np.argsort(job[label], kind="stable"), ends[:-1])


def _solve_part(
    separable: Separable, nodes: np.ndarray, options: Options, monitor: Monitor, dealer: Dealer
) -> Solution | None:
    items, lists = nodes[nodes < separable.items], nodes[nodes >= separable.items]
    number = np.empty(separable.items, np.int32)
    number[items] = np.arange(len(items))
    if (part := separable.part(lists - separable.items, items, number)) is None:
        return None
    own = monitor.for_part(lambda: Status.INTERRUPTED if dealer.has_stopped() else None)
    try:
        solution = part._solve(options, SOLO, own)
    except TooWide:
        return None
    solution.stats["iterations"] = own.iterations
    return solution if solution.status in _STATUSES and solution._exact_prices is None else None


def _joined(separable: Separable, jobs: list[np.ndarray], parts: list[Solution]) -> Solution:
    whole = Solution(max((part.status for part in parts), key=_STATUSES.index))
    for name in ("objective", "bound", *separable.ranges):
        values = [getattr(part, name) for part in parts]
        if any(value is None for value in values):
            continue
        if name == "x" and separable.x_names_items:
            values = [
                _renumbered(*pair, separable.items) for pair in zip(values, jobs, strict=True)
            ]
        span = separable.ranges.get(name)
        setattr(whole, name, _placed(values, jobs, *span) if span else _sum(values))
    for name in dict.fromkeys(name for part in parts for name in part.stats):
        values = [part.stats[name] for part in parts if name in part.stats]
        # Counts add up. Of the names of methods "highs" is the last, so it shows if it had a part.
        if isinstance(values[0], int | float | str):
            whole.stats[name] = sum(values) if isinstance(values[0], int) else max(values)
    whole.stats["jobs"] = len(parts)
    return whole


def _sum(values: list[Any]) -> Any:
    return sum(values) if all(isinstance(value, int) for value in values) else math.fsum(values)


def _renumbered(x: Any, nodes: np.ndarray, columns: int) -> Any:
    if sparse.issparse(x):
        return sparse.csr_array((x.data, nodes[x.indices], x.indptr), (x.shape[0], columns))
    return np.where(x < 0, -1, nodes[x])


def _placed(arrays: list[Any], jobs: list[np.ndarray], first: int, last: int) -> Any:
    places = np.concatenate([nodes[(first <= nodes) & (nodes < last)] for nodes in jobs])
    return in_order(arrays, places - first)

"""A small transport problem in one compiled call: rounding, the simplex method and the certificate.

Whatever the certificate does not prove (a shortage, costs that span many digits, rounding residuals
on expensive arcs) gives None, and is left to the auction's driver.
"""

from __future__ import annotations

import copy
import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mpi_backend.flow.network import FLOW_BITS
from mpi_backend.flow.units import decimal_places, relative_tolerance
from mpi_backend.jit import allocating_kernel, helper, int64, kernel
from mpi_backend.options import Options
from mpi_backend.pairs.grid import (
    copy_signed,
    exponent_for,
    largest_magnitude,
    padded,
    round_to_grid,
)
from mpi_backend.pairs.matrix import as_dense_floats
from mpi_backend.problem import MAX_EXACT
from mpi_backend.solution import Solution, Status
from mpi_backend.transport.problem import Transport
from mpi_backend.transport.simplex import Basis, artificial_basis, pivot_to_optimum
from mpi_backend.transport.tuning import MASS_RESOLUTION
from mpi_backend.verification.checks import CLAIM_TOLERANCE, ROUNDING, TOLERANCE, Gap
from mpi_backend.verification.exact import all_integral

# The entries of `totals`.
_OBJECTIVE, _GAP, _ROUNDING, _USED, _PIVOTS, _DECIMALS = range(6)
# A tenth of the share by which `verify` lets a source's dual differ from its least value.
_PRICE_TOLERANCE = CLAIM_TOLERANCE / 10
# The scale that would count a smaller total of masses is near overflow.
_LEAST_TOTAL = 1e-200


class _Answer(NamedTuple):
    # The plan, in compressed rows.
    start: np.ndarray
    column: np.ndarray
    amount: np.ndarray
    # Of the sources, and then of the sinks.
    dual: np.ndarray
    totals: np.ndarray


def solve_in_one_call(problem: Transport, options: Options) -> Solution | None:
    (sources, sinks), cost = problem.cost.shape, as_dense_floats(problem.cost, np.inf)
    # A warm start would save nothing, but one that does not fit is for the driver to refuse.
    earlier = options.warm_start.x if options.warm_start else None
    if cost is None or (earlier is not None and np.shape(earlier) != cost.shape):
        return None
    mass = np.concatenate((problem.supply, problem.demand), dtype=np.float64)
    start, column = np.zeros(sources + 1, np.int32), np.empty(len(mass), np.int32)
    amount, dual, totals = np.empty(len(mass)), np.empty(len(mass)), np.zeros(6)
    tolerance = relative_tolerance(problem._precision)
    answer = _Answer(start, column, amount, dual, totals)
    if not _solve(np.array(cost, order="C"), mass, tolerance, answer):
        return None
    objective, *gap_entries, pivots, decimals = totals.tolist()
    gap, integral = Gap(*gap_entries), decimals == 0
    closed = gap.closes(lambda: integral and all_integral(cost) and all_integral(problem.supply))
    if not (closed and math.isfinite(gap.used)):
        return None
    amount = amount[: start[-1]].astype(np.int64) if integral else amount[: start[-1]]
    if integral and problem.cost.dtype.kind == "i":
        if gap.used >= MAX_EXACT:
            return None
        objective = int(objective)
    plan = copy.copy(_empty_plan(sources, sinks))
    plan.data, plan.indices, plan.indptr = amount, column[: start[-1]], start
    solution = Solution(Status.OPTIMAL, objective, gap.bound(objective), plan)
    solution.source_prices, solution.prices = dual[:sources], dual[sources:]
    solution.stats = {"method": "simplex", "pivots": int(pivots)}
    solution.stats["feasibility_tolerance"] = 0 if integral else 2 * tolerance
    return solution


@functools.lru_cache(maxsize=16)
def _empty_plan(sources: int, sinks: int) -> sparse.csr_array:
    """SciPy's constructor takes nearly as long as a small solve, so its result is copied."""
    return sparse.csr_array((sources, sinks))


@allocating_kernel
def _solve(given: np.ndarray, mass: np.ndarray, tolerance: float, answer: _Answer) -> bool:
    (sources, sinks), totals = given.shape, answer.totals
    counts, cost = np.empty(len(mass), np.int64), np.empty((sources, padded(sinks + 1)))
    _clip_supplies(mass, sources)
    scale, totals[_DECIMALS] = _count_masses(mass, sources, tolerance, counts)
    if not (scale and copy_signed(given, 1.0, False, cost)):
        return False
    # A potential is the sum of the costs on a path, of which the artificial one counts double.
    limit = 2.0**50 / len(mass)
    round_to_grid(cost, exponent_for(largest_magnitude(cost), limit), cost)
    for source in range(sources):
        cost[source, sinks] = 0.0
    basis = artificial_basis(cost, counts, np.rint(2 * limit))
    totals[_PIVOTS] = pivot_to_optimum(basis)
    if totals[_PIVOTS] < 0 or not _read_plan(basis, scale, answer):
        return False
    _read_duals(basis, given, answer.dual)
    tolerance = tolerance if totals[_DECIMALS] else 0.0
    return _certify(given, mass, tolerance, answer)


@helper
def _clip_supplies(mass: np.ndarray, sources: int) -> None:
    """A supply beyond all demand, such as 1e9 for "plenty", would only cost precision."""
    plenty = 0.0
    for sink in range(sources, len(mass)):
        plenty += 2 * mass[sink]
    for source in range(sources):
        mass[source] = min(mass[source], plenty)


@kernel
def _count_masses(
    mass: np.ndarray, sources: int, tolerance: float, counts: np.ndarray
) -> tuple[float, int]:
    """Returns the counts in a user's unit (zero to give up), and the decimals (-1 for no end)."""
    total = 0.0
    for node in range(len(mass)):
        total += mass[node]
    if not (total == 0 or _LEAST_TOTAL < total < MAX_EXACT / 2):
        return 0.0, 0
    decimals = decimal_places(mass, total)
    scale = 10.0**decimals if decimals >= 0 else 2.0 ** (FLOW_BITS - math.frexp(total)[1])
    shortage, largest = 0, sources
    for node in range(len(mass)):
        counts[node] = np.rint(mass[node] * scale)
        shortage += -counts[node] if node < sources else counts[node]
        largest = node if node > sources and counts[node] > counts[largest] else largest
    if shortage > (tolerance * counts[largest] if decimals < 0 else 0):
        return 0.0, 0
    counts[largest] -= max(shortage, 0)
    return scale, decimals


@helper
def _pair_above(basis: Basis, node: int) -> tuple[int, int]:
    """The source and the sink of the arc from a node to its parent, which is not the root."""
    parent, sources = int64(basis.tree.parent[node]), len(basis.cost)
    return min(node, parent), max(node, parent) - sources


@kernel
def _read_plan(basis: Basis, scale: float, answer: _Answer) -> bool:
    """False if an artificial arc still has flow."""
    tree, sources, root = basis.tree, len(basis.cost), len(basis.flow)
    start, column, amount, _, _ = answer
    for node in range(root):
        if basis.flow[tree.arc_in[node] >> 1]:
            if tree.parent[node] != root:
                start[_pair_above(basis, node)[0]] += 1
            elif node >= sources:
                return False
    for source in range(sources):
        start[source + 1] += start[source]
    for node in range(root - 1, -1, -1):
        flow = basis.flow[tree.arc_in[node] >> 1]
        if flow and tree.parent[node] != root:
            source, sink = _pair_above(basis, node)
            start[source] -= 1
            column[start[source]], amount[start[source]] = sink, flow / scale
    for source in range(sources):
        _sort_row(column[start[source] : start[source + 1]], amount[start[source] :])
    return True


@helper
def _sort_row(column: np.ndarray, amount: np.ndarray) -> None:
    """By insertion: only the source's own arc can be out of place."""
    for entry in range(1, len(column)):
        for k in range(entry, 0, -1):
            if column[k - 1] < column[k]:
                break
            column[k - 1], column[k] = column[k], column[k - 1]
            amount[k - 1], amount[k] = amount[k], amount[k - 1]


@kernel
def _read_duals(basis: Basis, given: np.ndarray, dual: np.ndarray) -> None:
    """The sources' from the tree with the costs as given; each sink's is then its least value."""
    tree, sources, root = basis.tree, len(given), len(dual)
    node = int64(tree.next[root])
    while node != root:
        dual[node] = 0.0
        if tree.parent[node] != root:
            source, sink = _pair_above(basis, node)
            dual[node] = given[source, sink] - dual[tree.parent[node]]
        node = int64(tree.next[node])
    least = dual[sources:]
    least[:] = np.inf
    for source in range(sources):
        dual[source] = own = min(dual[source], 0.0)
        for sink in range(len(least)):
            value = given[source, sink] - own
            least[sink] = value if value < least[sink] else least[sink]
    for sink in range(len(least)):
        least[sink] = least[sink] if least[sink] < np.inf else 0.0


@allocating_kernel
def _certify(given: np.ndarray, mass: np.ndarray, tolerance: float, answer: _Answer) -> bool:
    """Check the plan against the masses, and add up its cost and its duality gap."""
    start, column, amount, dual, totals = answer
    sources, left = len(given), mass.copy()
    total = largest_price = residual_cost = 0.0
    for node in range(len(mass)):
        total += mass[node]
        largest_price = max(largest_price, abs(dual[node]) if node >= sources else 0.0)
    for source in range(sources):
        if start[source] == start[source + 1]:
            # No shipment shows that its dual is its least value, so it is made so.
            dual[source] = 0.0
            for sink in range(given.shape[1]):
                dual[source] = min(dual[source], given[source, sink] - dual[sources + sink])
        for entry in range(start[source], start[source + 1]):
            sink, sent, paid = sources + column[entry], amount[entry], given[source, column[entry]]
            left[source], left[sink] = left[source] - sent, left[sink] - sent
            slack = paid - dual[source] - dual[sink]
            if slack > _PRICE_TOLERANCE * (largest_price + abs(dual[source])):
                return False
            totals[_OBJECTIVE] += sent * paid
            totals[_USED] += sent * abs(paid)
            totals[_GAP] += sent * slack
            totals[_ROUNDING] += sent * ROUNDING * (abs(paid) + abs(dual[source]) + abs(dual[sink]))
            residual_cost += sent * abs(paid) if sent < tolerance * total else 0.0
    unresolved = MASS_RESOLUTION * total if tolerance else 0.0
    for node in range(len(mass)):
        if abs(left[node]) > 2 * tolerance * mass[node] + unresolved:
            if node >= sources or left[node] < 0:
                return False
            totals[_GAP] -= left[node] * dual[node]
    return residual_cost <= TOLERANCE * totals[_USED]

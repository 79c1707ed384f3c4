"""A program with at most two entries in a column as a network with gains, or as one without."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.flow.problem import MinCostFlow
from mpi_backend.solution import Solution
from pyomo_auction.detection.match import Match
from pyomo_auction.detection.network import find_network, fractional_limits, two_colour
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.families.flow import detection as pure
from pyomo_auction.presolve.names import ROOT, Names
from pyomo_auction.presolve.program import Program, Step
from pyomo_auction.presolve.rounding import divide, is_integral, rounding_in

# Relative: what rounding leaves of a gain of 1 round a cycle, and far below the duals' tolerance.
_UNIT_GAIN = 1e-13
# The ratio of the largest unit to the smallest. The exact solver counts all flows in one unit, so
# a store that leaks over thousands of periods is left its gains.
_WIDEST_UNITS = 1e6

# The arcs' curves and a constant, given the flow for a unit of each variable and the flows' bounds.
CurveMaker = Callable[[np.ndarray, np.ndarray], tuple[Any, float]]


class NoNetwork(UnsupportedModelError):
    """The rows stand in the way, and not the objective."""


@dataclass(frozen=True, eq=False)
class _Arcs:
    """Each row, times its `sign`, is outflow - gain * inflow. A missing end is the last node."""

    program: Program
    sign: np.ndarray
    component: np.ndarray
    tail: np.ndarray
    head: np.ndarray
    # The flow that leaves the tail, and that reaches the head, for a unit of the variable.
    leaves: np.ndarray
    arrives: np.ndarray


def match_arcs(program: Program, curves: CurveMaker | None = None) -> Match:
    """Raises `UnsupportedModelError`."""
    arcs = _orient(program)
    scaled = None if curves else _without_gains(arcs)
    network = scaled and find_network(scaled)
    if network and not any(map(len, fractional_limits(network.program))):
        return pure.match(network)
    if (integer := program.integer & (program.lower < program.upper)).any():
        why = "curved costs" if curves else "fractional limits" if network else "gains"
        raise UnsupportedModelError(
            f"variable {program.column_names(integer.argmax())} is integer, but the best flow "
            f"with {why} need not be"
        )
    return _with_gains(arcs, curves)


def _orient(program: Program) -> _Arcs:
    program.checkpoint()
    size, root, by_column = program.column_size, len(program.rows), program.matrix.tocsc()
    row, data = by_column.indices, by_column.data
    if (crowded := size > 2).any():
        rows = row[slice(*by_column.indptr[crowded.argmax() :][:2])]
        raise NoNetwork(
            f"variable {program.column_names(crowded.argmax())} is in {len(rows)} rows "
            f"({program.row_names(rows[:3])}{', ...' * (len(rows) > 3)}), but an arc has two ends"
        )
    first = by_column.indptr[:-1][size == 2]
    pairs = row[first], row[first + 1], (data[first] > 0) == (data[first + 1] > 0)
    if (colouring := two_colour(root, *pairs)) is None:
        name = program.column_names(np.flatnonzero(size == 2)[_first_odd(root, *pairs)])
        raise NoNetwork(
            f"variable {name} has the same sign in both its rows, however the rows are flipped"
        )
    sign, component = colouring
    # Of a component's two orientations, the better has more variables that are flows as they stand.
    # One with a single entry is best read as an inflow, like a plant's output.
    wish = np.where(np.repeat(size, size) == 1, -np.sign(data), data * (np.abs(data) == 1))
    votes = np.bincount(component[row], sign[row] * wish, root)
    sign = np.where(votes[component] < 0, -sign, sign)
    ends, amounts = np.full((2, len(size)), root), np.ones((2, len(size)))
    place = (sign[row] * data < 0).astype(int), np.repeat(np.arange(len(size)), size)
    ends[place], amounts[place] = row, np.abs(data)
    amounts[1] = np.where(ends[1] == root, amounts[0], amounts[1])
    return _Arcs(program, sign, component, *ends, *amounts)


def _first_odd(nodes: int, *pairs: np.ndarray) -> int:
    """The first pair of rows that no signs suit, given those before it."""
    fine, broken = 0, len(pairs[0])
    while broken - fine > 1:
        middle = (fine + broken) // 2
        is_fine = two_colour(nodes, *(array[:middle] for array in pairs)) is not None
        fine, broken = (middle, broken) if is_fine else (fine, middle)
    return fine


def _without_gains(arcs: _Arcs) -> Program | None:
    """The program in units in which every coefficient is 1 or -1, if there are such units."""
    program, root = arcs.program, len(arcs.sign)
    if program.is_unit.all():
        return program
    unit = np.append(_row_units(arcs), np.nan)
    with np.errstate(all="ignore"):
        at_ends = np.array([unit[arcs.tail] / arcs.leaves, unit[arcs.head] / arcs.arrives])
        # A variable is `step` times its flow.
        step = np.fmax(*at_ends)
        if unit[:root].max() > _WIDEST_UNITS * unit[:root].min() or not unit[:root].all():
            return None
        if (np.abs(at_ends[0] - at_ends[1]) > _UNIT_GAIN * step).any():
            return None
    # Each component has a unit to choose. Integer flows keep a variable whole if its step is.
    component = np.append(arcs.component, root)[np.minimum(arcs.tail, arcs.head)]
    counted, least = program.integer & ~np.isnan(step), np.full(root + 1, np.inf)
    np.minimum.at(least, component[counted], step[counted])
    least[least == np.inf] = 1.0
    step = divide(np.nan_to_num(step, nan=1.0), least[component], _UNIT_GAIN * step)
    if not is_integral(step[program.integer]).all():
        return None
    unit = unit[:root] / least[arcs.component]
    (row_lower, row_upper), row_error = program.divided_limits(unit)
    lower, upper = bounds = divide(np.array([program.lower, program.upper]), step)

    def values(flow: np.ndarray, ray: bool) -> np.ndarray:
        return flow * step if ray else _in_bounds(program, flow, bounds, flow * step)

    count = int(np.count_nonzero(step != 1))
    return program.after(
        Step("variables rescaled", count, values=values, duals=lambda duals, _: duals / unit),
        matrix=program.with_entries(np.sign(program.matrix.data)),
        row_lower=row_lower,
        row_upper=row_upper,
        row_error=row_error,
        lower=lower,
        upper=upper,
        cost=program.cost * step,
        column_error=np.maximum(program.column_error / step, rounding_in(bounds)),
    )


def _row_units(arcs: _Arcs) -> np.ndarray:
    """What to divide each row by, so that the arcs of a spanning forest have a gain of 1."""
    # Slow to import, and only models with gains need it.
    from scipy.sparse import csgraph

    root = len(arcs.sign)
    inner = (arcs.tail < root) & (arcs.head < root)
    tail, head, gain = arcs.tail[inner], arcs.head[inner], (arcs.arrives / arcs.leaves)[inner]
    tops = np.unique(arcs.component)
    ends = np.append(tail, np.full(len(tops), root)), np.append(head, tops)
    graph = sparse.csr_array((np.ones(len(ends[0])), ends), (root + 1, root + 1))
    _, parent = csgraph.breadth_first_order(graph, root, directed=False)
    parent[root], unit = root, np.ones(root + 1)
    down, up = parent[head] == tail, parent[tail] == head
    unit[head[down]], unit[tail[up]] = gain[down], 1 / gain[up]
    with np.errstate(all="ignore"):
        while (parent != root).any():
            unit, parent = unit * unit[parent], parent[parent]
    return unit[:root]


def _in_bounds(program: Program, flow: Any, bounds: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A variable whose flow is on a bound is exactly on its own."""
    inside = np.clip(values, program.lower, program.upper)
    return np.select([flow == bounds[0], flow == bounds[1]], [program.lower, program.upper], inside)


def _with_gains(arcs: _Arcs, curves: CurveMaker | None) -> Match:
    program, sign, root = arcs.program, arcs.sign, len(arcs.sign)
    least, most = program.signed_limits(sign)
    with np.errstate(over="ignore", under="ignore"):
        gain, cost = arcs.arrives / arcs.leaves, program.cost / arcs.leaves
    if (unfit := (gain == 0) | np.isinf(gain) | np.isinf(cost)).any():
        name = program.column_names(unfit.argmax())
        raise UnsupportedModelError(f"the gain or the cost of variable {name} overflows float64")
    bounds = np.array([program.lower, program.upper]) * arcs.leaves + 0.0
    curve, constant = curves(arcs.leaves, bounds) if curves else (None, 0.0)
    problem = MinCostFlow(
        arcs.tail,
        arcs.head,
        cost,
        np.append(most, np.inf),
        min_supply=np.append(least, -np.inf),
        lower=bounds[0],
        capacity=bounds[1],
        gain=gain,
        curve=curve,
    )
    nodes = Names.of_rows(program.flat, np.append(program.rows, ROOT))
    kind = " and ".join(["gains"] * bool((gain != 1).any()) + ["convex costs"] * bool(curves))
    return Match(
        replace(program, constant=program.constant + constant),
        problem._labelled(node=nodes, arc=Names(program.flat, program.columns)),
        f"Min-cost flow{' with ' * bool(kind)}{kind} on {root + 1:,} nodes and {len(gain):,} arcs.",
        lambda solution: _in_bounds(program, solution.x, bounds, solution.x / arcs.leaves),
        lambda solution: sign * solution.prices[:root],
        lambda solution: sign * _weights(solution, "node", root + 1)[:root],
        direction=lambda solution: _weights(solution, "arc", len(gain)) / arcs.leaves,
    )


def _weights(solution: Solution, role: str, size: int) -> np.ndarray:
    weights, proof = np.zeros(size), solution.proof
    if proof and role in proof.members:
        weights[proof.members[role]] = proof.weights
    return weights

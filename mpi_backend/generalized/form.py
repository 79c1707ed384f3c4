"""The standard form: each node is an equality, and its range a slack arc to the ground."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mpi_backend.convex.conjugates import Ranges
from mpi_backend.convex.costs import LINEAR, PIECE, PIECEWISE, POWER, Linear
from mpi_backend.convex.curves import Curves
from mpi_backend.flow.problem import NO_LIMIT, MinCostFlow
from mpi_backend.jit import kernel
from mpi_backend.problem import frozen
from mpi_backend.solution import Status

# Flows and prices to start from.
Start = tuple[np.ndarray, np.ndarray]


class Form(NamedTuple):
    """Minimise the sum of cost * x + quadratic * x**2 + curve(x), with lower <= x <= upper.

    At each node, outflow - gain * inflow == supply. The last node is the ground, which has no such
    row and has the price 0. The problem's arcs and nodes come first, in their own order.
    """

    tail: np.ndarray
    head: np.ndarray
    gain: np.ndarray
    cost: np.ndarray
    quadratic: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    # An index into `curves`, or -1. An arc with a curve has no quadratic term.
    curve: np.ndarray
    supply: np.ndarray
    curves: Curves

    @property
    def ground(self) -> int:
        return len(self.supply) - 1

    @property
    def is_linear(self) -> bool:
        return not self.quadratic.any() and self.curve.max(initial=-1) < 0

    def tension(self, price: np.ndarray) -> np.ndarray:
        """What a unit of flow earns on each arc: its marginal cost less its reduced cost."""
        return price[self.tail] - self.gain * price[self.head]

    def balance(
        self, x: np.ndarray, supply: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each node's excess, and its throughput: the sum of the sizes of the terms of its row."""
        excess = (self.supply if supply is None else supply).copy()
        throughput = np.abs(excess)
        _add_flows(self.tail, self.head, self.gain, x, excess, throughput)
        excess[-1] = throughput[-1] = 0
        return excess, throughput

    def ranges_of(self, arcs: np.ndarray) -> Ranges:
        """The curves of these arcs, which must have one, between their bounds."""
        return Ranges(self.curves.at(self.curve[arcs]), self.lower[arcs], self.upper[arcs])

    def having(self, **arrays: np.ndarray) -> Form:
        """With some arrays replaced; kernels have one signature, in which all are read-only."""
        changes: dict[str, Any] = {name: frozen(array) for name, array in arrays.items()}
        return self._replace(**changes)


@kernel
def _add_flows(
    tail: np.ndarray,
    head: np.ndarray,
    gain: np.ndarray,
    x: np.ndarray,
    excess: np.ndarray,
    throughput: np.ndarray,
) -> None:
    for a in range(len(tail)):
        if x[a]:
            excess[tail[a]] -= x[a]
            excess[head[a]] += gain[a] * x[a]
            throughput[tail[a]] += abs(x[a])
            throughput[head[a]] += gain[a] * abs(x[a])


class Outcome(NamedTuple):
    """What a method makes of a form. If it is infeasible, `price` holds Farkas's multipliers."""

    status: Status
    x: np.ndarray | None = None
    price: np.ndarray | None = None
    # If it is unbounded: a change of each arc's flow that can be made without end.
    ray: np.ndarray | None = None

    def merged(self, origin: np.ndarray) -> Outcome:
        """With the flows of parallel arcs added to those that they came from."""
        x, ray = (
            v if v is None else np.bincount(origin, v).astype(float) for v in (self.x, self.ray)
        )
        return self._replace(x=x, ray=ray)


def standard_form(problem: MinCostFlow) -> Form:
    """The form's objective differs from the problem's by a constant."""
    ground, most = problem.nodes, problem.supply.astype(np.float64)
    least = most if problem.min_supply is None else problem.min_supply.astype(np.float64)
    free = np.isinf(least) & np.isinf(most)
    # The point of the range nearest to 0, so that a huge end costs no digits.
    supply = np.clip(0, least, most)
    ranged = np.flatnonzero((least < most) & ~free).astype(np.int32)
    node = np.where(free, ground, np.arange(ground)).astype(np.int32)
    cost, quadratic, curve, curves = _inline_polynomials(problem)
    unlimited = problem.capacity == NO_LIMIT if problem.capacity.dtype.kind == "i" else False

    def joined(own: np.ndarray, slack: np.ndarray | float, dtype: type = np.float64) -> np.ndarray:
        return frozen(np.concatenate([own, np.broadcast_to(slack, len(ranged))], dtype=dtype))

    return Form(
        tail=joined(node[problem.tail], ranged, np.int32),
        head=joined(node[problem.head], ground, np.int32),
        gain=joined(np.ones(problem.edges) if problem.gain is None else problem.gain, 1),
        cost=joined(cost, 0),
        quadratic=joined(quadratic, 0),
        lower=joined(problem.lower, (supply - most)[ranged]),
        upper=joined(np.where(unlimited, np.inf, problem.capacity), (supply - least)[ranged]),
        curve=joined(curve, -1, np.int32),
        supply=frozen(np.append(supply, 0.0)),
        curves=curves,
    )


def _inline_polynomials(problem: MinCostFlow) -> tuple[np.ndarray, np.ndarray, np.ndarray, Curves]:
    index, given = np.full(problem.edges, -1), problem.curve
    if given is None:
        return problem.cost, np.zeros(problem.edges), index, Curves.of(Linear([]))
    power = np.where(given.kind == POWER, given.parameter, given.kind == LINEAR)
    quadratic = np.where(power == 2, given.weight, 0.0)
    cost = problem.cost + np.where(power == 1, -given.weight, 2 * quadratic * given.shift)
    others = np.flatnonzero((power != 1) & (power != 2) & (given.weight > 0))
    index[others] = np.arange(len(others))
    return cost, quadratic, index, Curves.of(given[others])


def fill_pieces(split: Form, origin: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The cheapest flows on the pieces that add up to `x`."""
    own = len(x)
    flows = np.append(x, np.zeros(len(origin) - own)).clip(split.lower, split.upper)
    left, waiting = x - flows[:own], np.arange(own, len(origin))
    # The pieces on each side of an arc's own, nearest first.
    waiting = waiting[
        np.where(left[origin[own:]] > 0, split.upper[own:] > 0, split.lower[own:] < 0)
    ]
    waiting = waiting[np.argsort(waiting * np.sign(left[origin[waiting]]))]
    while len(waiting):
        arcs, first = np.unique(origin[waiting], return_index=True)
        pieces, waiting = waiting[first], np.delete(waiting, first)
        flows[pieces] = left[arcs].clip(split.lower[pieces], split.upper[pieces])
        left[arcs] -= flows[pieces]
    return flows


def split_pieces(form: Form) -> tuple[Form, np.ndarray]:
    """The form with parallel linear arcs for each piecewise-linear one, and each arc's origin.

    Flows are measured from the feasible flow nearest to 0, which its own piece carries in full.
    """
    curves, origin = form.curves, np.arange(len(form.tail))
    arcs = np.flatnonzero(form.curve >= 0)
    arcs = arcs[curves.kind[form.curve[arcs]] == PIECEWISE]
    if not len(arcs):
        return form, origin
    count = (curves.stop - curves.start)[form.curve[arcs]] // PIECE
    arc, first = np.repeat(arcs, count), np.cumsum(count) - count
    j = form.curve[arc]
    entry = curves.start[j] + PIECE * (np.arange(len(arc)) - np.repeat(first, count))
    begin = curves.table[entry] - curves.shift[j]
    begin[first] = -np.inf
    end = np.append(begin[1:], np.inf)
    end[first + count - 1] = np.inf
    anchor = np.clip(0, form.lower[arc], form.upper[arc])
    own = (begin <= anchor) & (anchor < end)
    offset = np.where(own, 0.0, anchor.clip(begin, end))
    pieces = {
        "cost": form.cost[arc] - curves.weight[j] * curves.table[entry + 2],
        "lower": form.lower[arc].clip(begin, end) - offset,
        "upper": form.upper[arc].clip(begin, end) - offset,
        "curve": np.full(len(arc), -1),
    }
    extra = ~own & (pieces["lower"] < pieces["upper"])
    origin = np.append(origin, arc[extra])
    arrays = {name: getattr(form, name)[origin] for name in Form._fields[:-2]}
    for name, values in pieces.items():
        arrays[name][arcs], arrays[name][len(form.tail) :] = values[own], values[extra]
    return form.having(**arrays), origin

"""Min-cost flow, max flow and shortest path."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

import numpy as np

from mpi_backend.flow.tuning import MOST_PATH_ARCS_IN_ONE_CALL
from mpi_backend.options import Options
from mpi_backend.problem import (
    MAX_INDEX,
    Problem,
    Statement,
    as_indices,
    as_vector,
    frozen,
    reject,
)
from mpi_backend.team import Team

if TYPE_CHECKING:
    from mpi_backend.convex.costs import Cost

# An integer array cannot hold inf, so this capacity stands for "no limit" there.
NO_LIMIT = np.iinfo(np.int64).max


def mass_precision(values: Any) -> float:
    """The relative rounding that masses of this type may carry."""
    array = np.asarray(values)
    narrow = array.dtype.kind == "f" and array.itemsize < 8 and (array != np.rint(array)).any()
    return float(np.finfo(array.dtype if narrow else np.float64).eps)


def _is_plain(capacity: list[Any] | tuple[Any, ...]) -> bool:
    """Whether NumPy reads these as they are meant, which spares four passes in Python."""
    kinds = set(map(type, capacity))
    if kinds == {int}:
        return bool(max(capacity) <= NO_LIMIT)
    return kinds == {float} and min(capacity) < np.inf


def __getattr__(name: str) -> Any:
    """Stored pickles look for `Transport` here."""
    if name != "Transport":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module("mpi_backend.transport.problem").Transport


class _Network(Problem):
    structure = "flow"

    def __init__(self, tail: Any, head: Any, limit: int = MAX_INDEX) -> None:
        self.tail = as_indices(tail, "tail", limit=limit)
        self.head = as_indices(head, "head", len(self.tail), limit=limit)
        if 2 * len(self.tail) > MAX_INDEX:
            raise ValueError(f"a network can have {MAX_INDEX // 2:,} arcs at most")
        self.nodes = int(max(self.tail.max(initial=-1), self.head.max(initial=-1))) + 1

    @property
    def edges(self) -> int:
        return len(self.tail)

    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Tails and heads for kernels, which index sooner with unsigned numbers."""
        tail, head = (np.ascontiguousarray(end, np.int32) for end in (self.tail, self.head))
        return frozen(tail.view(np.uint32)), frozen(head.view(np.uint32))

    def _can_shard(self, options: Options) -> bool:
        return False

    def _terminal(self, node: Any, name: str) -> int:
        if np.ndim(node):
            raise ValueError(f"{name} must be one node, not {node!r}")
        index = int(as_indices(node, name, 1)[0])
        self.nodes = max(self.nodes, index + 1)
        return index

    def _useful_workers(self, options: Options, team: Team) -> int:
        return 1

    def _capacity(self, capacity: Any) -> np.ndarray:
        """Capacities in which None and inf mean no limit; large integers stay exact."""
        if isinstance(capacity, int) and capacity > NO_LIMIT:
            capacity = [capacity] * self.edges
        if isinstance(capacity, list | tuple) and not _is_plain(capacity):
            limited = [value for value in capacity if value is not None and value != np.inf]
            integral = all(isinstance(value, int | np.integer) for value in limited)
            none = NO_LIMIT if integral else np.inf
            capacity = [none if value is None or value == np.inf else value for value in capacity]
            if integral and max(limited, default=0) > NO_LIMIT:
                # This changes no answer, since integer flows are refused from 2^60 on.
                capacity = [NO_LIMIT - 1 if value > NO_LIMIT else value for value in capacity]
        if capacity is None:
            return frozen(np.full(self.edges, np.inf))
        return as_vector(capacity, "capacity", self.edges, infinite=True)


class MinCostFlow(_Network):
    """Route the supplies through a network at least cost.

    Nodes are numbered from 0. In the solution, `x` is the flow on each arc, and `prices` holds the
    node potentials. One number stands for the same value on every arc.

    Parameters
    ----------
    tail, head : array_like of int of shape (arcs,)
        The node that each arc leaves, and the node that it enters.
    cost : float or array_like of shape (arcs,)
        The cost of a unit of flow.
    supply : array_like of shape (nodes,)
        Each node's outflow less its inflow: positive at a source, and negative at a sink.
    capacity : float or array_like of shape (arcs,), optional
        The most flow on an arc. None and `inf` mean no limit.
    lower : float or array_like of shape (arcs,), default 0
        The least flow on an arc. It may be `-inf`.
    partial : bool, default False
        Take supplies and demands as upper limits, ship as much as the network allows, and among
        such flows find the cheapest. It does not go with the three keywords below.
    gain : float or array_like of shape (arcs,), default 1
        An arc takes x from its tail and gives `gain * x` to its head. Gains are positive.
    curve : cost from `pyomo_auction.costs`, or list of them, optional
        An arc costs `cost * x + curve(x)`.
    min_supply : array_like of shape (nodes,), optional
        A node's outflow less what arrives lies between this and `supply`. Either may be infinite.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.solve(pa.MinCostFlow([0, 1, 0], [1, 2, 2], [1, 1, 3], [2, 0, -2], capacity=1)).objective
    5
    >>> most = pa.solve(pa.MinCostFlow([0, 0], [1, 2], [4, 1], [5, -3, -3], partial=True))
    >>> most.x.tolist(), most.stats["shipped"]
    ([2, 3], 5)
    >>> plants = pa.MinCostFlow([0, 0], [1, 1], 0, [float("inf"), -5], min_supply=[0, -5],
    ...                         gain=[1, 0.5], curve=pa.costs.Power(1, 2))
    >>> pa.solve(plants).x.round(6).tolist()
    [4.0, 2.0]

    References
    ----------
    Goldberg and Tarjan, "Finding Minimum-Cost Circulations by Successive Approximation", 1990.
    """

    # For pickles that were stored without them.
    partial = False
    gain: np.ndarray | None = None
    curve: Cost | None = None
    min_supply: np.ndarray | None = None

    def __init__(
        self,
        tail: Any,
        head: Any,
        cost: Any,
        supply: Any,
        *,
        capacity: Any = None,
        lower: Any = None,
        partial: bool = False,
        gain: Any = None,
        curve: Any = None,
        min_supply: Any = None,
    ) -> None:
        if not isinstance(partial, bool | np.bool_):
            raise ValueError(f"partial must be True or False, not {partial!r}")
        self.partial = bool(partial)
        self.supply = as_vector(supply, "supply", infinite=min_supply is not None)
        super().__init__(tail, head, limit=len(self.supply))
        self.nodes = len(self.supply)
        self.cost = as_vector(cost, "cost", self.edges)
        self.capacity = self._capacity(capacity)
        if lower is None:
            self.lower = frozen(np.zeros(self.edges, np.int64))
        else:
            self.lower = as_vector(lower, "lower", self.edges, infinite=True)
            reject(self.lower == np.inf, self.lower, "lower", "is not allowed")
        reject(self.capacity < self.lower, self.capacity, "capacity", "is below the lower bound")
        if self.capacity.dtype.kind == "f":
            reject(self.capacity == -np.inf, self.capacity, "capacity", "is not allowed")
        self._precision = max(
            mass_precision(supply), mass_precision(capacity), mass_precision(lower)
        )
        if gain is not None:
            self.gain = frozen(as_vector(gain, "gain", self.edges).astype(np.float64, copy=False))
            reject(self.gain <= 0, self.gain, "gain", "is not positive")
        if curve is not None:
            self.curve = self._curve(curve)
        if min_supply is not None:
            self.min_supply = least = as_vector(min_supply, "min_supply", self.nodes, infinite=True)
            reject(least > self.supply, least, "min_supply", "is above the supply")
            reject(least == np.inf, least, "min_supply", "is not allowed")
            reject(self.supply == -np.inf, self.supply, "supply", "is not allowed")
        if partial and self._is_generalized:
            raise ValueError("partial does not go with gain, curve or min_supply")

    def _statement(self) -> Statement:
        arcs = [self.tail, self.head, self.cost, self.lower, self.capacity, self.gain]
        curve = self.curve and self.curve._arrays()
        return Statement([*arcs, curve, self.supply, self.min_supply, self.partial])

    def _curve(self, curve: Any) -> Cost:
        # A plain network need not wait for the curves' kernels.
        from mpi_backend.convex.costs import Cost, Mixed

        cost = (curve if isinstance(curve, Cost) else Mixed(curve))._for_sinks(self.edges)
        if len(cost) != self.edges:
            raise ValueError(f"curve has {len(cost)} entries, expected {self.edges}")
        why = "lets the flow go where its curve is undefined or not convex"
        reject(self.lower < cost._least(), self.lower, "lower", why)
        return cost

    @property
    def _is_generalized(self) -> bool:
        return not (self.gain is None and self.curve is None and self.min_supply is None)

    @property
    def _family(self) -> str:  # type: ignore[override]
        if self._is_generalized:
            return "mpi_backend.generalized"
        return "mpi_backend.flow.partial" if self.partial else "mpi_backend.flow.min_cost"

    @staticmethod
    def _derived(original: _Network, **arrays: np.ndarray) -> MinCostFlow:
        """A problem on arrays that are known to be valid, which spares their copies and checks."""
        flow = MinCostFlow.__new__(MinCostFlow)
        vars(flow).update(tail=original.tail, head=original.head, nodes=len(arrays["supply"]))
        vars(flow).update({name: frozen(array) for name, array in arrays.items()})
        flow._precision = getattr(original, "_precision", float(np.finfo(np.float64).eps))
        return flow


class MaxFlow(_Network):
    """Send as much as the capacities allow from a source to a sink.

    In the solution, `x` is the flow on each arc, and `prices` is 1 on the source's side of a
    minimum cut and 0 on the other.

    Parameters
    ----------
    tail, head : array_like of int of shape (arcs,)
        The node that each arc leaves, and the node that it enters, numbered from 0.
    capacity : float or array_like of shape (arcs,)
        The most flow on an arc. None and `inf` mean no limit.
    source, sink : int
        Two different nodes.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.solve(pa.MaxFlow([0, 1, 0], [1, 2, 2], [3, 2, 1], 0, 2)).objective
    3

    References
    ----------
    Boykov and Kolmogorov, "An Experimental Comparison of Min-Cut/Max-Flow Algorithms for Energy
    Minimization in Vision", 2004.

    Goldberg and Tarjan, "A New Approach to the Maximum-Flow Problem", 1988.
    """

    _family = "mpi_backend.flow.max_flow"
    maximize = True

    def __init__(self, tail: Any, head: Any, capacity: Any, source: int, sink: int) -> None:
        super().__init__(tail, head)
        self.capacity = self._capacity(capacity)
        reject(self.capacity < 0, self.capacity, "capacity", "is negative")
        self.source, self.sink = self._terminal(source, "source"), self._terminal(sink, "sink")
        if self.source == self.sink:
            raise ValueError(f"source and sink are the same node, {self.source}")

    def _statement(self) -> Statement:
        return Statement([self.tail, self.head, self.capacity, self.source, self.sink])


class ShortestPath(_Network):
    """Find a shortest path from one node to another.

    In the solution, `x` is 1 on the arcs of the path.

    Parameters
    ----------
    tail, head : array_like of int of shape (arcs,)
        The node that each arc leaves, and the node that it enters, numbered from 0.
    length : float or array_like of shape (arcs,)
        Lengths may be negative. As in the linear program, a negative cycle anywhere makes a
        problem that has a path unbounded.
    source, target : int
        The ends of the path.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.solve(pa.ShortestPath([0, 1, 0], [1, 2, 2], [1, 1, 3], 0, 2)).x.tolist()
    [1, 1, 0]
    """

    _family = "mpi_backend.flow.shortest_path"

    def __init__(self, tail: Any, head: Any, length: Any, source: int, target: int) -> None:
        super().__init__(tail, head)
        self.length = as_vector(length, "length", self.edges)
        self.source = self._terminal(source, "source")
        self.target = self._terminal(target, "target")

    def _one_call_module(self) -> str | None:
        return "driver" if self.edges <= MOST_PATH_ARCS_IN_ONE_CALL else None

    def _statement(self) -> Statement:
        return Statement([self.tail, self.head, self.length, self.source, self.target])

"""Nonlinear resource allocation."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.allocation import tuning
from mpi_backend.convex.costs import EXPONENTIAL, LINEAR, LOG, PIECEWISE, POWER, Cost, Mixed
from mpi_backend.options import Options
from mpi_backend.problem import (
    MAX_CARRIED,
    MAX_EXACT,
    MAX_INDEX,
    Problem,
    Statement,
    as_indices,
    as_vector,
    frozen,
    reject,
    require_in_proportion,
)
from mpi_backend.team import SOLO, Team


class Allocation(Problem):
    """Spend each source's supply on its arcs so that the sinks' convex costs are least.

    A sink receives z, the sum of `gain * x` over its arcs. In the solution, `x` is the flow on each
    arc, `prices` is the worth of one more unit of z at each sink, and `source_prices` is that of
    one more unit of supply.

    Parameters
    ----------
    source, sink : array_like of int of shape (arcs,)
        The ends of each arc. Sources and sinks are each numbered from 0.
    gain : float or array_like of shape (arcs,)
        What a unit of flow delivers to the arc's sink. It is not negative.
    supply : array_like of shape (sources,)
        What each source spends.
    cost : cost from `pyomo_auction.costs`, or list of them
        Each sink's cost as a function of z.
    capacity : float or array_like of shape (arcs,), optional
        The most flow on an arc.
    at_most : bool or array_like of shape (sources,), default False
        Whether supply may be left over.
    minimum : float or array_like of shape (sinks,), optional
        The least z that a sink must receive.
    integer : bool, default False
        Make all flows whole numbers. The solution then has no `prices`.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> problem = pa.Allocation([0, 0], [0, 1], [1, 1], [4], pa.costs.Log([1, 3]))
    >>> pa.solve(problem).x.round(6).tolist()
    [1.0, 3.0]
    >>> whole = pa.Allocation([0, 0], [0, 1], [1, 1], [5], pa.costs.Log([1, 3]), integer=True)
    >>> pa.solve(whole).x.tolist()
    [1, 4]

    References
    ----------
    Bangla and Castañón, "Pseudo-Polynomial Auction Algorithm for Nonlinear Resource Allocation".
    """

    structure = "allocation"

    # For pickles that were stored without them.
    integer = _rises = False
    minimum: np.ndarray | None = None

    def __init__(
        self,
        source: Any,
        sink: Any,
        gain: Any,
        supply: Any,
        cost: Any,
        *,
        capacity: Any = None,
        at_most: Any = False,
        minimum: Any = None,
        integer: bool = False,
    ) -> None:
        self.supply = _amounts(supply, "supply")
        self.source = as_indices(source, "source", limit=len(self.supply))
        if self.edges > MAX_INDEX // 2:
            raise ValueError(f"an allocation can have {MAX_INDEX // 2:,} arcs a rank at most")
        cost = cost if isinstance(cost, Cost) else Mixed(cost)
        limit = MAX_INDEX if cost.uniform else len(cost)
        self.sink = as_indices(sink, "sink", self.edges, limit=limit)
        sinks = int(self.sink.max(initial=-1)) + 1
        # An idle sink takes a quarter of the memory of an idle row.
        require_in_proportion(sinks, max(self.edges, len(cost)), "sinks", 4 * MAX_CARRIED)
        self.cost: Cost = cost._for_sinks(sinks)
        self._rises = bool(self.cost._rises().any())
        if minimum is not None:
            self.minimum = _amounts(minimum, "minimum", len(self.cost))
        self.gain = _amounts(gain, "gain", self.edges)
        # None, or one entry per arc with inf for no limit.
        self.capacity = None
        if isinstance(capacity, list | tuple):
            capacity = [np.inf if value is None else value for value in capacity]
        if capacity is not None:
            self.capacity = _amounts(capacity, "capacity", self.edges, infinite=True)
        flags = as_vector(at_most, "at_most", len(self.supply))
        reject((flags != 0) & (flags != 1), flags, "at_most", "is neither True nor False")
        self.at_most = frozen(flags.astype(bool))
        if not isinstance(integer, bool | np.bool_):
            raise ValueError("integer must be True or False, for all arcs alike")
        self.integer = bool(integer)
        if integer and self.supply.sum() >= MAX_EXACT:
            raise ValueError("the supplies have more whole units than float64 can count")

    def _statement(self) -> Statement:
        # Each shard numbers its sources from 0, so an arc's source is known by its supply.
        arcs = [self.supply[self.source], self.sink, self.gain, self.capacity]
        lengths = {"x": self.edges, "source_prices": len(self.supply)}
        shared = [self.cost._arrays(), self.minimum, self.integer or None]
        return Statement(shared, [self.supply, self.at_most, *arcs], lengths)

    @property
    def edges(self) -> int:
        return len(self.source)

    @property
    def _family(self) -> str:  # type: ignore[override]
        return "mpi_backend.allocation.integer" if self.integer else "mpi_backend.allocation"

    @property
    def _is_signed(self) -> bool:
        """Whether it is beyond the auction, whose prices follow falling curves alone."""
        return self._rises or (self.minimum is not None and bool(self.minimum.any()))

    @property
    def _is_one_budget(self) -> bool:
        return len(self.supply) == 1 and np.bincount(self.sink).max(initial=0) == 1

    @property
    def _is_piecewise(self) -> bool:
        """Whether it is a linear program with kinks, which the simplex may have to finish."""
        kinks = self.cost.kind == PIECEWISE
        return bool(kinks.any() and (kinks | (self.cost.kind == LINEAR)).all())

    def _can_shard(self, options: Options) -> bool:
        return not (self.integer or self._is_signed)

    @property
    def _edges_per_thread(self) -> int:  # type: ignore[override]
        """Threads slow the gradient method down, so it has one unless more are asked for."""
        return MAX_INDEX if self._suits_gradient(Options(), SOLO) else tuning.ARCS_PER_THREAD

    def _useful_workers(self, options: Options, team: Team) -> int:
        if self.integer or self._is_signed or self._is_one_budget or self._is_piecewise:
            return 1
        has_long_scans = self.edges >= tuning.ARCS_PER_SOURCE_FOR_MESSAGES * len(self.supply)
        pays = has_long_scans or team.shares_memory() or self._ends_on_gradient(options, team)
        return MAX_INDEX if pays else 1

    def _ends_on_gradient(self, options: Options, team: Team) -> bool:
        """Collective: whether gradient steps alone should close the gap, as no market is shared."""
        if team.size == 1 or options.rel_gap < tuning.FINEST_GRADIENT_GAP:
            return False
        shares = options.asynchronous is not False and team.shares_memory()
        return not shares and self._suits_gradient(options, team)

    def _suits_gradient(self, options: Options, team: Team) -> bool:
        """Collective: whether it is large and smooth enough for gradient steps to beat bids."""
        cost, sources = self.cost, len(self.supply)
        if len(cost) + (team.sum(sources) if options.sharded else sources) < tuning.GRADIENT_MARKET:
            return False
        is_curved = np.isin(cost.kind, (EXPONENTIAL, LOG)) | (
            (cost.kind == POWER) & (cost.parameter < 1)
        )
        return not team.any(self.capacity is not None or not (is_curved & (cost.weight > 0)).all())

    def _minima(self) -> np.ndarray:
        return np.zeros(len(self.cost)) if self.minimum is None else self.minimum

    def _most_flows(self) -> np.ndarray:
        supply = self.supply[self.source]
        return supply if self.capacity is None else np.minimum(supply, self.capacity)


def _amounts(
    values: Any, name: str, size: int | None = None, *, infinite: bool = False
) -> np.ndarray:
    array = as_vector(values, name, size, infinite=infinite)
    reject(array < 0, array, name, "is negative")
    return frozen(array.astype(np.float64, copy=False))

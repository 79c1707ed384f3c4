"""Convex costs of an amount z: what a sink receives, or the flow on an arc.

Each argument is a number, which holds for every sink or arc, or an array with one entry for each.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from mpi_backend.convex.curves import (  # noqa: F401 (whoever builds a Cost finds its codes here)
    ENTROPY,
    EXPONENTIAL,
    LINEAR,
    LOG,
    PIECE,
    PIECEWISE,
    POWER,
    PROGRAM,
    QUADRATIC,
    TANH,
    Curves,
)
from mpi_backend.convex.programs import (  # noqa: F401
    ABS,
    ADD,
    EXP,
    HYPERBOLIC_TANGENT,
    LN,
    MAXIMUM,
    MULTIPLY,
    PUSH,
    PUSH_Z,
    RAISE,
    SCALE,
)
from mpi_backend.problem import as_indices, as_numbers, as_vector, frozen, reject

_NAMES = (
    "exponential",
    "log",
    "power",
    "quadratic",
    "linear",
    "piecewise linear",
    "expression",
    "entropy",
    "tanh",
)


class Cost:
    """The costs of a run of sinks; `cost[j]` is the cost of sink j, `cost(z)` their values.

    Sink j costs `weight[j] * g(z + shift[j])`, where g is set by `kind[j]`, `parameter[j]` and
    `table[start[j]:start[j + 1]]`.
    """

    def __init__(
        self,
        kind: Any,
        weight: Any,
        shift: Any = 0.0,
        parameter: Any = 0.0,
        tables: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        given = {"kind": kind, "weight": weight, "shift": shift, "the cost's parameter": parameter}
        arrays = {name: as_numbers(values, name) for name, values in given.items()}
        sizes = [len(array) for array in arrays.values() if array.ndim]
        size = sizes[0] if sizes else 1
        kind, self.weight, self.shift, self.parameter = (
            frozen(as_vector(array, name, size).astype(np.float64))
            for name, array in arrays.items()
        )
        reject(self.weight < 0, self.weight, "weight", "is negative, so the cost is not convex")
        self.kind = frozen(kind.astype(np.int8))
        # Given by numbers alone, so it suits any number of sinks.
        self.uniform = not sizes
        start, table = tables or (np.zeros(size + 1), np.zeros(0))
        self.start = frozen(start.astype(np.int64))
        self.table = frozen(table.astype(np.float64))

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, sinks: Any) -> Cost:
        every = range(len(self)) if isinstance(sinks, int) else np.arange(len(self))
        chosen = np.atleast_1d(every[sinks])
        length = self.start[chosen + 1] - self.start[chosen]
        start = np.append(0, np.cumsum(length))
        entries = np.repeat(self.start[chosen] - start[:-1], length) + np.arange(start[-1])
        columns = (self.kind, self.weight, self.shift, self.parameter)
        kind, weight, shift, parameter = (column[chosen] for column in columns)
        return Cost(kind, weight, shift, parameter, (start, self.table[entries]))

    def __call__(self, z: Any) -> np.ndarray:
        demand = as_vector(z, "z", None if self.uniform and np.ndim(z) else len(self))
        cost = self._for_sinks(len(demand))
        reject(demand < cost._least(), demand, "z", "is negative, and outside the cost's domain")
        return Curves.of(cost).costs(demand.astype(np.float64))

    def _arrays(self) -> list[np.ndarray]:
        return [self.kind, self.weight, self.shift, self.parameter, self.start, self.table]

    def _for_sinks(self, count: int) -> Cost:
        return self[np.zeros(count, np.int64)] if self.uniform else self

    def _least(self) -> np.ndarray:
        """The least z from which on each cost is defined and convex."""
        root = (self.kind == POWER) & (self.parameter < 1)
        half_line = (root | np.isin(self.kind, (LOG, ENTROPY, TANH))) & (self.weight > 0)
        return np.where(half_line, -self.shift, -np.inf)

    def _rises(self) -> np.ndarray:
        """Which costs rise in the end; a program is not asked."""
        rises = (self.kind == ENTROPY) | (self.kind == POWER) & (self.parameter > 1)
        rises |= (self.kind == EXPONENTIAL) & (self.parameter < 0)
        pieces = np.flatnonzero(self.kind == PIECEWISE)
        rises[pieces] = self.table[self.start[pieces + 1] - PIECE + 2] < 0
        return rises & (self.weight > 0)

    def __repr__(self) -> str:
        kinds = ", ".join(_NAMES[kind] for kind in np.unique(self.kind))
        sinks = "any number of" if self.uniform else f"{len(self):,}"
        return f"<{kinds} cost of {sinks} sinks>"

    def _require_shift_in_domain(self) -> None:
        reject(self._least() > 0, self.shift, "shift", "is negative, so the cost is undefined at 0")


class Exponential(Cost):
    """The cost `weight * exp(-rate * (z + shift))`, such as the chance that a search misses.

    Parameters
    ----------
    weight : float or array_like, default 1
        The factor of each sink or arc. It is not negative.
    rate : float or array_like, default 1
        It is not zero. With a negative rate the cost rises.
    shift : float or array_like, default 0
        It is added to z.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.costs.Exponential(2)([0, 1]).round(3).tolist()
    [2.0, 0.736]
    """

    def __init__(self, weight: Any = 1.0, *, rate: Any = 1.0, shift: Any = 0.0) -> None:
        super().__init__(EXPONENTIAL, weight, shift, rate)
        reject(self.parameter == 0, self.parameter, "rate", "is not allowed")


class Log(Cost):
    """The cost `-weight * log(z + shift)`, as of a buyer with that budget in a Fisher market.

    Parameters
    ----------
    weight : float or array_like, default 1
        The factor of each sink or arc. It is not negative.
    shift : float or array_like, default 0
        It is added to z, and is not negative.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.costs.Log(2)([0.5, 2]).round(3).tolist()
    [1.386, -1.386]
    """

    def __init__(self, weight: Any = 1.0, *, shift: Any = 0.0) -> None:
        super().__init__(LOG, weight, shift)
        self._require_shift_in_domain()


class Power(Cost):
    """A convex power of `u = z + shift`.

    The cost is `weight * abs(u)**exponent` for an exponent above 1, `-weight * u**exponent` for one
    in (0, 1], and `weight * u**exponent` for a negative one.

    Parameters
    ----------
    weight : float or array_like, default 1
        The factor of each sink or arc. It is not negative.
    exponent : float or array_like, default 0.5
        It is not zero.
    shift : float or array_like, default 0
        It may be negative only if the exponent is at least 1. `Power(weight, 2, shift=-target)` is
        a squared distance.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.costs.Power(3, 2)([1, 2]).tolist()
    [3.0, 12.0]
    """

    def __init__(self, weight: Any = 1.0, exponent: Any = 0.5, *, shift: Any = 0.0) -> None:
        super().__init__(POWER, weight, shift, exponent)
        reject(self.parameter == 0, self.parameter, "exponent", "is not allowed")
        self._require_shift_in_domain()


class Reciprocal(Power):
    """The cost `weight / (z + shift)`.

    Parameters
    ----------
    weight : float or array_like, default 1
        The factor of each sink or arc. It is not negative.
    shift : float or array_like, default 0
        It is added to z, and is not negative.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.costs.Reciprocal(4)([1, 2]).tolist()
    [4.0, 2.0]
    """

    def __init__(self, weight: Any = 1.0, *, shift: Any = 0.0) -> None:
        super().__init__(weight, -1.0, shift=shift)


class Quadratic(Cost):
    """The cost `weight * max(target - (z + shift), 0)**2` of a shortfall; a surplus is free.

    Parameters
    ----------
    weight : float or array_like
        The factor of each sink or arc. It is not negative.
    target : float or array_like
        The amount from which on there is no cost.
    shift : float or array_like, default 0
        It is added to z.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.costs.Quadratic(1, 3)([1, 5]).tolist()
    [4.0, 0.0]
    """

    def __init__(self, weight: Any, target: Any, *, shift: Any = 0.0) -> None:
        super().__init__(QUADRATIC, weight, shift, target)


class Linear(Cost):
    """The cost `-weight * (z + shift)`, which is a constant return for each unit.

    Parameters
    ----------
    weight : float or array_like, default 1
        The factor of each sink or arc. It is not negative.
    shift : float or array_like, default 0
        It is added to z.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.costs.Linear(2)([1, 3]).tolist()
    [-2.0, -6.0]
    """

    def __init__(self, weight: Any = 1.0, *, shift: Any = 0.0) -> None:
        super().__init__(LINEAR, weight, shift)


class Entropy(Cost):
    """The cost `weight * (z + shift) * log(z + shift)`.

    Parameters
    ----------
    weight : float or array_like, default 1
        The factor of each sink or arc. It is not negative.
    shift : float or array_like, default 0
        It is added to z, and is not negative.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.costs.Entropy()([0.5, 2]).round(3).tolist()
    [-0.347, 1.386]
    """

    def __init__(self, weight: Any = 1.0, *, shift: Any = 0.0) -> None:
        super().__init__(ENTROPY, weight, shift)
        self._require_shift_in_domain()


class Tanh(Cost):
    """The cost `-weight * tanh(rate * (z + shift))`, which is a return that saturates.

    Parameters
    ----------
    weight : float or array_like, default 1
        The factor of each sink or arc. It is not negative.
    rate : float or array_like, default 1
        It is positive.
    shift : float or array_like, default 0
        It is added to z, and is not negative.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.costs.Tanh()([1, 9]).round(3).tolist()
    [-0.762, -1.0]
    """

    def __init__(self, weight: Any = 1.0, *, rate: Any = 1.0, shift: Any = 0.0) -> None:
        super().__init__(TANH, weight, shift, rate)
        reject(self.parameter <= 0, self.parameter, "rate", "is not positive")
        self._require_shift_in_domain()


class PiecewiseLinear(Cost):
    """The cost `weight * g(z + shift)`, where g is piecewise linear and g(0) = 0.

    Parameters
    ----------
    breakpoints : array_like of shape (k,) or (sinks, k)
        Where the slope changes, in ascending order.
    slopes : array_like of shape (k + 1,) or (sinks, k + 1)
        They rise. The first and the last go on for ever.
    weight : float or array_like, default 1
        The factor of each sink or arc. It is not negative.
    shift : float or array_like, default 0
        It is added to z.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.costs.PiecewiseLinear([2], [1, 5])([1, 3]).tolist()
    [1.0, 7.0]
    """

    def __init__(
        self, breakpoints: Any, slopes: Any, *, weight: Any = 1.0, shift: Any = 0.0
    ) -> None:
        points, slopes = as_numbers(breakpoints, "breakpoints"), as_numbers(slopes, "slopes")
        _check_pieces(points, slopes)
        rows = [np.shape(a)[:-1] for a in (points, slopes)] + [np.shape(weight), np.shape(shift)]
        try:
            shape = np.broadcast_shapes(*rows)
        except ValueError:
            raise ValueError("the arguments describe different numbers of sinks") from None
        count, pieces = int(np.prod(shape)), slopes.shape[-1]
        table = np.zeros((count, pieces, PIECE))
        table[:, 1:, 0], table[:, :, 2] = points, 0.0 - slopes
        table[:, 0, 0] = table[:, :, 0].min(axis=1)
        table[:, 1:, 1] = -np.cumsum(np.diff(table[:, :, 0]) * table[:, :-1, 2], axis=1)
        # So far the costs are measured from the first piece's start, which may lie below 0.
        table[:, :, 1] -= (table[:, :, 1] + table[:, :, 2] * table[:, :, 0])[
            np.arange(count), (table[:, 1:, 0] < 0).sum(axis=1), None
        ]
        tables = (np.arange(count + 1) * pieces * PIECE, table.ravel())
        super().__init__(PIECEWISE, np.broadcast_to(weight, shape), shift, 0.0, tables)


def _check_pieces(points: np.ndarray, slopes: np.ndarray) -> None:
    if not {points.ndim, slopes.ndim} <= {1, 2} or slopes.shape[-1] != points.shape[-1] + 1:
        raise ValueError("slopes must have one entry more than breakpoints, for each sink")
    reject(~np.isfinite(points), points, "breakpoints", "is not allowed")
    reject(~np.isfinite(slopes), slopes, "slopes", "is not allowed")
    reject(np.diff(points, prepend=-np.inf) < 0, points, "breakpoints", "is out of order")
    falling = np.diff(slopes, prepend=-np.inf) < 0
    reject(falling, slopes, "slopes", "is below the slope before it, so the cost is not convex")


class Mixed(Cost):
    """Costs of different kinds, for different sinks or arcs. A list of costs is short for this.

    Parameters
    ----------
    costs : iterable of costs
        They are joined end to end. One that is given by numbers alone stands for a single sink.
    sinks : list of array_like, optional
        The sinks or arcs of each cost, in place of that order. Each must be named once.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.costs.Mixed([pa.costs.Linear(2), pa.costs.Reciprocal(4)])([1, 2]).tolist()
    [-2.0, 2.0]
    """

    def __init__(self, costs: Iterable[Cost], *, sinks: Any = None) -> None:
        parts = list(costs) if isinstance(costs, Iterable) else [costs]
        if not all(isinstance(part, Cost) for part in parts):
            raise ValueError("cost must come from pyomo_auction.costs, or be a list of such costs")
        if sinks is None:
            joined = _end_to_end(parts)
        else:
            groups = [as_indices(group, f"sinks[{k}]") for k, group in enumerate(sinks)]
            if len(groups) == len(parts):
                parts = [p._for_sinks(len(g)) for p, g in zip(parts, groups, strict=True)]
            if list(map(len, parts)) != list(map(len, groups)):
                raise ValueError("sinks must list as many sinks for each cost as that cost has")
            order = np.concatenate([np.zeros(0, np.int32), *groups])
            if not np.array_equal(np.sort(order), np.arange(len(order))):
                raise ValueError(f"sinks must name each of 0..{len(order) - 1} once")
            joined = _end_to_end(parts)[np.argsort(order)]
        vars(self).update(vars(joined))


def _end_to_end(parts: list[Cost]) -> Cost:
    kind, weight, shift, parameter, table = (
        np.concatenate([np.zeros(0), *(getattr(part, name) for part in parts)])
        for name in ("kind", "weight", "shift", "parameter", "table")
    )
    start = np.cumsum(np.concatenate([[0], *(np.diff(part.start) for part in parts)]))
    return Cost(kind, weight, shift, parameter, (start, table))

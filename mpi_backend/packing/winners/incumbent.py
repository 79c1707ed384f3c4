"""The best allocation known, and the bids that it rules out. Plain NumPy, for any standard form.

Reduced-cost fixing: an allocation that moves a bid from its better bound earns at most the price
bound, less the move times the bid's reduced cost. This holds for any prices.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from mpi_backend.packing import gaps, tuning
from mpi_backend.packing.standard import PriceBound, StandardForm, violations, with_implied_bounds
from mpi_backend.team import SOLO, Team


class Incumbent:
    """Invariant: `x` is feasible and earns `value`. Collective among the `shards`."""

    def __init__(self, form: StandardForm, shards: Team = SOLO) -> None:
        self._form, self._shards = form, shards
        self.x: np.ndarray | None = None
        self.value = -math.inf

    def offer(self, x: np.ndarray | None) -> bool:
        """Round `x`, and keep it if it is then feasible and better; returns whether it was."""
        if x is None:
            return False
        form, shards = self._form, self._shards
        x = np.clip(np.where(form.integer, np.rint(x), x), 0, form.upper) + 0.0
        if not self._revenue(x) > self.value:
            return False
        if not form.integer.all():
            # A tolerance on a large stock must not let shares into what whole bids have used up.
            left = form._replace(stock=form.stock - form.quantities @ (x * form.integer))
            x = np.where(form.integer, x, np.minimum(x, with_implied_bounds(left, shards).upper))
        return not shards.any((violations(form, x) > tuning.LOAD_TOLERANCE).any()) and self.keep(x)

    def keep(self, x: np.ndarray) -> bool:
        """The same for an `x` that is known to be feasible."""
        if better := (value := self._revenue(x)) > self.value:
            self.x, self.value = x, value
        return better

    def _revenue(self, x: np.ndarray) -> float:
        """An exact sum, so that all workers agree."""
        return math.fsum((self._form.price * x)[x != 0].tolist())

    @property
    def magnitude(self) -> float:
        """The value with every price taken as positive."""
        if self.x is None:
            return 0.0
        return math.fsum(np.abs(self._form.price * self.x)[self.x != 0].tolist())


def fixed_by_reduced_cost(
    form: StandardForm, priced: PriceBound, gcd: float, cutoff: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Bounds on the bids that hold above `cutoff`, and the most that is earned beyond them."""
    loss = np.abs(priced.reduced_cost)
    slack = priced.bound + tuning.ROUNDING * priced.magnitude - cutoff
    if gcd and math.isfinite(cutoff):
        slack -= gcd - cutoff % gcd
    fixable = form.integer & (loss > 0)
    with np.errstate(over="ignore"):
        moves = np.floor(max(slack, 0) / np.where(fixable, loss, 1))
    moves = np.minimum(np.where(fixable, moves, np.inf), form.upper)
    least = float(((moves + 1) * loss)[moves < form.upper].min(initial=np.inf))
    beyond = -math.inf
    if least < math.inf:
        beyond = float(gaps.integer_bound(priced.bound - least, priced.magnitude + least, gcd))
    gains = priced.reduced_cost > 0
    return np.where(gains, form.upper - moves, 0), np.where(gains, form.upper, moves), beyond


def restricted(form: StandardForm, bids: np.ndarray, shards: Team = SOLO) -> StandardForm:
    """These bids alone, on the goods of all the `shards`."""
    rows, join = form.quantities[:, bids], shards.concatenate
    if shards.size > 1:
        start = np.append(0, np.cumsum(join(np.diff(rows.indptr).astype(np.int64))))
        entries = join(rows.data), join(rows.indices.astype(np.int32)), start.astype(np.int32)
        rows = sparse.csr_array(entries, (len(start) - 1, len(bids)))
    per_bid = form.upper[bids], form.integer[bids]
    return StandardForm(form.price[bids], rows, join(form.need), join(form.stock), *per_bid)


def projected(form: StandardForm, x: np.ndarray) -> np.ndarray:
    """The nearest point on the limits and bounds that `x` nearly meets: in effect, its vertex."""
    # Slow to import, and only our own tree needs it.
    from scipy.sparse.linalg import lsqr

    near = tuning.ACTIVE_DISTANCE
    x = np.where(x < near * form.upper, 0.0, np.where(x > (1 - near) * form.upper, form.upper, x))
    load = form.quantities @ x
    limit = np.where(np.abs(load - form.need) < np.abs(load - form.stock), form.need, form.stock)
    goods = np.flatnonzero((np.abs(load - limit) <= near * limit) & (limit < np.inf))
    bids = np.flatnonzero((x > 0) & (x < form.upper))
    if len(goods) and len(bids):
        x[bids] += lsqr(form.quantities[goods][:, bids], (limit - load)[goods], atol=0, btol=0)[0]
    return x


def accept_greedily(form: StandardForm, order: np.ndarray) -> np.ndarray:
    """As much of each bid in turn as fits, if it pays or meets a need. For few bids only."""
    columns, x = form.quantities.tocsc(), np.zeros(len(form.price))
    left, short = form.stock.clip(0), form.need.copy()
    for bid in order.tolist():
        edges = slice(columns.indptr[bid], columns.indptr[bid + 1])
        goods, units, whole = columns.indices[edges], columns.data[edges], form.integer[bid]
        fits = (left[goods] / units).min(initial=form.upper[bid])
        if (fits := math.floor(fits) if whole else fits) > 0:
            wanted = fits if form.price[bid] > 0 else (short[goods] / units).max(initial=0)
            x[bid] = min(fits, math.ceil(wanted) if whole else wanted)
            left[goods] -= x[bid] * units
            short[goods] -= x[bid] * units
    return x

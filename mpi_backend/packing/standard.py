"""Any `Packing` in one form, the bound that prices give it, and the way back.

Problem: maximise price . x over 0 <= x <= upper, with need <= quantities x <= stock.

Where a function takes a team, the goods are divided among its workers, and the call is collective.
"""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mpi_backend.packing import gaps, tuning
from mpi_backend.packing.matrix import AnyMatrix
from mpi_backend.packing.problem import Packing
from mpi_backend.problem import MAX_EXACT
from mpi_backend.solution import Solution, Status
from mpi_backend.team import SOLO, Team


class StandardForm(NamedTuple):
    price: np.ndarray  # per bid
    quantities: Any  # CSR, goods x bids, float64 and positive
    need: np.ndarray  # per good; 0 where there is none
    stock: np.ndarray  # per good; may be inf, and is negative if the lower bounds oversell the good
    upper: np.ndarray  # per bid; whole for an integer bid, and inf only if it gains without limit
    integer: np.ndarray  # per bid

    @property
    def is_unit(self) -> bool:
        """Whether this is set packing or partitioning, with all bids integer or none."""
        ones = self.quantities.data, self.stock, self.upper, self.need[self.need != 0]
        uniform = self.integer.all() or not self.integer.any()
        return bool(uniform and all((values == 1).all() for values in ones))

    @property
    def negligible(self) -> float:
        """A gap that counts as closed."""
        return gaps.negligible(self.price * self.upper)

    @property
    def gcd(self) -> float:
        """The integer that divides the revenue of every allocation, or 0 if none is known."""
        paying = (self.price != 0) & (self.upper > 0)
        exact = self.integer[paying].all() and np.abs(self.price * self.upper).sum() < 2**53
        return gaps.price_gcd(self.price[paying]) if exact else 0.0

    def without_prices(self, team: Team = SOLO) -> StandardForm:
        """Only the question of feasibility. If a bid gains without limit, that is all there is."""
        return with_implied_bounds(self._replace(price=np.zeros(len(self.price))), team)


class WayBack(NamedTuple):
    """The problem's x is `lower` plus the form's, and its objective `sign` times the form's plus
    `offset`. Its prices are `sign` times the form's."""

    sign: float
    lower: np.ndarray
    offset: float
    integer: bool  # whether all bids are
    upper: np.ndarray  # of the form's x, as stated and not implied

    def objective(self, value: float) -> float:
        return self.sign * value + self.offset

    def restored(self, solution: Solution) -> Solution:
        """A solution of the form as one of the problem. A Farkas ray has no sense, and stays."""
        restored = dataclasses.replace(solution, stats=dict(solution.stats))
        if solution.x is not None:
            x = solution.x + self.lower
            whole = self.integer and np.abs(x).max(initial=0) < 2**63
            restored.x = np.rint(x).astype(np.int64) if whole else x
        if solution.prices is not None and solution.status is not Status.INFEASIBLE:
            restored.prices = self.sign * solution.prices + 0.0
        for values in (vars(restored), restored.stats):
            for name in ("objective", "bound", "price_bound"):
                if values.get(name) is not None:
                    values[name] = self.objective(values[name])
        return restored


def standard_form(problem: Packing, team: Team = SOLO) -> tuple[StandardForm, WayBack]:
    bids, bundles = len(problem.price), problem.bundles
    arrays = bundles.data.astype(np.float64, copy=False), bundles.indices, bundles.indptr
    quantities, integer = sparse.csr_array(arrays, bundles.shape), np.full(bids, problem.integer)
    sign = 1.0 if problem.maximize else -1.0
    if problem._is_unit and not problem.integer:
        # Views, since a shard can have fewer edges than there are bids.
        price, lower, upper = problem.price, np.broadcast_to(0.0, bids), np.broadcast_to(1.0, bids)
    else:
        price, lower = (
            sign * problem.price,
            np.where(integer, np.ceil(problem.lower), problem.lower),
        )
        upper = np.where(integer, np.floor(problem.upper), problem.upper) - lower
    need, stock = problem._row_limits()
    offset = 0.0
    if lower.any():
        offset = float((problem.price * lower).sum())
        taken, noise = quantities @ lower, tuning.ROUNDING * (quantities @ np.abs(lower))
        need, stock = (np.where(abs(a - taken) <= noise, 0, a - taken) for a in (need, stock))
    form = StandardForm(price, quantities, need.clip(0), stock, upper, integer)
    if team.any(not problem._is_unit):
        form = with_implied_bounds(form, team)
    return form, WayBack(sign, lower, team.max(offset), bool(integer.all()), upper)


def with_implied_bounds(form: StandardForm, team: Team = SOLO) -> StandardForm:
    """No bid takes more than a stock, and one that gains nothing stops once it meets its needs."""
    quantities, stock, bids = form.quantities, form.stock.clip(0), len(form.price)
    fits, useful, largest = np.full(bids, np.inf), np.zeros(bids), quantities.data.max(initial=1)
    # Most auctions have no stock so small that one bid could take it all.
    tight = np.flatnonzero(stock / largest < form.upper.max(initial=0))
    for at, bound, limit, goods in (
        (np.minimum.at, fits, stock, tight),
        (np.maximum.at, useful, form.need, np.flatnonzero(form.need)),
    ):
        if len(goods):
            rows = quantities[goods]
            at(bound, rows.indices, np.repeat(limit[goods], np.diff(rows.indptr)) / rows.data)
    fits, useful = team.min(fits), team.max(useful)
    # Three of 0.1 fit into 0.3, though the quotient is below 3.
    nudged = np.minimum(np.floor(fits * (1 + tuning.ROUNDING)), np.ceil(fits))
    fits = np.where(form.integer, nudged, fits)
    useful = np.where(form.integer, np.ceil(useful), useful)
    # A bid that is of no use keeps a bound of 1, so that set packing is still recognised.
    useful = np.where((form.price > 0) | ((form.upper == 1) & (useful == 0)), np.inf, useful)
    return form._replace(upper=np.minimum(form.upper, np.minimum(fits, useful)))


class PriceBound(NamedTuple):
    """A solution that moves a bid by d from its better bound earns d |reduced_cost| less."""

    bound: float
    reduced_cost: np.ndarray
    magnitude: float  # of the terms of `bound`, by which to judge its rounding


def usable_prices(rows: StandardForm | AnyMatrix, prices: np.ndarray) -> np.ndarray:
    """A price is positive only on a finite stock, and negative only on a need."""
    return np.where(np.where(prices > 0, rows.stock < np.inf, rows.need > 0), prices, 0.0)


def worth(rows: StandardForm | AnyMatrix, prices: np.ndarray) -> np.ndarray:
    """What each good adds to the bound of usable prices."""
    return prices * np.where(prices > 0, rows.stock, rows.need)


def price_bound(form: StandardForm, prices: np.ndarray, team: Team = SOLO) -> PriceBound:
    """The Lagrangian bound, which holds for any prices; those that are not usable count as 0."""
    prices = usable_prices(form, prices)
    cost = np.ascontiguousarray(prices @ form.quantities, float)
    team.add(cost)
    reduced_cost = form.price - cost
    gains = reduced_cost > 0
    profit = team.max(float((reduced_cost[gains] * form.upper[gains]).sum()))
    terms = worth(form, prices)
    bound, magnitude = team.sum(np.array([terms.sum(), np.abs(terms).sum()])) + profit
    return PriceBound(float(bound), reduced_cost, float(magnitude))


def violations(form: StandardForm, x: np.ndarray) -> np.ndarray:
    """By how much each good is oversold or short, as a fraction of its stock or need.

    Whole bids have only the rounding of their sum to excuse, so beyond that this is infinite.
    """
    load = form.quantities @ x
    excess = np.maximum(load - form.stock, form.need - load).clip(0)
    limit = np.abs(np.where(load > form.stock, form.stock, form.need))
    tolerance = tuning.LOAD_TOLERANCE
    if len(near := np.flatnonzero((excess > tolerance) & (excess <= tolerance * limit))):
        rows = form.quantities[near]
        mixed = rows @ (1.0 * ~form.integer) > 0
        rows.data = 1.0 * (rows.data != np.rint(rows.data))
        exact = (rows.sum(axis=1) == 0) & (load[near] < MAX_EXACT)
        beyond = exact | (excess[near] > tuning.SUM_OF_BIDS_ROUNDING * limit[near])
        limit[near[beyond & ~mixed]] = 0
    return np.divide(excess, limit, out=np.where(excess > 0, np.inf, 0.0), where=limit > 0)

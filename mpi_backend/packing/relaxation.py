"""PAR-AD³ for the linear relaxation: epochs of iterations, each ending in a certificate.

Members own goods. Arrays over bids are the same on all of them; arrays over goods are their own.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.packing import gaps, kernels, repair
from mpi_backend.packing.deflation import DeflatedSet
from mpi_backend.packing.gaps import inner
from mpi_backend.packing.market import Market, bundle_sums
from mpi_backend.packing.working_set import Holding, WorkingSet
from mpi_backend.solution import Status
from mpi_backend.team import Team

# An epoch that does not shrink the gap to _GOOD_PROGRESS of the last makes the next one longer.
_FIRST_EPOCH = 20
_LONGEST_EPOCH = 20_000
_EPOCH_GROWTH = 1.3
_GOOD_PROGRESS = 0.5
_EDGES_BETWEEN_STOPS = 20_000_000
# Epochs without a new smallest gap before each remedy.
_STALLS_TO_KEEP_BIDS = 3
_STALLS_TO_USE_FLOAT64 = 7
_STALLS_TO_LEAVE_DEFLATION = 15
_STALLS_TO_GIVE_UP = 60
# Above this mean size of a bundle, the deflated iteration takes the place of AD³.
_DENSE_BUNDLE = 40
_FLOAT32_GAP = 1e-5
# The penalty moves this part of the way, in logarithms, to its estimate.
_PENALTY_SMOOTHING = 0.5
_PENALTY_BIAS = 0.8
_LARGEST_PENALTY_CHANGE = 10.0
_SMALLEST_PENALTY = 1e-9
_PENALTY_RANGE = 1e20
# Goods without a price would only hold their bids back, so they get this part of their penalty.
_SLACK_PENALTY = 0.4
# Beside the bids with a share, the working set holds this many times as many of the best others.
_RESERVE = 0.2
_FIRST_EDGES_PER_GOOD = 12
_FEWEST_BIDS = 200
# A new working set pays if bids outside cause this part of the gap, or it is this much smaller.
_OUTSIDE_GAP = 0.05
_SHRINKAGE = 0.85
# The certificate is polished once the gap is within this factor of closing.
_NEARLY_CLOSED = 3.0
_FARKAS_MARGIN = 1e-7


class Start(NamedTuple):
    """A guess at the shares, the prices and the unit of the penalty."""

    x: np.ndarray
    prices: np.ndarray
    unit: float | None


class Relaxation:
    """The iterate, and the best certificate so far: `best_x`, `best_prices` or a `farkas` ray."""

    def __init__(self, market: Market, team: Team) -> None:
        self.market, self.team = market, team
        goods, price = len(market.must_sell), market.price
        # Every member holds the arrays over bids, so they are no wider than they need be.
        own_size = bundle_sums(market, np.ones(goods)).astype(np.int32)
        self.size = self._summed(own_size.copy())
        self._holding = Holding(
            np.divide(own_size, np.maximum(self.size, 1), dtype=np.float32),
            shared=team.max(own_size) < self.size,
        )
        self.partitioning = team.any(market.must_sell.any())
        self._eligible = (self.size > 0) & ((price > 0) | self.partitioning)
        self._unopposed = (self.size == 0) & (price > 0)
        self._negligible = gaps.negligible(price) if self.partitioning else 0.0
        self.penalty, self.unit = self._first_penalties()
        self._first_unit = self.unit

        self.point = kernels.Point(np.zeros(len(price)), np.zeros(goods), price)
        self.best_x = None if self.partitioning else 1.0 * self._unopposed
        self._certain = float(price[self._unopposed].sum())
        self.objective = None if self.partitioning else self._certain
        self.best_prices, self.bound = self.point.prices, float(np.maximum(price, 0).sum())
        self.farkas: np.ndarray | None = None
        self.edges_visited = 0
        self._turnover, self._doubt = self.objective or 0.0, 0.0
        self._working: WorkingSet | None = None
        self._dtype: type = np.float32
        sizes = self.size[self._eligible]
        dense = not self.partitioning and sizes.sum() > _DENSE_BUNDLE * len(sizes)
        self._method = DeflatedSet if dense else WorkingSet
        self._length, self._stalls = float(_FIRST_EPOCH), 0
        self._error = self._least_error = math.inf
        self._consider_ray(-1.0 * (market.must_sell & (np.diff(market.bids_on.start) == 0)))

    def start_from(self, start: Start) -> None:
        x, prices, unit = start
        prices = np.where(self.market.must_sell, prices, np.maximum(prices, 0))
        surplus, bound = self._consider_prices(prices)
        # Prices that bound worse than none at all come from another problem.
        if bound <= 2 * abs(self.bound):
            self.point = kernels.Point(np.clip(x, 0, 1) * self._eligible, prices, surplus)
            if unit is not None and 1e-4 < unit / self.unit < 1e4:
                self.unit = unit

    def run(self, options: Options, monitor: Monitor, budget: float = math.inf) -> Status | None:
        """Iterate until the gap closes or a stop; None after visiting `budget` more edges."""
        budget += self.edges_visited
        while self.farkas is None:
            if self._closed(options):
                return Status.OPTIMAL
            if stop := monitor.agreed_stop():
                return stop
            if self._stalls >= _STALLS_TO_GIVE_UP:
                return Status.ITERATION_LIMIT
            if self.edges_visited >= budget:
                return None
            self._advance(options, monitor)
        return Status.INFEASIBLE

    def _advance(self, options: Options, monitor: Monitor) -> None:
        working, (x, prices) = self._choose_working_set(), self.point[:2]
        self._run_epoch(working, options, monitor)
        error = self._certify(working, options)
        self._tune_penalty(
            working, self.point.x[working.bids] - x[working.bids], self.point.prices - prices
        )
        self._tune_epochs(error)

    def dual_prices(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The best prices, raised to cover every bid with goods; the surpluses, and the bound."""
        prices = self.best_prices.copy()
        surplus = self._price(prices)[0]
        held = bundle_sums(self.market, np.ones(len(prices))) > 0 if self.team.size > 1 else True
        keeper = self.team.min(np.where(held, self.team.rank, self.team.size))
        repair.absorb_surplus(self.market, prices, surplus * (keeper == self.team.rank))
        return prices, *self._price(prices)

    def _summed(self, array: np.ndarray) -> np.ndarray:
        self.team.add(array)
        return array

    def _first_penalties(self) -> tuple[np.ndarray, float]:
        """Each good's penalty follows the best price per good offered for it."""
        offer = self.market.price / np.maximum(self.size, 1) * self._eligible
        penalty = np.zeros(len(self.market.must_sell))
        if not offer.any():
            return penalty + 1, 1.0
        if self.partitioning:
            return penalty + 1, float(np.median(np.abs(offer[offer != 0])))
        repair.best_offers(self.market, offer, penalty)
        return np.maximum(penalty / offer.max(), _SMALLEST_PENALTY), float(offer.max())

    def _closed(self, options: Options) -> bool:
        if self.objective is None:
            return False
        gap = abs(self.bound - self.objective) + self._doubt
        return gap <= self._allowed_gap(options)

    def _allowed_gap(self, options: Options) -> float:
        allowed = gaps.allowed_gap(options, self.objective or 0.0, self._turnover)
        return max(allowed, self._negligible)

    def _choose_working_set(self) -> WorkingSet:
        working = self._working
        chosen = self._eligible if self.partitioning else self._promising_bids()
        if working is not None and (type(working), working.dtype) == (self._method, self._dtype):
            outside = np.maximum(self.point.surplus[chosen & ~working.chosen], 0).sum()
            smaller = np.count_nonzero(chosen) < _SHRINKAGE * len(working.bids)
            if not smaller and outside <= _OUTSIDE_GAP * (self.bound - (self.objective or 0.0)):
                return working
            if self.partitioning:
                return working
        # The old set goes first, so that the two are never in memory together.
        self._working = working = None
        self._working = self._method(self.market, chosen, self._holding, self.team, self._dtype)
        return self._working

    def _promising_bids(self) -> np.ndarray:
        chosen = self.point.x > 0
        count = int(_RESERVE * np.count_nonzero(chosen))
        if not chosen.any():
            goods = self.team.sum(len(self.penalty))
            count = int(_FIRST_EDGES_PER_GOOD * goods / self.size[self._eligible].mean())
        if self._working is not None and self._stalls >= _STALLS_TO_KEEP_BIDS:
            chosen |= self._working.chosen
        others = np.flatnonzero(self._eligible & ~chosen)
        if (left_out := len(others) - max(count, _FEWEST_BIDS)) > 0:
            others = others[np.argpartition(self.point.surplus[others], left_out)[left_out:]]
        chosen[others] = True
        return chosen

    def _run_epoch(self, working: WorkingSet, options: Options, monitor: Monitor) -> None:
        x, prices, surplus = self.point
        start = kernels.Point(x[working.bids], prices, surplus[working.bids])
        working.restart(start, self.unit, self.penalty * np.where(prices != 0, 1, _SLACK_PENALTY))
        edges = int(self.size[working.bids].sum())
        length = int(self._length)
        if options.iteration_limit is not None:
            length = max(1, min(length, options.iteration_limit - monitor.iterations))
        stride = 1 + _EDGES_BETWEEN_STOPS // (1 + edges)
        for first in range(0, length, stride):
            if first and monitor.agreed_stop():
                break
            steps = min(stride, length - first)
            working.iterate(first, first + steps)
            monitor.iterations += steps
            self.edges_visited += steps * edges

    def _certify(self, working: WorkingSet, options: Options) -> float:
        """Take the new iterate, improve the certificate, and return the iterate's own error."""
        shares, prices = working.read(self.unit)
        if self.partitioning:
            self._consider_ray(prices - self.point.prices)
        surplus, bound = self._consider_prices(prices)
        x = np.zeros(len(surplus))
        x[working.bids] = shares
        self.point = kernels.Point(x, prices, surplus)
        error = self._consider_shares(working, shares, bound, thorough=False)
        if error <= _NEARLY_CLOSED * self._allowed_gap(options) and not self._closed(options):
            self._consider_prices(working.tightened(prices, surplus[working.bids]))
            self._consider_shares(working, shares, bound, thorough=True)
        return error

    def _price(self, prices: np.ndarray) -> tuple[np.ndarray, float]:
        surplus = self._summed(bundle_sums(self.market, -prices))
        surplus += self.market.price
        return surplus, float(self.team.sum(prices.sum()) + np.maximum(surplus, 0).sum())

    def _consider_prices(self, prices: np.ndarray) -> tuple[np.ndarray, float]:
        surplus, bound = self._price(prices)
        if bound < self.bound:
            self.best_prices, self.bound = prices, bound
        return surplus, bound

    def _consider_shares(
        self, working: WorkingSet, shares: np.ndarray, bound: float, *, thorough: bool
    ) -> float:
        shares, unsold = working.feasible(shares, thorough=thorough)
        objective = self._certain + inner(working.market.price, shares)
        shortfall = doubt = 0.0
        if self.partitioning:
            # A point that leaves a little unsold can beat the optimum by about this much.
            doubt = self.team.sum(inner(unsold, np.abs(self.point.prices)))
            shortfall = self.team.max(float(unsold.max(initial=0)))
        error = abs(self.bound - objective) + doubt
        if shortfall <= gaps.FEASIBILITY_TOLERANCE and (
            self.objective is None or error <= abs(self.bound - self.objective) + self._doubt
        ):
            self.best_x, self.objective, self._doubt = 1.0 * self._unopposed, objective, doubt
            self.best_x[working.bids] = shares
            self._turnover = self._certain + inner(np.abs(working.market.price), shares)
        return abs(bound - objective) + doubt + shortfall * self.unit

    def _consider_ray(self, ray: np.ndarray) -> None:
        """Prices that bound the revenue below zero when bids pay nothing prove infeasibility."""
        ray = np.where(self.market.must_sell, ray, np.maximum(ray, 0))
        if largest := self.team.max(float(np.abs(ray).max(initial=0))):
            ray /= largest
            owed = np.maximum(-self._summed(bundle_sums(self.market, ray)), 0).sum()
            total, size = self.team.sum(np.array([ray.sum(), np.abs(ray).sum()]))
            if total + owed < -_FARKAS_MARGIN * size:
                self.farkas = ray

    def _tune_penalty(self, working: WorkingSet, x: np.ndarray, prices: np.ndarray) -> None:
        """Balance how far prices and shares moved, each in the norm that the iteration uses."""
        primal, dual = working.squared_norms(x, prices / self.unit)
        if primal > 0 or dual > 0:
            ratio = _PENALTY_BIAS * math.sqrt(dual / primal) if primal > 0 else math.inf
            change = ratio**_PENALTY_SMOOTHING
            self.unit *= _within(change, _LARGEST_PENALTY_CHANGE)
            self.unit = self._first_unit * _within(self.unit / self._first_unit, _PENALTY_RANGE)

    def _tune_epochs(self, error: float) -> None:
        if error > _GOOD_PROGRESS * self._error:
            self._length = min(self._length * _EPOCH_GROWTH, _LONGEST_EPOCH)
        self._stalls = 0 if error < 0.9 * self._least_error else self._stalls + 1
        if not self._stalls:
            self._least_error = error
        if error < _FLOAT32_GAP * abs(self.bound) or self._stalls >= _STALLS_TO_USE_FLOAT64:
            self._dtype = np.float64
        if self._stalls >= _STALLS_TO_LEAVE_DEFLATION:
            self._method = WorkingSet
        self._error = error


def _within(ratio: float, most: float) -> float:
    return min(max(ratio, 1 / most), most)

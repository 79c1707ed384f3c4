"""The linear relaxation, by a restarted first-order method on a working set of bids.

An epoch restarts AD³ (kernels.py, weighted.py) or PDHG (pdhg.py) from the last point, iterates, and
prices all the bids. Invariant: `best_x` is feasible and `bound` is the price bound of some prices,
so every stop has a certificate. The prices of an infeasible problem diverge along a Farkas ray.

Workers own goods, and arrays over bids are the same on all of them. Yet processors may round a sum
or break a tie differently, so every sum over bids goes through `team.max`, and the first worker
chooses the working set.

Cruz-Mencia et al., "Parallelisation and Application of AD³", 2015. The penalty is updated like the
primal weight of Applegate et al., "Practical Large-Scale Linear Programming Using Primal-Dual
Hybrid Gradient", 2021.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.packing import gaps, repair, tuning
from mpi_backend.packing.kernels import PrimalDual
from mpi_backend.packing.matrix import AnyMatrix, BidMatrix, WeightedMatrix, bundle_sums, dot, loads
from mpi_backend.packing.pdhg import PdhgWorkingSet
from mpi_backend.packing.standard import usable_prices, worth
from mpi_backend.packing.working_set import BundleSplit, WorkingSet
from mpi_backend.solution import Status
from mpi_backend.team import Team


class InitialPoint(NamedTuple):
    x: np.ndarray
    prices: np.ndarray
    penalty: float | None = None


class Relaxation:
    """The iterate, and the best certificate so far: `best_x` and a `bound`, or a `farkas` ray."""

    def __init__(
        self, matrix: AnyMatrix, options: Options, team: Team, monitor: Monitor, offset: float = 0.0
    ) -> None:
        """`offset` is revenue from elsewhere, which counts only in the relative gap."""
        self._matrix, self._options, self._team, self._monitor = matrix, options, team, monitor
        goods, price = len(matrix.must_sell), matrix.price
        # Every worker holds the arrays over bids, so they are no wider than they need be.
        self._is_weighted = isinstance(matrix, WeightedMatrix)
        pattern = matrix.pattern if isinstance(matrix, WeightedMatrix) else matrix
        own_size = bundle_sums(pattern, np.ones(goods)).astype(np.int32)
        self._size = own_size.copy()
        team.add(self._size)
        fraction = np.divide(own_size, np.maximum(self._size, 1), dtype=np.float32)
        self._split = BundleSplit(fraction, shared=team.max(own_size) < self._size)
        self._all_goods, self.edges = team.sum(goods), int(self._size.sum())
        self.has_needs, self._offset = team.any(matrix.must_sell.any()), offset
        self.has_equalities = team.any((matrix.need == matrix.stock).any())
        self._eligible = (self._size > 0) & ((price > 0) | self.has_needs)
        self._certain = (self._size == 0) & (price > 0)
        self._fixed_revenue = team.max(float(price[self._certain].sum()))
        self._negligible = gaps.negligible(price) if self.has_needs or offset else 0.0

        self.point = PrimalDual(np.zeros(len(price)), np.zeros(goods), price)
        self.relative_penalty, self.penalty = self._first_penalties()
        self._first_penalty = self.penalty
        self.edges_visited = 0

        self.best_x = None if self.has_needs else 1.0 * self._certain
        self.objective = None if self.has_needs else self._fixed_revenue
        self._magnitude, self._priced_infeasibility = self.objective or 0.0, 0.0
        self.best_prices = self.point.prices
        self.bound = team.max(float(np.maximum(price, 0).sum()))
        self.farkas: np.ndarray | None = None
        out_of_reach = self.has_needs and matrix.demand < matrix.need * (
            1 - 2 * tuning.FARKAS_MARGIN
        )
        self._consider_ray(1.0 * (matrix.stock < 0) - out_of_reach)

        sizes = self._size[self._eligible]
        self.is_dense = not self.has_needs and sizes.sum() > tuning.DENSE_BUNDLE * len(sizes)
        self._method = PdhgWorkingSet if self.is_dense else WorkingSet
        self._dtype: type = np.float32
        if isinstance(matrix, WeightedMatrix):
            smallest = team.min(float(matrix.quantities_on.item.min(initial=1)))
            self._dtype = np.float32 if smallest > tuning.FLOAT32_QUANTITY else np.float64
        self._working: WorkingSet | None = None
        length = tuning.FIRST_WEIGHTED_EPOCH if self._is_weighted else tuning.FIRST_EPOCH
        self._epoch_length, self.stalls = float(length), 0
        self._error = self._least_error = math.inf

    def start_from(self, start: InitialPoint) -> None:
        x, prices, penalty = start
        prices = usable_prices(self._matrix, prices)
        reduced_cost, bound = self._consider_prices(prices)
        if bound <= tuning.WARM_BOUND_RATIO * abs(self.bound):
            self.point = PrimalDual(np.clip(x, 0, 1) * self._eligible, prices, reduced_cost)
            most = tuning.WARM_PENALTY_RATIO
            if penalty is not None and 1 / most < penalty / self.penalty < most:
                self.penalty = penalty

    def run(self, budget: float) -> Status | None:
        """Run epochs until the gap closes or a stop; None after visiting `budget` more edges."""
        budget += self.edges_visited
        while not (status := self._verdict()) and self.edges_visited < budget:
            working, before = self._choose_working_set(), self.point[:2]
            shares, prices = self._run_epoch(working)
            error = self._certify(working, shares, prices)
            self._update_penalty(working, shares - before[0][working.bids], prices - before[1])
            self._adapt(error)
            # So that a new working set is never in memory together with the old one.
            del working
        return status

    def dual_prices(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The best prices, raised to cover every bid with goods; reduced costs; the bound."""
        assert isinstance(self._matrix, BidMatrix)
        team, prices = self._team, self.best_prices.copy()
        # The first worker with some of a bundle covers that bid.
        first = team.min(np.where(self._split.fraction > 0, team.rank, team.size))
        uncovered = self._price(prices)[0] * (first == team.rank)
        repair.make_dual_feasible(self._matrix.bids_on, prices, uncovered)
        return prices, *self._price(prices)

    def _verdict(self) -> Status | None:
        if self.farkas is not None:
            return Status.INFEASIBLE
        if self._gap() <= self._allowed_gap() and self.objective is not None:
            return Status.OPTIMAL
        gave_up = self.stalls >= tuning.STALLS_TO_GIVE_UP
        return self._monitor.agreed_stop() or (Status.ITERATION_LIMIT if gave_up else None)

    def _run_epoch(self, working: WorkingSet) -> tuple[np.ndarray, np.ndarray]:
        (x, prices, reduced_cost), monitor = self.point, self._monitor
        prices = usable_prices(working.matrix, prices)
        start = PrimalDual(x[working.bids], prices, reduced_cost[working.bids])
        relative = self.relative_penalty * np.where(prices != 0, 1, tuning.UNPRICED_PENALTY)
        working.restart(start, self.penalty, relative)
        edges, length = int(self._size[working.bids].sum()), int(self._epoch_length)
        if self._options.iteration_limit is not None:
            length = max(1, min(length, self._options.iteration_limit - monitor.iterations))
        stride = 1 + tuning.WORK_BETWEEN_STOPS // (1 + edges)
        for first in range(0, length, stride):
            if first and monitor.agreed_stop():
                break
            steps = min(stride, length - first)
            working.iterate(first, first + steps)
            monitor.iterations += steps
            self.edges_visited += steps * edges
        return working.end_epoch(self.penalty)

    # The certificate

    def _certify(self, working: WorkingSet, shares: np.ndarray, prices: np.ndarray) -> float:
        """Take the new iterate, improve the certificate, and return the iterate's own error."""
        if self.has_needs:
            self._consider_ray(prices - self.point.prices)
        reduced_cost, bound = self._consider_prices(prices)
        x = 1.0 * working.held
        x[working.bids] = shares
        self.point = PrimalDual(x, prices, reduced_cost)
        error = self._consider_shares(working, working.feasible_shares(shares, 1), bound)
        allowed = self._allowed_gap()
        if error <= tuning.POLISH_WITHIN * allowed and self._gap() > allowed:
            self._consider_prices(working.polished_prices(prices, reduced_cost[working.bids]))
            polished = working.feasible_shares(shares, tuning.POLISH_SCALINGS)
            self._consider_shares(working, polished, bound)
        return error

    def _gap(self) -> float:
        if self.objective is None:
            return math.inf
        return abs(self.bound - self.objective) + self._priced_infeasibility

    def _allowed_gap(self) -> float:
        objective = (self.objective or 0.0) + self._offset
        allowed = gaps.allowed_gap(self._options, objective, self._magnitude)
        return max(allowed, self._negligible)

    def _price(self, prices: np.ndarray) -> tuple[np.ndarray, float]:
        """Every bid's reduced cost, and the price bound."""
        reduced_cost = bundle_sums(self._matrix, -prices, self._team)
        reduced_cost += self._matrix.price
        profit = self._team.max(np.maximum(reduced_cost, 0).sum())
        return reduced_cost, float(self._team.sum(worth(self._matrix, prices).sum()) + profit)

    def _consider_prices(self, prices: np.ndarray) -> tuple[np.ndarray, float]:
        reduced_cost, bound = self._price(prices)
        if bound < self.bound:
            self.best_prices, self.bound = prices, bound
        return reduced_cost, bound

    def _consider_shares(self, working: WorkingSet, shares: np.ndarray, bound: float) -> float:
        """Keep shares, which oversell nothing, if they are the best; returns their error."""
        team, price = self._team, working.matrix.price
        objective = self._fixed_revenue + team.max(working.held_revenue + dot(price, shares))
        infeasibility = priced = 0.0
        if self.has_needs:
            need = self._matrix.need
            unsold = np.maximum(working.matrix.need - loads(working.matrix, shares), 0)
            infeasibility = team.max(float((unsold / np.where(need, need, 1)).max(initial=0)))
            # A point that leaves a little unsold can beat the optimum by about this much.
            priced = team.sum(dot(unsold, np.abs(self.point.prices)))
        better = abs(self.bound - objective) + priced <= self._gap()
        if better and infeasibility <= tuning.FEASIBILITY_TOLERANCE:
            self.best_x, self.objective = 1.0 * (self._certain | working.held), objective
            self.best_x[working.bids], self._priced_infeasibility = shares, priced
            magnitude = working.held_magnitude + dot(np.abs(price), shares)
            self._magnitude = self._fixed_revenue + team.max(magnitude)
        return abs(bound - objective) + priced + infeasibility * self.penalty

    def _consider_ray(self, ray: np.ndarray) -> None:
        """Prices that bound the revenue below zero when bids pay nothing prove infeasibility."""
        team, ray = self._team, usable_prices(self._matrix, ray)
        if largest := team.max(float(np.abs(ray).max(initial=0))):
            ray /= largest
            profit = team.max(np.maximum(-bundle_sums(self._matrix, ray, team), 0).sum())
            terms = worth(self._matrix, ray)
            total, magnitude = team.sum(np.array([terms.sum(), np.abs(terms).sum()]))
            if total + profit < -tuning.FARKAS_MARGIN * magnitude:
                self.farkas = ray

    # Heuristics, which decide only how soon the gap closes

    def _choose_working_set(self) -> WorkingSet:
        # With quantities, it takes an epoch on all bids to learn how many the stocks hold.
        is_first = self._is_weighted and not self.point.x.any()
        chosen, held, team = self._eligible, np.zeros(len(self._eligible), bool), self._team
        if not (self.has_equalities or self.objective is None or is_first):
            if self._is_weighted and self._working is not None:
                held = self._safe_bids(self._working)
            chosen = self._promising_bids() & ~held
        if self._working is None or team.any(self._is_outdated(self._working, chosen, held)):
            self._working, (chosen, held) = None, team.broadcast(np.array([chosen, held]))
            self._working = self._method(self._matrix, chosen, held, self._split, team, self._dtype)
        return self._working

    def _is_outdated(self, working: WorkingSet, chosen: np.ndarray, held: np.ndarray) -> bool:
        if (type(working), working.dtype) != (self._method, self._dtype):
            return True
        if self.objective is None or self.has_equalities:
            return False
        entering = np.flatnonzero(chosen & ~working.chosen)
        gain = self.point.reduced_cost[entering] * np.where(working.held[entering], -1, 1)
        outside = np.maximum(gain, 0).sum()
        smaller = np.count_nonzero(chosen) < tuning.SHRINKAGE * len(working.bids)
        return bool(smaller or outside > tuning.OUTSIDE_GAP * (self.bound - self.objective))

    def _safe_bids(self, working: WorkingSet) -> np.ndarray:
        """Those accepted in full that gain too much to give way soon."""
        x, _, gain = self.point
        held = (x == 1) & (gain > 0)
        if self.stalls >= tuning.STALLS_TO_KEEP_BIDS:
            held &= working.held
        partial = np.count_nonzero(x) - np.count_nonzero(held)
        reserve = max(int(tuning.HELD_RESERVE * partial), tuning.SMALLEST_RESERVE)
        gains = gain[held]
        held &= gain > (np.partition(gains, reserve)[reserve] if reserve < len(gains) else np.inf)
        # Each good keeps some stock for the working set to divide.
        left = working.matrix.stock - loads(working.matrix, held[working.bids])
        filled = left < tuning.LOAD_TOLERANCE * self._matrix.stock
        if self._team.any(filled.any()):
            held &= bundle_sums(self._matrix, filled, self._team) == 0
        return held

    def _promising_bids(self) -> np.ndarray:
        """Those with a share, and a reserve with the best reduced costs."""
        chosen = self.point.x > 0
        reserve = tuning.RESERVE * np.count_nonzero(chosen)
        if not chosen.any():
            mean_size = self._size[self._eligible].mean()
            reserve = tuning.FIRST_EDGES_PER_GOOD * self._all_goods / mean_size
        if self._working is not None and self.stalls >= tuning.STALLS_TO_KEEP_BIDS:
            chosen |= self._working.chosen
        others = np.flatnonzero(self._eligible & ~chosen)
        if (left_out := len(others) - max(int(reserve), tuning.SMALLEST_RESERVE)) > 0:
            others = others[np.argpartition(self.point.reduced_cost[others], left_out)[left_out:]]
        chosen[others] = True
        if self.has_needs:
            short = loads(self._matrix, 1.0 * chosen) < self._matrix.need
            chosen |= bundle_sums(self._matrix, short, self._team) > 0
        return chosen

    def _first_penalties(self) -> tuple[np.ndarray, float]:
        """Each good's penalty follows the best price per good offered for it."""
        matrix, size, best = self._matrix, self._size, np.zeros(len(self._matrix.must_sell))
        if isinstance(matrix, WeightedMatrix):
            size = bundle_sums(matrix, best + 1, self._team)
        offer = matrix.price / np.where(size, size, 1) * self._eligible
        if not offer.any():
            return best + 1, 1.0
        if self.has_needs or isinstance(matrix, WeightedMatrix):
            return best + 1, float(np.median(np.abs(offer[offer != 0])))
        repair.find_best_offers(matrix.bids_on, offer, best)
        return np.maximum(best / offer.max(), tuning.SMALLEST_RELATIVE_PENALTY), float(offer.max())

    def _update_penalty(self, working: WorkingSet, x: np.ndarray, prices: np.ndarray) -> None:
        """Go halfway, in logarithms, to the penalty at which these moves have equal norms."""
        primal, dual = working.squared_norms(x, prices / self.penalty)
        if primal > 0 or dual > 0:
            ratio = math.sqrt(dual / primal) if primal > 0 else math.inf
            # Unlike a power, a square root is rounded alike on every host.
            self.penalty *= _within(math.sqrt(ratio), tuning.LARGEST_PENALTY_CHANGE)
            drift = _within(self.penalty / self._first_penalty, tuning.PENALTY_RANGE)
            self.penalty = self._first_penalty * drift

    def _adapt(self, error: float) -> None:
        """Lengthen the epochs while progress is slow, and change precision or method at a stall."""
        if error > tuning.SUFFICIENT_DECAY * self._error:
            self._epoch_length = min(self._epoch_length * tuning.EPOCH_GROWTH, tuning.LONGEST_EPOCH)
        self._error, self.stalls = error, self.stalls + 1
        if error < tuning.STALL_DECAY * self._least_error:
            self._least_error, self.stalls = error, 0
        precise = error < tuning.FLOAT32_ERROR * abs(self.bound)
        if precise or self.stalls >= tuning.STALLS_TO_USE_FLOAT64:
            self._dtype = np.float64
        if self.stalls >= tuning.STALLS_TO_LEAVE_PDHG:
            self._method = WorkingSet


def _within(ratio: float, most: float) -> float:
    return min(max(ratio, 1 / most), most)

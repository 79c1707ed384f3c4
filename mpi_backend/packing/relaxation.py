"""The linear relaxation, by a restarted first-order method on a working set of bids.

An epoch restarts AD³ (kernels.py, weighted.py) or PDHG (pdhg.py) from the last point, iterates, and
prices all the bids. Invariant: `best_x` is feasible and `bound` is the price bound of some prices,
so every stop has a certificate. The prices of an infeasible problem diverge along a Farkas ray.

Workers own goods, and each bid is owned by a worker with some of its bundle (team/ghosts.py). Only
the owner keeps a bid's state and decides whether it iterates. Every other decision rests on sums
over the team, so processors that round differently cannot part the workers.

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
from mpi_backend.packing.partition import own_bids, part_of_best
from mpi_backend.packing.pdhg import Pdhg
from mpi_backend.packing.splitting import Splitting
from mpi_backend.packing.standard import usable_prices, worth
from mpi_backend.packing.working_set import WorkingSet
from mpi_backend.solution import Status
from mpi_backend.team import Team


class InitialPoint(NamedTuple):
    x: np.ndarray
    prices: np.ndarray
    penalty: float | None = None


class Relaxation:
    """The iterate, and the best certificate so far: `best_x` and a `bound`, or a `farkas` ray.

    Arrays are over the goods and bids that this worker owns. All methods are collective.
    """

    def __init__(
        self, matrix: AnyMatrix, options: Options, team: Team, monitor: Monitor, offset: float = 0.0
    ) -> None:
        """`offset` is revenue from elsewhere, which counts only in the relative gap."""
        self._options, self._team, self._monitor = options, team, monitor
        self._all_bids, self._is_weighted = len(matrix.price), isinstance(matrix, WeightedMatrix)
        matrix, self._ghosts, self._bids = own_bids(matrix, team)
        goods, price = len(matrix.must_sell), matrix.price[: self._ghosts.owned]
        self._matrix, self._offered = matrix, price
        pattern = matrix.pattern if isinstance(matrix, WeightedMatrix) else matrix
        size = self._ghosts.collect(bundle_sums(pattern, np.ones(goods))).astype(np.int32)
        self.has_needs, self._offset = team.any(matrix.must_sell.any()), offset
        self.has_equalities = team.any((matrix.need == matrix.stock).any())
        self._eligible = (size > 0) & ((price > 0) | self.has_needs)
        self._certain = (size == 0) & (price > 0)
        self._fixed_revenue = team.sum(float(price[self._certain].sum()))
        sizes = size[self._eligible]
        counts = np.array([goods, len(matrix.bids_on.item), sizes.sum(), len(sizes)])
        self._all_goods, self.edges, eligible_edges, eligible = team.sum(counts).tolist()
        self._mean_size = eligible_edges / max(eligible, 1)
        self._negligible = team.min(gaps.negligible(price)) if self.has_needs or offset else 0.0

        self.point = PrimalDual(np.zeros(len(price)), np.zeros(goods), price)
        self.relative_penalty, self.penalty = self._first_penalties(size)
        self._first_penalty = self.penalty
        self.edges_visited = 0

        self.best_x = None if self.has_needs else 1.0 * self._certain
        self.objective = None if self.has_needs else self._fixed_revenue
        self._magnitude, self._priced_infeasibility = self.objective or 0.0, 0.0
        self.best_prices = self.point.prices
        self.bound = team.sum(float(np.maximum(price, 0).sum()))
        self.farkas: np.ndarray | None = None
        out_of_reach = self.has_needs and matrix.demand < matrix.need * (
            1 - 2 * tuning.FARKAS_MARGIN
        )
        self._consider_ray(1.0 * (matrix.stock < 0) - out_of_reach)

        self.is_dense = not self.has_needs and self._mean_size > tuning.DENSE_BUNDLE
        self._method: type = Pdhg if self.is_dense else Splitting
        self._dtype: type = np.float32
        if isinstance(matrix, WeightedMatrix):
            smallest = team.min(float(matrix.quantities_on.item.min(initial=1)))
            self._dtype = np.float32 if smallest > tuning.FLOAT32_QUANTITY else np.float64
        self._working: WorkingSet | None = None
        length = tuning.FIRST_WEIGHTED_EPOCH if self._is_weighted else tuning.FIRST_EPOCH
        self._epoch_length, self.stalls = float(length), 0
        self._error = self._least_error = math.inf

    def start_from(self, start: InitialPoint) -> None:
        """`start.x` is over all bids."""
        x, prices = start.x[self._bids], usable_prices(self._matrix, start.prices)
        penalty = start.penalty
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
            moved = shares[: len(working.bids)] - before[0][working.bids]
            self._update_penalty(working, moved, prices - before[1])
            self._adapt(error)
            # So that a new working set is never in memory together with the old one.
            del working
        return status

    def drop_working_set(self) -> None:
        """Makes room for the answer, which is over all bids."""
        self._working = None

    def dual_prices(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The best prices, raised to cover every bid with goods; reduced costs; the bound."""
        assert isinstance(self._matrix, BidMatrix)
        prices, uncovered = self.best_prices.copy(), np.zeros(self._ghosts.length)
        # A bid's owner has some of its bundle, and covers it.
        uncovered[: self._ghosts.owned] = self._price(prices)[0]
        repair.make_dual_feasible(self._matrix.bids_on, prices, uncovered)
        return prices, *self._price(prices)

    def of_all_bids(self, owned: np.ndarray) -> np.ndarray:
        """A new array over all bids, from each worker's over those that it owns."""
        if isinstance(self._bids, slice):
            return owned.copy()
        whole, join, given = np.zeros(self._all_bids), self._team.concatenate, np.flatnonzero(owned)
        whole[join(self._bids[given])] = join(owned[given])
        return whole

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
        edges, length = working.edges, int(self._epoch_length)
        if self._options.iteration_limit is not None:
            length = max(1, min(length, self._options.iteration_limit - monitor.iterations))
        stride = 1 + tuning.WORK_BETWEEN_STOPS // (1 + working.work)
        for first in range(0, length, stride):
            if first and monitor.agreed_stop():
                break
            steps = min(stride, length - first)
            working.iterate(first, first + steps)
            monitor.iterations += steps
            self.edges_visited += steps * edges
        return working.end_epoch()

    # The certificate

    def _certify(self, working: WorkingSet, shares: np.ndarray, prices: np.ndarray) -> float:
        """Take the new iterate, improve the certificate, and return the iterate's own error."""
        if self.has_needs:
            self._consider_ray(prices - self.point.prices)
        reduced_cost, bound = self._consider_prices(prices)
        x = 1.0 * working.held
        x[working.bids] = shares[: len(working.bids)]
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

    def _bundle_sums(self, per_good: np.ndarray) -> np.ndarray:
        return self._ghosts.collect(bundle_sums(self._matrix, per_good))

    def _price(self, prices: np.ndarray) -> tuple[np.ndarray, float]:
        """Every bid's reduced cost, and the price bound."""
        reduced_cost = self._bundle_sums(-prices)
        reduced_cost += self._offered
        bound = worth(self._matrix, prices).sum() + np.maximum(reduced_cost, 0).sum()
        return reduced_cost, self._team.sum(float(bound))

    def _consider_prices(self, prices: np.ndarray) -> tuple[np.ndarray, float]:
        reduced_cost, bound = self._price(prices)
        if bound < self.bound:
            self.best_prices, self.bound = prices, bound
        return reduced_cost, bound

    def _consider_shares(self, working: WorkingSet, shares: np.ndarray, bound: float) -> float:
        """Keep shares, which oversell nothing, if they are the best; returns their error."""
        team, owned = self._team, shares[: len(working.bids)]
        price = working.matrix.price[: len(owned)]
        objective = self._fixed_revenue + team.sum(working.held_revenue + dot(price, owned))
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
            self.best_x[working.bids], self._priced_infeasibility = owned, priced
            magnitude = working.held_magnitude + dot(np.abs(price), owned)
            self._magnitude = self._fixed_revenue + team.sum(magnitude)
        return abs(bound - objective) + priced + infeasibility * self.penalty

    def _consider_ray(self, ray: np.ndarray) -> None:
        """Prices that bound the revenue below zero when bids pay nothing prove infeasibility."""
        team, ray = self._team, usable_prices(self._matrix, ray)
        if largest := team.max(float(np.abs(ray).max(initial=0))):
            ray /= largest
            profit, terms = np.maximum(-self._bundle_sums(ray), 0).sum(), worth(self._matrix, ray)
            total, magnitude = team.sum(np.array([terms.sum() + profit, np.abs(terms).sum()]))
            if total < -tuning.FARKAS_MARGIN * magnitude:
                self.farkas = ray

    # Heuristics, which decide only how soon the gap closes

    def _choose_working_set(self) -> WorkingSet:
        # With quantities, it takes an epoch on all bids to learn how many the stocks hold.
        is_first = self._is_weighted and not self._team.any(self.point.x.any())
        chosen, held = self._eligible, np.zeros(len(self._eligible), bool)
        if not (self.has_equalities or self.objective is None or is_first):
            if self._is_weighted and self._working is not None:
                held = self._safe_bids(self._working)
            chosen = self._promising_bids() & ~held
        if self._working is None or self._is_outdated(self._working, chosen, held):
            self._working, how = None, (self._method, self._dtype)
            self._working = WorkingSet(self._matrix, chosen, held, self._ghosts, *how)
        return self._working

    def _is_outdated(self, working: WorkingSet, chosen: np.ndarray, held: np.ndarray) -> bool:
        if (working.method, working.dtype) != (self._method, self._dtype):
            return True
        if self.objective is None or self.has_equalities:
            return False
        entering = np.flatnonzero(chosen & ~working.chosen)
        gain = self.point.reduced_cost[entering] * np.where(working.held[entering], -1, 1)
        own = np.maximum(gain, 0).sum(), np.count_nonzero(chosen)
        outside, count = self._team.sum(np.array(own))
        smaller = count < tuning.SHRINKAGE * working.count
        return bool(smaller or outside > tuning.OUTSIDE_GAP * (self.bound - self.objective))

    def _safe_bids(self, working: WorkingSet) -> np.ndarray:
        """Those accepted in full that gain too much to give way soon."""
        x, _, gain = self.point
        held = (x == 1) & (gain > 0)
        if self.stalls >= tuning.STALLS_TO_KEEP_BIDS:
            held &= working.held
        partial = self._team.sum(np.count_nonzero(x) - np.count_nonzero(held))
        reserve = max(int(tuning.HELD_RESERVE * partial), tuning.SMALLEST_RESERVE)
        gains = gain[held]
        reserve = part_of_best(-gains, reserve, self._team)
        held &= gain > (np.partition(gains, reserve)[reserve] if reserve < len(gains) else np.inf)
        # Each good keeps some stock for the working set to divide.
        left = working.matrix.stock - loads(
            working.matrix, working.ghosts.spread(held[working.bids])
        )
        filled = left < tuning.LOAD_TOLERANCE * self._matrix.stock
        if self._team.any(filled.any()):
            held &= self._bundle_sums(filled) == 0
        return held

    def _promising_bids(self) -> np.ndarray:
        """Those with a share, and a reserve with the best reduced costs."""
        chosen = self.point.x > 0
        reserve = tuning.RESERVE * self._team.sum(np.count_nonzero(chosen))
        reserve = reserve or tuning.FIRST_EDGES_PER_GOOD * self._all_goods / (self._mean_size or 1)
        if self._working is not None and self.stalls >= tuning.STALLS_TO_KEEP_BIDS:
            chosen |= self._working.chosen
        others = np.flatnonzero(self._eligible & ~chosen)
        gains, reserve = self.point.reduced_cost[others], max(int(reserve), tuning.SMALLEST_RESERVE)
        if not (reserve := part_of_best(gains, reserve, self._team)):
            others = others[:0]
        elif (left_out := len(others) - reserve) > 0:
            others = others[np.argpartition(gains, left_out)[left_out:]]
        chosen[others] = True
        if self.has_needs:
            short = loads(self._matrix, self._ghosts.spread(chosen)) < self._matrix.need
            chosen |= self._bundle_sums(short) > 0
        return chosen

    def _first_penalties(self, size: np.ndarray) -> tuple[np.ndarray, float]:
        """Each good's penalty follows the best price per good offered for it."""
        matrix, team, best = self._matrix, self._team, np.zeros(len(self._matrix.must_sell))
        if isinstance(matrix, WeightedMatrix):
            size = self._bundle_sums(best + 1)
        offer = self._offered / np.where(size, size, 1) * self._eligible
        if not (largest := team.max(float(np.abs(offer).max(initial=0)))):
            return best + 1, 1.0
        if self.has_needs or isinstance(matrix, WeightedMatrix):
            sample = team.concatenate(np.sort(np.abs(offer[offer != 0]))[:: team.size])
            return best + 1, float(np.median(sample))
        repair.find_best_offers(matrix.bids_on, self._ghosts.spread(offer), best)
        return np.maximum(best / largest, tuning.SMALLEST_RELATIVE_PENALTY), largest

    def _update_penalty(self, working: WorkingSet, x: np.ndarray, prices: np.ndarray) -> None:
        """Go halfway, in logarithms, to the penalty at which these moves have equal norms."""
        primal, dual = working.squared_norms(x, prices / self.penalty)
        if primal > 0 or dual > 0:
            ratio = math.sqrt(dual / primal) if primal > 0 else math.inf
            ratio *= 1 if self.has_needs or self._is_weighted else tuning.PENALTY_BIAS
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
            self._method = Splitting


def _within(ratio: float, most: float) -> float:
    return min(max(ratio, 1 / most), most)

"""Bertsekas's auction with epsilon-scaling, forward and reverse."""

from __future__ import annotations

import numpy as np

from mpi_backend.assignment.asynchronous import bid_asynchronously
from mpi_backend.assignment.certificate import certify_matching
from mpi_backend.assignment.market import Market
from mpi_backend.assignment.problem import Assignment
from mpi_backend.assignment.repair import repair_prices
from mpi_backend.assignment.sides import Sides, choose_sides, inverse
from mpi_backend.checks import checked_vector
from mpi_backend.exact import all_whole, to_float
from mpi_backend.monitor import Monitor, Stopped
from mpi_backend.options import Options
from mpi_backend.pairs.gap import Certificate
from mpi_backend.pairs.schedule import Schedule, typical_spread
from mpi_backend.solution import Infeasible, Solution, Status
from mpi_backend.team import Team

_FIRST_EPSILON = 8.0
_SHRINK = 8.0
_BIDS_PER_PERSON_IN_A_WAR = 16
_RAISES_BEFORE_SUSPICION = 7
# Repair succeeds only on an optimal matching, so it waits for a phase that changed little.
_CHANGED_SHARE_FOR_REPAIR = 0.02


def solve(problem: Assignment, options: Options, team: Team, monitor: Monitor) -> Solution:
    auction = _Auction(choose_sides(problem, team, sharded=options.sharded), monitor)
    auction.asynchronous = options.asynchronous and team.size > 1
    try:
        auction.open(options.warm_start)
        auction.run()
        return auction.solution(Status.OPTIMAL)
    except Stopped as stop:
        return auction.solution(stop.status)
    except Infeasible as shortage:
        return Solution(Status.INFEASIBLE, proof=shortage.proof)


class _Auction:
    def __init__(self, sides: Sides, monitor: Monitor) -> None:
        self.sides, self.monitor = sides, monitor
        self.market = Market(sides)
        self.asynchronous = False
        # The last complete matching, the prices that go with it, and what they prove.
        self.match: np.ndarray | None = None
        self.price = self.market.persons.price
        self.certificate: Certificate | None = None

    def run(self) -> None:
        """Bid in phases of shrinking epsilon; each phase starts from the last one's prices."""
        market, schedule = self.market, self.schedule
        while not schedule.out_of_range(market.persons.price):
            market.release_unhappy_persons(schedule.epsilon)
            if not self.bid_until_quiet():
                break
            if market.open_reverse_auction():
                if not self.bid_until_quiet():
                    break
                market.close_reverse_auction()
            if (price := self.equilibrium_prices()) is not None:
                if self.certify(price):
                    return
                break
            schedule.shrink(_SHRINK)
        self.finish_exactly()

    def open(self, warm_start: Solution | None) -> None:
        """Scan every row once, and take the first epsilon from what the scan saw."""
        market, (persons, objects) = self.market, self.sides.persons.shape
        if warm_start is not None and warm_start.x is not None:
            self.resume(warm_start)
        market.bidders.scan_all(market.lists, market.persons.price, self.monitor)
        self.first_least = market.least_values()
        if np.isinf(self.first_least).any():
            self.require_feasible()
        self.first_price = market.persons.price.copy()
        spread = typical_spread(market.lists, market.persons.price)
        # With many objects to spare there are few contests, and one fine phase may be enough.
        first = _FIRST_EPSILON * max(2**-9, (persons / max(1, objects)) ** 8)
        self.schedule = Schedule(first * spread, _BIDS_PER_PERSON_IN_A_WAR * persons + 64)

    def resume(self, earlier: Solution) -> None:
        sides, side = self.sides, self.market.persons
        rows, (persons, objects) = sides.persons, sides.persons.shape
        given = (objects, persons) if sides.transposed else ((rows.whole or rows.own).shape)
        x = rows.all_rows(checked_vector(earlier.x, "warm_start.x", given[0]))
        duals = checked_vector(earlier.prices, "warm_start.prices", given[1])
        x = np.where((x >= 0) & (x < given[1]), x, -1).astype(np.int64)
        if sides.transposed:
            duals = checked_vector(earlier.source_prices, "warm_start.source_prices", objects)
        owner = x if sides.transposed else inverse(x, objects)
        match = inverse(owner, persons)
        matched = np.flatnonzero(match >= 0)
        cost, allowed = rows.cost_of(matched, match[matched])
        matched = matched[allowed]
        side.match[matched], side.paid[matched] = match[matched], rows.sign * cost[allowed]
        side.owner[match[matched]] = matched
        price = -rows.sign * duals
        side.price[:] = price - price.min(initial=np.inf)

    def bid_until_quiet(self) -> bool:
        """False if float64 has no epsilon left that would do."""
        market, schedule = self.market, self.schedule
        while market.bidders.waiting:
            if schedule.out_of_range(market.persons.price):
                return False
            if self.asynchronous and not market.in_reverse:
                bid_asynchronously(market, schedule, self.monitor)
            else:
                market.bid(schedule)
            self.monitor.iterations += 1
            self.monitor.check()
            raised = schedule.raise_in_price_war(market.bidders.bids)
            if raised and schedule.raises == _RAISES_BEFORE_SUSPICION:
                self.require_feasible()
        return True

    def equilibrium_prices(self) -> np.ndarray | None:
        """Keep the phase's matching, and return its exact duals if it is optimal."""
        market, side = self.market, self.market.persons
        changed = len(side.match) if self.match is None else (self.match != side.match).sum()
        self.match = side.match.copy()
        self.monitor.report(self.sides.persons.sign * float(side.paid.sum()), None)
        if not self.first_price.any() and (side.paid == self.first_least).all():
            return self.first_price
        whole = all_whole(market.lists.cost) and all_whole(side.outside)
        promising = changed <= _CHANGED_SHARE_FOR_REPAIR * len(side.match) + 4
        promising |= market.bidders.bids < 1.5 * len(side.match) < len(side.price)
        if not (promising or (whole and self.schedule.epsilon < 1)):
            return None
        if not repair_prices(market, self.monitor):
            return None
        price = side.price - side.price.min(initial=np.inf)
        if np.isfinite(side.outside).any():
            price = side.price
        # Rounding down keeps every inequality whose costs are integers.
        return np.floor(price) if whole else price

    def certify(self, price: np.ndarray) -> bool:
        assert self.match is not None
        self.price, self.certificate = price, certify_matching(self.sides, self.match, price)
        return self.certificate.closed

    def require_feasible(self) -> None:
        from mpi_backend.assignment.as_transport import require_matching

        require_matching(self.sides, self.market, self.monitor)

    def finish_exactly(self) -> None:
        from mpi_backend.assignment.as_transport import match_exactly

        self.match, self.price, self.certificate = match_exactly(
            self.sides, self.market, self.monitor
        )

    def solution(self, status: Status) -> Solution:
        market, rows = self.market, self.sides.persons
        stats = market.bidders.stats()
        if self.match is None:
            return Solution(status, stats=stats)
        if status != Status.OPTIMAL and self.certify(market.persons.price):
            status = Status.OPTIMAL
        assert self.certificate
        objective, gap, _, least = self.certificate
        exact = self.price if self.price.dtype == object else None
        price = self.price if exact is None else to_float(exact)
        x, duals = np.maximum(self.match, -1), [rows.sign * least + 0.0, 0.0 - rows.sign * price]
        if self.sides.transposed:
            x, duals = inverse(x, len(price)), duals[::-1]
        bound = gap.bound(objective, rows.sign)
        return Solution(
            status,
            objective,
            bound,
            x=rows.given_rows(x),
            source_prices=rows.given_rows(duals[0]),
            prices=duals[1],
            stats=stats,
            _exact_prices=exact,
        )

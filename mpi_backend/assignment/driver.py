"""Bertsekas's auction with epsilon-scaling, forward and reverse."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mpi_backend.assignment.answer import Answer
from mpi_backend.assignment.market import Market, Phase
from mpi_backend.assignment.problem import Assignment
from mpi_backend.assignment.repair import repair_prices
from mpi_backend.assignment.sides import Sides, choose_sides
from mpi_backend.assignment.warm import resume
from mpi_backend.monitor import Monitor, Stopped
from mpi_backend.options import Options
from mpi_backend.pairs.matrix import SHORT_ROW
from mpi_backend.pairs.schedule import Schedule, typical_spread
from mpi_backend.solution import Infeasible, Solution, Status
from mpi_backend.team import Team

if TYPE_CHECKING:
    from mpi_backend.assignment.asynchronous import AsynchronousBidding

# In units of the usual step between a person's best objects.
_FIRST_EPSILON = 8.0
_WARM_EPSILON = 2.0**-6
_LAST_EPSILON_FOR_THIN_SHARDS = 0.25
_SHRINK = 8.0
_BIDS_PER_PERSON_IN_A_WAR = 16
_RAISES_BEFORE_COMPARING, _RAISES_BEFORE_SUSPICION = 3, 7
# Repair waits for a phase that changed few pairs. Its patience grows with each try.
_CHANGED_SHARE_FOR_REPAIR = 0.001
_FEW_CHANGES = 256
_SWEEPS_FOR_REPAIR = 12
# With many short rows a phase takes about one sweep, and undoes long rings sooner than repair does.
_MANY_PERSONS, _SWEEPS_FOR_SHORT_ROWS = 2**17, 4


def solve(problem: Assignment, options: Options, team: Team, monitor: Monitor) -> Solution:
    auction = _Auction(choose_sides(problem, team, sharded=options.sharded), options, monitor)
    try:
        schedule = auction.open()
        if auction.sides.persons.thin:
            auction.approach(schedule)
            auction.finish_exactly(schedule)
        elif not auction.run(schedule):
            auction.finish_exactly(schedule)
        status = Status.OPTIMAL
    except Stopped as stop:
        status = stop.status
    except Infeasible as shortage:
        return Solution(Status.INFEASIBLE, proof=shortage.proof)
    return auction.answer.solution(status, auction.market)


class _Auction:
    def __init__(self, sides: Sides, options: Options, monitor: Monitor) -> None:
        self.sides, self.options, self.monitor = sides, options, monitor
        self.market, self.answer = Market(sides), Answer(sides)
        self.repairs, self.last_cost, self.spread = 0, np.inf, 0.0
        self.asynchronous: AsynchronousBidding | None = None

    def run(self, schedule: Schedule) -> bool:
        """Bid in phases of shrinking epsilon. False if the exact finish must take over."""
        market, answer = self.market, self.answer
        while True:
            market.release_unhappy_persons(schedule)
            if not self.bid_until_quiet(schedule):
                return False
            if market.open_reverse_auction():
                if not self.bid_until_quiet(schedule):
                    return False
                market.close_reverse_auction()
            phase = market.survey(answer.match)
            answer.keep(market.persons.match)
            self.monitor.report(self.sides.persons.sign * phase.cost, None)
            if phase.everyone_has_the_cheapest:
                return answer.certify(market.persons.match, np.zeros(len(market.persons.price)))
            if self.nearly_optimal(phase, schedule) and self.repair():
                return answer.certify(market.persons.match, market.duals())
            schedule.shrink(_SHRINK, market.bidders.bids)
            if schedule.out_of_range(phase.largest_value):
                return answer.certify(market.persons.match, market.persons.price)

    def approach(self, schedule: Schedule) -> None:
        """Phases that only bring prices near, since on thin shards some persons stay unassigned."""
        market, last = self.market, _LAST_EPSILON_FOR_THIN_SHARDS * self.spread
        market.release_unhappy_persons(schedule)
        while self.bid_until_quiet(schedule) and schedule.epsilon > last:
            schedule.shrink(_SHRINK, market.bidders.bids)
            market.release_unhappy_persons(schedule)

    def open(self) -> Schedule:
        """Scan every row once, and take the first epsilon from what the scan saw."""
        market, (persons, objects) = self.market, self.sides.persons.shape
        earlier = self.options.warm_start
        if warm := earlier is not None and earlier.x is not None:
            resume(market, self.sides, earlier)
        if not market.open(self.monitor, warm=warm):
            self.require_feasible()
        # With many objects to spare there are few contests, and one fine phase may be enough.
        first = _FIRST_EPSILON * max(2**-9, (persons / max(1, objects)) ** 8)
        # A start too low costs scans, which are cheap if rows are short.
        first /= 4 if objects < SHORT_ROW else 1
        first = min(first, _WARM_EPSILON) if warm else first
        self.spread = typical_spread(market.lists, market.persons.price)
        schedule = Schedule(first * self.spread, _BIDS_PER_PERSON_IN_A_WAR * persons + 64)
        if self.monitor.team.size > 1 and self.options.asynchronous in (None, True):
            from mpi_backend.assignment.asynchronous import choose_asynchronous

            self.asynchronous = choose_asynchronous(market, schedule, self.options, self.monitor)
        return schedule

    def bid_until_quiet(self, schedule: Schedule) -> bool:
        market, next_look = self.market, 0
        while market.bidders.busy:
            # A round on shards may have a single bid, and must not cost a pass over the prices.
            if market.bidders.bids >= next_look:
                next_look = market.bidders.bids + len(market.persons.price) // 256
                if schedule.out_of_range(market.persons.price.max(initial=0)):
                    return False
            if self.asynchronous and self.asynchronous.pays():
                self.asynchronous.bid()
            else:
                market.bid(schedule)
            self.monitor.iterations += 1
            self.monitor.check()
            if not market.bidders.busy:
                break
            if schedule.raise_in_price_war(market.bidders.bids):
                market.choose_stride(schedule)
                if self.beyond_the_costs(schedule):
                    return False
                if schedule.raises == _RAISES_BEFORE_SUSPICION and not schedule.phases:
                    self.require_feasible()
        return True

    def beyond_the_costs(self, schedule: Schedule) -> bool:
        """Such a war is over the pattern of pairs or a big-M; global price updates do better."""
        if schedule.raises < _RAISES_BEFORE_COMPARING:
            return False
        share = 0.5 if schedule.raises >= _RAISES_BEFORE_SUSPICION else 1.0
        return schedule.epsilon > self.market.listed_range(share)

    def nearly_optimal(self, phase: Phase, schedule: Schedule) -> bool:
        market, (persons, objects) = self.market, self.sides.persons.shape
        few = max(_CHANGED_SHARE_FOR_REPAIR * persons, min(_FEW_CHANGES, persons // 2 + 32))
        few_changes = phase.changed <= few
        few_contests = market.bidders.bids < 1.5 * persons < objects
        # Among tied costs, persons go on changing places when it no longer matters.
        saved, self.last_cost = abs(self.last_cost - phase.cost), phase.cost
        only_ties = saved < schedule.epsilon or (schedule.epsilon < 1 and market.whole())
        return (few_changes or few_contests or only_ties) and market.own_lists.stride[0] == 1

    def repair(self) -> bool:
        self.repairs += 1
        rows, sweeps = self.sides.persons, _SWEEPS_FOR_REPAIR * self.repairs**2
        if rows.scan_size < SHORT_ROW and rows.shape[0] > _MANY_PERSONS:
            sweeps = _SWEEPS_FOR_SHORT_ROWS * self.repairs
        return repair_prices(self.market, self.monitor, sweeps)

    def require_feasible(self) -> None:
        from mpi_backend.assignment.as_transport import require_matching

        require_matching(self.sides, self.market, self.monitor)

    def finish_exactly(self, schedule: Schedule) -> None:
        from mpi_backend.assignment.as_transport import match_exactly

        self.answer.keep(*match_exactly(self.sides, self.market, schedule.epsilon, self.monitor))

"""Assignment by Bertsekas's auction algorithm with epsilon-scaling, forward and reverse.

Each of n persons takes a distinct object or its outside option, at least total cost. A phase ends
with a matching and prices in epsilon-complementary slackness, so within n x epsilon of the optimum,
and the next phase starts from those prices with a smaller epsilon. For m pairs with integer costs
up to C, the textbook's scaling takes O(n m log(n C)) time. Here it ends early: once a phase changes
little, `repair` finds the optimum and its exact duals.

Bertsekas, "Auction Algorithms", Encyclopedia of Optimization.
"""

from __future__ import annotations

import numpy as np

from mpi_backend.assignment import kernels, tuning
from mpi_backend.assignment.alternating import AlternatingAuction, choose_alternating
from mpi_backend.assignment.answer import BestMatching
from mpi_backend.assignment.asynchronous import AsynchronousBidding, choose_owners
from mpi_backend.assignment.auction import AssignmentAuction
from mpi_backend.assignment.heuristics import (
    RepairBudget,
    first_schedule,
    outgrows_costs,
    repeats_bids,
)
from mpi_backend.assignment.hungarian.driver import solve_in_steps
from mpi_backend.assignment.owners import OwnerBidding
from mpi_backend.assignment.problem import Assignment
from mpi_backend.assignment.repair import repair_prices
from mpi_backend.assignment.sides import AssignmentSides, choose_sides
from mpi_backend.assignment.warm import resume
from mpi_backend.monitor import Monitor, Stopped
from mpi_backend.options import Options
from mpi_backend.pairs.gathering import gathering_pays, solve_gathered
from mpi_backend.pairs.pipeline import Pipeline, choose_pipeline
from mpi_backend.pairs.schedule import EpsilonSchedule
from mpi_backend.pairs.turns import Turns
from mpi_backend.solution import Infeasible, Solution, Status
from mpi_backend.team import Team


def solve(problem: Assignment, options: Options, team: Team, monitor: Monitor) -> Solution:
    if options.method == "hungarian" and (solution := solve_in_steps(problem, options, monitor)):
        return solution
    sides = choose_sides(problem, team, sharded=options.sharded)
    persons, objects = sides.persons.shape
    reverses = persons < objects < tuning.MAX_OBJECTS_TO_GATHER * persons
    if gathering_pays(sides.persons, options, reverses=reverses):
        return solve_gathered(
            *(sides.persons, options, monitor),
            lambda rows, *rest: _solve(problem, sides._replace(persons=rows), *rest),
        )
    return _solve(problem, sides, options, monitor)


def _solve(
    problem: Assignment, sides: AssignmentSides, options: Options, monitor: Monitor
) -> Solution:
    scaling = _AuctionPhases(sides, options, monitor)
    auction, best, status = scaling.auction, scaling.best, Status.OPTIMAL
    monitor.keep_state(problem, scaling.state)
    try:
        # Prices that overflow end the phases, and the exact finish starts afresh.
        with np.errstate(over="ignore", invalid="ignore"):
            schedule = scaling.start()
            if not scaling.run(schedule):
                scaling.finish_exactly(schedule)
    except Stopped as stop:
        status = stop.status
        if best.found:
            best.certify(best.match, auction.persons.price)
    except Infeasible as shortage:
        return Solution(Status.INFEASIBLE, proof=shortage.proof)
    return best.solution(status, {"method": "auction", **auction.bidders.stats()})


class _AuctionPhases:
    def __init__(self, sides: AssignmentSides, options: Options, monitor: Monitor) -> None:
        self.sides, self.options, self.monitor = sides, options, monitor
        self.auction, self.best = AssignmentAuction(sides), BestMatching(sides)
        self.owners: AsynchronousBidding | OwnerBidding | None = None
        self.pipeline: Pipeline | Turns | None = None
        self.objective: float | None = None
        self.alternating: AlternatingAuction | None = None

    def state(self) -> Solution | None:
        """The present prices and the last matching, without the scan that a bound would take."""
        side = self.auction.persons
        values = self.auction.values()
        if not (side.price.any() and np.isfinite(np.append(side.price, values)).all()):
            return None
        state = self.best.stated(Status.INTERRUPTED, values, side.price)
        state.objective = self.objective
        return state

    def start(self) -> EpsilonSchedule:
        """Scan every row once, and take the first epsilon from what the scan saw."""
        auction, earlier = self.auction, self.options.warm_start
        if warm := earlier is not None and not (earlier.x is None and earlier.prices is None):
            resume(auction, self.sides, earlier)
        if not auction.scan_all(self.monitor):
            self.require_feasible()
        schedule = first_schedule(auction, warm=warm)
        if not self.options.asynchronous and repeats_bids(auction.rows):
            auction.bidders.shares_scans = False
        else:
            self.owners = choose_owners(auction, schedule, self.options, self.monitor)
        self.pipeline = choose_pipeline(auction.bidders, ("match", "paid", "owner"), self.monitor)
        if not self.options.asynchronous:
            self.alternating = choose_alternating(auction, self.monitor)
        return schedule

    def run(self, schedule: EpsilonSchedule) -> bool:
        """Bid in phases of shrinking epsilon. False if the exact finish must take over."""
        auction, persons, best = self.auction, self.auction.persons, self.best
        budget = RepairBudget(auction)
        while self.run_phase(schedule):
            phase = auction.summarise(best.match)
            best.keep(persons.match)
            self.objective = auction.rows.sign * phase.cost
            self.monitor.report(self.objective, None)
            if phase.everyone_has_the_cheapest:
                return best.certify(persons.match, np.zeros(len(persons.price)))
            visits = budget.visits_after(phase, schedule.epsilon)
            if visits and repair_prices(auction, self.monitor, visits):
                return best.certify(persons.match, auction.duals())
            factor = tuning.ALTERNATING_SHRINK if self.alternating else tuning.SHRINK
            schedule.shrink(factor, auction.bidders.bids)
            if schedule.out_of_range(phase.largest_value):
                return best.certify(persons.match, persons.price)
        return False

    def run_phase(self, schedule: EpsilonSchedule) -> bool:
        if self.alternating:
            if self.alternating.run_phase(schedule, self.monitor):
                return True
            self.alternating = None
            schedule.restart_count(self.auction.bidders.bids)
        self.auction.release_unhappy_persons(schedule)
        if not self.bid_until_assigned(schedule):
            return False
        if self.auction.open_reverse_auction():
            if not self.bid_until_assigned(schedule):
                return False
            self.auction.close_reverse_auction()
        return True

    def bid_until_assigned(self, schedule: EpsilonSchedule) -> bool:
        bidders, price, next_check = self.auction.bidders, self.auction.persons.price, 0
        while bidders.queue.waiting:
            if bidders.bids >= next_check:
                next_check = bidders.bids + len(price) // tuning.PRICES_CHECKED_PER_BID
                if schedule.out_of_range(price.max(initial=0)):
                    return False
            if self.owners and self.owners.pays():
                self.owners.bid()
            elif self.pipeline and not self.auction.in_reverse:
                side = self.auction.persons
                self.pipeline.bid(kernels.bid, self.auction.lists, side, schedule)
            else:
                self.auction.bid(schedule)
            self.monitor.iterations += 1
            self.monitor.check()
            if bidders.queue.waiting and not self.manage_price_war(schedule):
                return False
        return True

    def manage_price_war(self, schedule: EpsilonSchedule) -> bool:
        """Raise epsilon if the phase is taking too long. False if bidding should be given up."""
        auction = self.auction
        if schedule.raise_in_price_war(auction.bidders.bids):
            auction.bidders.choose_stride(auction.own_lists, auction.persons.price, schedule)
            if outgrows_costs(auction, schedule):
                return False
            if schedule.raises == tuning.RAISES_BEFORE_SUSPICION and not schedule.phases:
                self.require_feasible()
        return True

    # Most solves need neither of these, and are spared loading the code for network flows.

    def require_feasible(self) -> None:
        from mpi_backend.assignment.as_transport import require_matching

        require_matching(self.sides, self.auction, self.monitor)

    def finish_exactly(self, schedule: EpsilonSchedule) -> None:
        from mpi_backend.assignment.as_transport import match_exactly

        self.best.keep(*match_exactly(self.sides, self.auction, schedule.epsilon, self.monitor))

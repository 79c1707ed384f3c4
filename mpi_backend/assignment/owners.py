"""Each worker bids for persons of its own, and the workers exchange only the prices that changed.

Between two exchanges the other workers' prices are out of date, and so too low. A bid made on them
still leaves its bidder in epsilon-complementary slackness if it wins. Every worker gives an object
to its highest bid, and among equal bids to the higher rank, so all agree without a reply. Persons
are divided by their place in space, if they have one, so that most of those outbid are at hand and
a worker has few neighbours.

Bertsekas and Castañón, "Parallel synchronous and asynchronous implementations of the auction
algorithm", 1991.
"""

from __future__ import annotations

import numpy as np

from mpi_backend.assignment import kernels, tuning
from mpi_backend.assignment.auction import AssignmentAuction
from mpi_backend.assignment.kernels import UNASSIGNED, BiddingSide, award
from mpi_backend.jit import kernel
from mpi_backend.monitor import Monitor
from mpi_backend.pairs.bidders import BIDS, SCANNED_ENTRIES, BiddingRound
from mpi_backend.pairs.boundary import Boundary, Message
from mpi_backend.pairs.schedule import EpsilonSchedule
from mpi_backend.pairs.tuning import ROUNDS_PER_SESSION
from mpi_backend.structures.queue import Queue


class OwnerBidding:
    def __init__(
        self, auction: AssignmentAuction, schedule: EpsilonSchedule, monitor: Monitor
    ) -> None:
        self._auction, self._schedule, self._monitor = auction, schedule, monitor
        self._shares, self._tail = auction.rows.neighbourhoods(monitor), 0
        self._mine = self._shares[auction.rows.team.rank]
        # Stands for any other worker's person as the owner of an object.
        self._foreign = auction.rows.shape[0]

    def pays(self) -> bool:
        """No longer in the tail of a phase, where most workers would have no bidder."""
        return self._auction.bidders.queue.waiting > self._tail and not self._auction.in_reverse

    def bid(self) -> None:
        """Collective: some rounds, after which all workers hold the same state and queue."""
        rows, side, bidders = self._auction.rows, self._auction.persons, self._auction.bidders
        mine, team = self._mine, rows.team
        side.owner[side.owner >= 0] = self._foreign
        assigned = mine[side.match[mine] >= 0]
        side.owner[side.match[assigned]] = assigned
        bidders.queue = Queue.of(mine[side.match[mine] == UNASSIGNED], self._foreign)
        before = np.array([bidders.bids, bidders.scans])
        in_tail = self._bid_in_rounds()
        made = team.sum(np.array([bidders.bids, bidders.scans]) - before)
        bidders.bids, bidders.scans = (before + made).tolist()
        for state in (side.match, side.paid):
            for share, part in zip(self._shares, team.gather(state[mine]), strict=True):
                state[share] = part
        assigned = np.flatnonzero(side.match >= 0)
        side.owner[side.match[assigned]] = assigned
        rows.lists_differ = True
        bidders.line_up(np.flatnonzero(side.match == UNASSIGNED))
        if in_tail:
            self._tail = bidders.queue.waiting

    def _bid_in_rounds(self) -> bool:
        """True once the workers together do little more than the busiest would alone."""
        auction, schedule = self._auction, self._schedule
        rows, side, bidders = auction.rows, auction.persons, auction.bidders
        costs, first = (rows.whole, 0) if rows.whole else (rows.own, rows.start)
        bidding = bidders.short_round(auction.own_lists, schedule, first, first + costs.shape[0])
        bidding = bidding._replace(own_bidders_only=True)
        wanted = np.zeros(len(side.price), bool)
        wanted[auction.own_lists.column[self._mine]] = True
        boundary = Boundary(rows.team, side.price, wanted, lambda j: side.owner[j] < self._foreign)
        rounds, all_bids, work, bids = boundary.rounds_per_meeting, 0, 0, 0
        for done in range(ROUNDS_PER_SESSION // rounds * rounds):
            kernels.bid(costs.scanner_in_round(side.price, done), auction.own_lists, side, bidding)
            made, scanned = bidding.counts[[BIDS, SCANNED_ENTRIES]].tolist()
            work, bids = work + scanned + made * bidding.entries_per_bid, bids + made
            bidders.tally()
            if (done + 1) % rounds:
                self._award(boundary.swap(), bidding)
                continue
            self._award(boundary.under_way(), bidding)
            messages, reports = boundary.meet([work, bids, bool(self._monitor.local_stop())])
            self._award(messages, bidding)
            (all_work, more_bids, stops), work, bids = reports.sum(axis=0), 0, 0
            longest = reports[:, 0].max() + rounds * tuning.ENTRIES_PER_MESSAGE
            if all_work < tuning.MIN_PARALLELISM * longest:
                return True
            if stops or (all_bids := all_bids + more_bids) > schedule.war_bids // 2:
                break
        return False

    def _award(self, messages: list[Message], bidding: BiddingRound) -> None:
        side, rank = self._auction.persons, self._auction.rows.team.rank
        for sender, objects, prices in messages:
            _award_foreign_bids(side, bidding, objects, prices, sender > rank)


@kernel
def _award_foreign_bids(
    side: BiddingSide,
    bidding: BiddingRound,
    objects: np.ndarray,
    prices: np.ndarray,
    wins_ties: bool,
) -> None:
    for k in range(len(objects)):
        won, price = objects[k], prices[k]
        if price > side.price[won] or (wins_ties and price == side.price[won]):
            award(side, bidding, len(side.match), won, price)

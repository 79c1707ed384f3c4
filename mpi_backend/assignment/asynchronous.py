"""The totally asynchronous auction: members bid on prices that may be out of date.

An old price is too low, so a bid made on it still leaves its bidder almost happy if it wins. Each
object goes to its highest bid, whatever the order in which the bids arrive.
"""

from __future__ import annotations

import numpy as np

from mpi_backend.assignment import kernels
from mpi_backend.assignment.kernels import UNASSIGNED, Side
from mpi_backend.assignment.market import Market
from mpi_backend.compiling import int64, kernel
from mpi_backend.monitor import Monitor
from mpi_backend.pairs.bidders import BIDS, HEAD, Queue, Terms, queue_of
from mpi_backend.pairs.schedule import Schedule
from mpi_backend.team.base import yield_core
from mpi_backend.team.mailbox import Mailbox

_LEAST_BIDS_IN_A_MESSAGE = 64
# A member with fewer bidders than this share of its persons is in the tail.
_TAIL = 2.0**-7


def _tail(market: Market) -> int:
    return int(_TAIL * len(market.persons.match)) // market.rows.team.size


def many_bidders(market: Market) -> bool:
    """The tail would need a message a bid, so it is left to the rounds on shortlists."""
    return not market.in_reverse and market.bidders.waiting > _tail(market) * market.rows.team.size


def bid_asynchronously(market: Market, schedule: Schedule, monitor: Monitor) -> None:
    """Bid, with no barrier, until few bidders are left or the members tire of a price war."""
    rows, side, bidders, tail = market.rows, market.persons, market.bidders, _tail(market)
    mailbox, bids_before = Mailbox(rows.team, session=monitor.iterations), bidders.bids
    batch = max(_LEAST_BIDS_IN_A_MESSAGE, tail)
    own = np.flatnonzero(side.match[rows.mine] == UNASSIGNED) + rows.start
    # With room to spare, the ring still shows who has just bid.
    queue = bidders.queue = queue_of(own, len(side.match) + 2 * batch)
    terms = bidders.terms(schedule, rows.start, rows.stop)
    terms = terms._replace(most_bids=batch, own_bidders_only=True)
    last_bid = bids_before + schedule.patience // rows.team.size
    scanned = rows.own.rows(side.price)
    while True:
        for bids in mailbox.receive():
            _take_in(bids.reshape(-1, 4), side, queue, terms)
        if bidders.waiting > tail and bidders.bids <= last_bid and not monitor.local_stop():
            head = queue.state[HEAD]
            kernels.bid(scanned, market.lists, side, queue, terms)
            recent = queue.ring.take(range(head, head + queue.state[BIDS]), mode="wrap")
            winners = recent[side.match[recent] >= 0]
            won = side.match[winners]
            mailbox.send(np.column_stack((won, side.price[won], winners, side.paid[winners])))
            bidders.tally()
        elif mailbox.rest():
            break
        else:
            yield_core()
    bidders.bids = bids_before + rows.team.sum(bidders.bids - bids_before)
    for state in (side.match, side.paid, *market.lists[:4]):
        state[:] = rows.team.concatenate(state[rows.mine])
    bidders.line_up(np.flatnonzero(side.match == UNASSIGNED))


@kernel
def _take_in(bids: np.ndarray, side: Side, queue: Queue, terms: Terms) -> None:
    for k in range(len(bids)):
        won, price, bidder = int64(bids[k, 0]), bids[k, 1], int64(bids[k, 2])
        if price > side.price[won] or (price == side.price[won] and bidder > side.owner[won]):
            kernels.award(side, queue, terms, bidder, won, bids[k, 3], price)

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
from mpi_backend.pairs.bidders import Queue, Terms, queue_of
from mpi_backend.pairs.schedule import Schedule
from mpi_backend.team.base import yield_core
from mpi_backend.team.mailbox import Mailbox

_BIDS_BETWEEN_MESSAGES = 64


def bid_asynchronously(market: Market, schedule: Schedule, monitor: Monitor) -> None:
    """Bid, with no barrier, until all persons are assigned or the members tire of a price war."""
    rows, side, bidders = market.rows, market.persons, market.bidders
    mailbox, bids_before = Mailbox(rows.team, session=monitor.iterations), bidders.bids
    own = np.flatnonzero(side.match[rows.mine] == UNASSIGNED) + rows.start
    bidders.queue = queue_of(own, len(side.match))
    terms = bidders.terms(schedule, rows.start, rows.stop)
    terms = terms._replace(most_bids=_BIDS_BETWEEN_MESSAGES, own_bidders_only=True)
    last_bid = bids_before + schedule.patience * (1 + 3 * bool(schedule.phases)) // rows.team.size
    scanned, told = rows.own.rows(side.price), side.price.copy()
    told_owner, news = side.owner.copy(), np.empty((_BIDS_BETWEEN_MESSAGES, 4))
    while True:
        for bids in mailbox.receive():
            _take_in(bids.reshape(-1, 4), side, told, told_owner, bidders.queue, terms)
        if bidders.waiting and bidders.bids <= last_bid and not monitor.local_stop():
            kernels.bid(scanned, market.lists, side, bidders.queue, terms)
            bidders.tally()
            mailbox.send(news[: _collect_news(side, told, told_owner, news)])
        elif mailbox.rest():
            break
        else:
            yield_core()
    bidders.bids = bids_before + rows.team.sum(bidders.bids - bids_before)
    for state in (side.match, side.paid, *market.lists[:4]):
        state[:] = rows.team.concatenate(state[rows.mine])
    bidders.line_up(np.flatnonzero(side.match == UNASSIGNED))


@kernel
def _collect_news(side: Side, told: np.ndarray, told_owner: np.ndarray, news: np.ndarray) -> int:
    count = 0
    for won in range(len(told)):
        if side.price[won] != told[won] or side.owner[won] != told_owner[won]:
            bidder = told_owner[won] = side.owner[won]
            told[won] = side.price[won]
            news[count, 0], news[count, 1] = won, side.price[won]
            news[count, 2], news[count, 3] = bidder, side.paid[bidder]
            count += 1
    return count


@kernel
def _take_in(
    bids: np.ndarray,
    side: Side,
    told: np.ndarray,
    told_owner: np.ndarray,
    queue: Queue,
    terms: Terms,
) -> None:
    for k in range(len(bids)):
        won, price, bidder = int64(bids[k, 0]), bids[k, 1], int64(bids[k, 2])
        if price > side.price[won] or (price == side.price[won] and bidder > side.owner[won]):
            kernels.award(side, queue, terms, bidder, won, bids[k, 3], price)
            told[won], told_owner[won] = price, bidder

"""Turns a nearly optimal matching and its prices into the optimum and its exact duals.

Prices rise until no person prefers another object, which is the Bellman-Ford method on the residual
graph of the matching. A person's predecessor is the one who last raised the price of its object. A
cycle of predecessors is a negative cycle, and passing the objects round it lowers the cost (Klein's
cycle cancelling). Free objects and the outside options act as one node, with the *outside price*.

Cherkassky and Goldberg, "Negative-cycle detection algorithms", 1999, for the amortised search.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.assignment.auction import AssignmentAuction
from mpi_backend.assignment.kernels import OUT, BiddingSide
from mpi_backend.assignment.tuning import CYCLE_SEARCHES_PER_SWEEP, VISITS_PER_CALL
from mpi_backend.jit import helper, int64, kernel
from mpi_backend.jit.lanes import WIDTH, below, gather, load, lowest_bit, prefetch, spread
from mpi_backend.monitor import Monitor
from mpi_backend.pairs.bidders import look_ahead
from mpi_backend.pairs.tuning import NOISE
from mpi_backend.structures.queue import Queue, dequeue, enqueue, queue_length
from mpi_backend.structures.shortlists import Shortlists


class _PredecessorGraph(NamedTuple):
    # For each person: its predecessor, and the predecessor's cost for this person's object.
    predecessor: np.ndarray
    cost: np.ndarray
    # The person from whom the search for cycles reached it.
    reached_from: np.ndarray
    queue: Queue


def repair_prices(auction: AssignmentAuction, monitor: Monitor, visits: int) -> bool:
    """False if so many visits of persons did not do; the auction can then go on bidding."""
    side, lists, count = auction.persons, auction.lists, len(auction.persons.match)
    predecessor, reached_from = np.empty((2, count), np.int32)
    queue = Queue.of_all(count)
    graph = _PredecessorGraph(predecessor, np.empty(count), reached_from, queue)
    # Among tied integer costs, fractions of prices would be passed on many times over.
    start = np.ceil(side.price) if auction.looks_integral() else side.price
    while queue.waiting:
        # Prices may be taken back only as long as no row has been scanned with them.
        trial, outside_price = side._replace(price=start.copy()), 0.0
        predecessor[:] = -1
        # A shortest path passes the outside node once, so a second rise shows a negative cycle.
        for _ in range(2):
            while queue.waiting and visits > 0:
                visits -= _relax(lists, trial, graph, outside_price, min(visits, VISITS_PER_CALL))
                monitor.check()
            outside_price = _raise_outside_price(trial, queue, outside_price)
            if not queue.waiting:
                break
        else:
            return False
        side.price[:] = start = trial.price - outside_price
        lists.bound[:] -= outside_price
        # A person whose value has risen past its list's bound may prefer an unlisted object.
        held = side.held_prices()
        noise = NOISE * (np.abs(side.paid) + held + outside_price)
        if len(unsure := np.flatnonzero(side.paid + held - noise > lists.bound)):
            auction.bidders.scan(lists, unsure, side.price, monitor)
            queue.fill(unsure)
    return True


def _raise_outside_price(side: BiddingSide, queue: Queue, old: float) -> float:
    """No free object may cost more than the outside price, nor anyone prefer its outside option."""
    free, held = side.owner < 0, side.held_prices(old)
    violation = side.paid - side.outside + held
    new = side.price[free & (side.price > old * (1 + NOISE))].max(initial=old)
    new = violation[violation > old + NOISE * (np.abs(side.paid) + held)].max(initial=new)
    cheap = side.price < new
    side.price[cheap | free] = new
    if new > old:
        queue.fill(np.append(side.owner[cheap & ~free], np.flatnonzero(side.match == OUT)))
    return float(new)


@kernel
def _relax(
    lists: Shortlists,
    side: BiddingSide,
    graph: _PredecessorGraph,
    outside_price: float,
    max_visits: int,
) -> int:
    """Returns the number of visits."""
    queue, until_search = graph.queue, len(side.match)
    for visit in range(max_visits):
        if not queue_length(queue):
            return visit
        soon = look_ahead(queue, lists)
        prefetch(side.match, soon)
        prefetch(side.paid, soon)
        _raise_preferred(lists, side, graph, outside_price, int64(dequeue(queue)))
        until_search -= CYCLE_SEARCHES_PER_SWEEP
        if until_search < 0:
            until_search = len(side.match)
            _cancel_cycles(side, graph)
    return max_visits


@helper
def _raise_preferred(
    lists: Shortlists,
    side: BiddingSide,
    graph: _PredecessorGraph,
    outside_price: float,
    person: int,
) -> None:
    """Raise each object that a person prefers to its own until it is no better."""
    price = side.price[side.match[person]] if side.match[person] >= 0 else outside_price
    value, first = side.paid[person] + price, person * lists.column.shape[1]
    clearly = spread(value - NOISE * (abs(side.paid[person]) + price), side.price)
    for start in range(0, lists.length[person], WIDTH):
        at = first + start
        better = below(load(lists.cost, at) + gather(side.price, lists.column, at), clearly)
        while better:
            slot, better = start + lowest_bit(better), better & better - 1
            other, cost = lists.column[person, slot], lists.cost[person, slot]
            if value - cost > side.price[other]:
                side.price[other], owner = value - cost, int64(side.owner[other])
                if owner >= 0:
                    graph.predecessor[owner], graph.cost[owner] = person, cost
                    enqueue(graph.queue, owner)


@helper
def _cancel_cycles(side: BiddingSide, graph: _PredecessorGraph) -> None:
    predecessor, reached_from = graph.predecessor, graph.reached_from
    for person in range(len(reached_from)):
        reached_from[person] = -1
    for start in range(len(reached_from)):
        first = start
        while first >= 0 and reached_from[first] < 0:
            reached_from[first], first = start, predecessor[first]
        if first < 0 or reached_from[first] != start:
            continue
        gain, person = side.paid[first] - graph.cost[first], predecessor[first]
        while person != first:
            gain, person = gain + side.paid[person] - graph.cost[person], predecessor[person]
        passed = side.match[first]
        while predecessor[person] >= 0:
            taker, predecessor[person] = int64(predecessor[person]), -1
            if gain > 0:
                side.owner[passed], side.paid[taker] = taker, graph.cost[person]
                side.match[taker], passed = passed, side.match[taker]
            enqueue(graph.queue, taker)
            person = taker

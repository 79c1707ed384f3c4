"""Vickrey-Clarke-Groves payments with the Clarke pivot rule.

A winner pays the best total of the other bidders without it, less their total with it. In a reverse
auction it is paid that much. This takes one winner determination for the auction and one for each
winner.
"""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Hashable
from typing import Any

import numpy as np

from mpi_backend.options import Options
from mpi_backend.packing.problem import Packing
from mpi_backend.solution import Solution, Status
from mpi_backend.team import Team
from pyomo_auction.bids import Bid
from pyomo_auction.solving import joined, solve_on

# A payment is the difference of two totals, so it needs a finer gap than either of them does.
REL_GAP = 1e-9


@dataclasses.dataclass(frozen=True)
class VcgOutcome:
    """Who wins, what each winner pays or is paid, and whose payment rests on an unproven solve."""

    solution: Solution
    payments: dict[Hashable, float]
    approximate: frozenset[Hashable]


# The name under which stored outcomes look for their class.
Outcome = VcgOutcome


def vcg(auction: Packing, **options: Any) -> VcgOutcome:
    """Solve an auction of named bids, and charge each winner what its presence costs the others.

    This takes a solve for the winners and one per winning bidder, with the options of `solve`;
    `time_limit` covers them all. A buyer pays at most its winning bids. In a reverse auction a
    seller is paid at least those, and infinitely much if the needs cannot be met without it.

    >>> import pyomo_auction as pa
    >>> bids = [("Ann", ["A"], 6), ("Bo", ["B"], 5), ("Cy", ["A", "B"], 8)]
    >>> pa.vcg(pa.from_bids(bids)).payments
    {'Ann': 3.0, 'Bo': 2.0}
    """
    if options.get("rel_gap") is None:
        options["rel_gap"] = REL_GAP
    with joined(options) as (checked, team):
        return vcg_on(auction, checked, team)


def vcg_on(auction: Packing, options: Options, team: Team) -> VcgOutcome:
    bidders, owner = _bidders(auction)
    if options.sharded:
        raise ValueError("payments need the unsharded auction on every rank")
    deadline = time.monotonic() + options.time_limit
    # The winners matter most, so they get half of the time and the payments share the rest.
    first_half = dataclasses.replace(options, time_limit=options.time_limit / 2)
    solution = solve_on(auction, first_half, team)
    x = np.zeros(len(owner)) if solution.x is None else solution.x
    won, has_needs = auction.price * x, auction._row_limits()[0].any()
    sells_freely = auction.maximize and not has_needs
    winners = np.unique(owner[won > 0 if sells_freely else x > 0])
    payments, approximate, last = {}, set(), solution
    for done, winner in enumerate(winners):
        is_own, bidder = owner == winner, bidders[winner]
        own, others = math.fsum(won[is_own]), math.fsum(won[~is_own])
        # What stands if the solve without the bidder finds nothing.
        payment = 0.0 if sells_freely else own
        if last.status != Status.INTERRUPTED:
            share = max(0, deadline - time.monotonic()) / (len(winners) - done)
            again = dataclasses.replace(options, time_limit=share, warm_start=solution)
            last = solve_on(_without(auction, is_own, sells_freely), again, team)
            if last.status == Status.INFEASIBLE:
                payment = -math.inf if auction.maximize else math.inf
            elif last.objective is not None:
                payment = last.objective - others
        payment = max(0.0, payment) if sells_freely else payment
        payments[bidder] = min(payment, own) if auction.maximize else max(payment, own)
        if not (_is_proven(solution) and _is_proven(last)):
            approximate.add(bidder)
    return VcgOutcome(solution, payments, frozenset(approximate))


def _bidders(auction: Any) -> tuple[list[Hashable], np.ndarray]:
    """Their names, and the index of each bid's bidder."""
    bids = auction.labels.get("bid") if isinstance(auction, Packing) else None
    if bids is None or not all(isinstance(bid, Bid) for bid in bids):
        raise ValueError("payments need named bidders, from `from_bids` or a CSV table of bids")
    index: dict[Hashable, int] = {}
    owner = [index.setdefault(bid.bidder, len(index)) for bid in bids]
    return list(index), np.array(owner, np.int64)


def _without(auction: Packing, is_own: np.ndarray, sells_freely: bool) -> Packing:
    """The bids stay, for a warm start. Without needs, a bid of nothing is as good as none."""
    need, stock = auction._row_limits()
    return Packing(
        np.where(is_own, 0, auction.price),
        auction.bundles,
        integer=auction.integer,
        need=need,
        stock=stock,
        upper=auction.upper if sells_freely else np.where(is_own, 0, auction.upper),
        maximize=auction.maximize,
    )


def _is_proven(solution: Solution) -> bool:
    """A wide `rel_gap` or `abs_gap` gives `optimal` too, but no exact payment."""
    if solution.status == Status.INFEASIBLE:
        return True
    # Twice the gap that was asked for allows for rounding in the gap itself.
    return solution.status == Status.OPTIMAL and solution.gap <= 2 * REL_GAP

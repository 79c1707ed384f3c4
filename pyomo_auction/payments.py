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
from typing import Any, Unpack

import numpy as np

from mpi_backend.options import OptionKeywords, Options
from mpi_backend.packing.problem import Packing
from mpi_backend.payments import WithoutEachWinner
from mpi_backend.solution import Solution, Status
from mpi_backend.team import Team
from pyomo_auction.bids import Bid
from pyomo_auction.solving import joined, solve_on

# A payment is the difference of two totals, so it needs a finer gap than either of them does.
REL_GAP = 1e-9


@dataclasses.dataclass(frozen=True)
class VcgOutcome:
    """The winners of an auction and their payments, as `vcg` returns them.

    Attributes
    ----------
    solution : Solution
        The solution that names the winners.
    payments : dict
        What each winning bidder pays, or is paid if the bidders sell.
    approximate : frozenset
        The bidders whose payment rests on a solve that was not proven to a relative gap of 1e-9.
    """

    solution: Solution
    payments: dict[Hashable, float]
    approximate: frozenset[Hashable]


# The name under which stored outcomes look for their class.
Outcome = VcgOutcome


def vcg(auction: Packing, **options: Unpack[OptionKeywords]) -> VcgOutcome:
    """Find the winners of an auction and their Vickrey-Clarke-Groves (VCG) payments.

    A winner pays what its presence costs the others: their best total without it, less their total
    with it. This takes one solve for the winners and one for each winning bidder.

    Parameters
    ----------
    auction : Packing
        An auction with named bidders, from `from_bids` or from a table of bids.
    **options
        Those of `solve`. `time_limit` covers all the solves, and `rel_gap` defaults to 1e-9.

    Returns
    -------
    VcgOutcome
        A buyer pays at most its winning bids. A seller is paid at least those, and infinitely much
        if the needs cannot be met without it.

    Examples
    --------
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
    won, sells_freely = auction.price * x, auction.maximize and not auction._row_limits()[0].any()
    winners = np.unique(owner[won > 0 if sells_freely else x > 0])
    found = np.tile([math.nan, math.inf], (len(winners), 1))
    if solution.status != Status.INTERRUPTED:
        left = max(0, deadline - time.monotonic())
        rest = dataclasses.replace(options, time_limit=left, warm_start=solution, checkpoint=None)
        found = solve_on(WithoutEachWinner(auction, owner, winners), rest, team).x
    payments, approximate = {}, set()
    for winner, (total, gap) in zip(winners, found.tolist(), strict=True):
        is_own, bidder = owner == winner, bidders[winner]
        own, others = math.fsum(won[is_own]), math.fsum(won[~is_own])
        if math.isnan(total):
            payment = 0.0 if sells_freely else own
        else:
            payment = max(0.0, total - others) if sells_freely else total - others
        payments[bidder] = min(payment, own) if auction.maximize else max(payment, own)
        # A wide `rel_gap` gives `optimal` too, but no exact payment. The factor is for rounding.
        if solution.status != Status.OPTIMAL or max(solution.gap, gap) > 2 * REL_GAP:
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

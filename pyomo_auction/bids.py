"""Bids stated by name."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Set
from typing import Any, NamedTuple

from mpi_backend.packing.problem import Packing


class Bid(NamedTuple):
    """The label of a named bid."""

    bidder: Hashable
    bundle: tuple[Hashable, ...]
    price: float

    def __str__(self) -> str:
        return f"{self.bidder}: {' + '.join(map(str, self.bundle))} for {self.price:.15g}"


def from_bids(
    bids: Any, *, xor: bool | Iterable[Hashable] = False, integer: bool = True
) -> Packing:
    """The auction of (bidder, bundle, price) triples, or of a DataFrame with these columns.

    A bundle is a collection of goods, or a string for one good. A bidder may win any number of its
    bids (OR), unless `xor` is True or lists it; then it wins one at most. The solution names each
    winner by an object with `bidder`, `bundle` and `price`.

    >>> import pyomo_auction as pa
    >>> auction = pa.from_bids([("Ann", "hat", 5), ("Ann", "coat", 6), ("Bo", "hat", 2)], xor=True)
    >>> [str(bid) for bid in pa.solve(auction).named()]
    ['Ann: coat for 6', 'Bo: hat for 2']
    """
    if hasattr(bids, "iloc"):
        by_name = set(Bid._fields) <= set(bids.columns)
        bids = (bids[list(Bid._fields)] if by_name else bids).itertuples(index=False)
    named = [_as_bid(position, entry) for position, entry in enumerate(bids)]
    index: dict[Hashable, int] = {}
    bundles = [[index.setdefault(good, len(index)) for good in bid.bundle] for bid in named]
    dummy = {bidder: len(index) + k for k, bidder in enumerate(_exclusive_bidders(named, xor))}
    for bid, bundle in zip(named, bundles, strict=True):
        if bid.bidder in dummy:
            bundle.append(dummy[bid.bidder])
    goods = [*index, *(f"one bid of {bidder}" for bidder in dummy)]
    problem = Packing([bid.price for bid in named], bundles, integer=integer)
    return problem._labelled(bid=named, good=goods)


def _as_bid(position: int, entry: Any) -> Bid:
    try:
        bidder, bundle, price = entry
        if isinstance(bundle, str | bytes) or not isinstance(bundle, Iterable):
            bundle = [bundle]
        # A set's order differs between processes, and ranks must number the goods alike.
        goods = dict.fromkeys(sorted(bundle, key=repr) if isinstance(bundle, Set) else bundle)
        if not math.isfinite(price):
            raise ValueError(f"the price is {price}")
        if any(name is None or name != name for name in {bidder, *goods}):
            raise ValueError("a name is missing")
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"bid {position} is no (bidder, bundle, price): {error}") from None
    return Bid(bidder, tuple(goods), float(price))


def _exclusive_bidders(bids: list[Bid], xor: Any) -> list[Hashable]:
    """Those who need a dummy good, in order of appearance."""
    count = Counter(bid.bidder for bid in bids)
    if isinstance(xor, str):
        xor = [xor]
    elif not isinstance(xor, Iterable):
        if xor not in (True, False):
            raise ValueError(f"xor must be True, False or a collection of bidders, not {xor!r}")
        xor = count if xor else ()
    listed = set(xor)
    if strangers := listed - count.keys():
        raise ValueError(f"xor lists {min(strangers, key=repr)!r}, who has no bid")
    return [bidder for bidder in count if bidder in listed and count[bidder] > 1]

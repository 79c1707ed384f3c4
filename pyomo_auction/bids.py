"""Bids stated by name."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Set
from typing import Any, NamedTuple

from mpi_backend.packing.problem import Packing
from mpi_backend.problem import goods_of, is_rounded, warn

# Columns of a DataFrame that would change the auction if we read them.
_TERMS = {"xor", "language", "exclusive", "quantity", "quantities", "qty", "units", "budget"}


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

    A bundle is a collection of goods, a string for one good, or a mapping of goods to 0 and 1. A
    bidder may win any number of its bids (OR), unless `xor` is True or lists it; then it wins one
    at most. The solution names each winner by an object with `bidder`, `bundle` and `price`.

    >>> import pyomo_auction as pa
    >>> auction = pa.from_bids([("Ann", "hat", 5), ("Ann", "coat", 6), ("Bo", "hat", 2)], xor=True)
    >>> [str(bid) for bid in pa.solve(auction).named()]
    ['Ann: coat for 6', 'Bo: hat for 2']
    """
    if hasattr(bids, "iloc"):
        bids = _columns(bids).itertuples(index=False)
    named = [_as_bid(position, entry) for position, entry in enumerate(bids)]
    index: dict[Hashable, int] = {}
    bundles = [[index.setdefault(good, len(index)) for good in bid.bundle] for bid in named]
    _warn_of_joined_goods(index)
    dummy = {bidder: len(index) + k for k, bidder in enumerate(_exclusive_bidders(named, xor))}
    for bid, bundle in zip(named, bundles, strict=True):
        if bid.bidder in dummy:
            bundle.append(dummy[bid.bidder])
    goods = [*index, *(f"one bid of {bidder}" for bidder in dummy)]
    problem = Packing([bid.price for bid in named], bundles, integer=integer)
    return problem._labelled(bid=named, good=goods)


def _columns(frame: Any) -> Any:
    """The bidder, bundle and price by heading, in any case; unknown headings go by position."""
    headings = [str(heading).strip().casefold() for heading in frame.columns]
    if len(headings) == 3 and len(set(headings)) == 3:
        unknown = iter([field for field in Bid._fields if field not in headings])
        headings = [heading if heading in Bid._fields else next(unknown) for heading in headings]
    for field in Bid._fields:
        if list(frame.columns).count(field) != 1 and headings.count(field) != 1:
            raise ValueError(f"the bids need one column {field!r}, but have {list(frame.columns)}")
    for heading in sorted(_TERMS.intersection(headings)):
        warn(f"the column {heading!r} of the bids is not read; drop it, and give xor= if need be")
    exact = list(frame.columns)
    return frame.iloc[:, [(exact if f in exact else headings).index(f) for f in Bid._fields]]


def _warn_of_joined_goods(goods: Mapping[Hashable, int]) -> None:
    for good in goods:
        parts = re.split(r"\s*[+;|,]\s*", good) if isinstance(good, str) else ()
        if len(parts) > 1 and any(part in goods for part in parts):
            return warn(f"{good!r} is read as one good; give a bundle of several as a list")


def _as_bid(position: int, entry: Any) -> Bid:
    try:
        is_record = isinstance(entry, Mapping) and entry.keys() == set(Bid._fields)
        bidder, bundle, price = map(entry.get, Bid._fields) if is_record else entry
        if isinstance(bundle, str | bytes) or not isinstance(bundle, Iterable):
            bundle = [bundle]
        # A set's order differs between processes, and ranks must number the goods alike.
        listed = sorted(bundle, key=repr) if isinstance(bundle, Set) else list(goods_of(bundle))
        goods = dict.fromkeys(listed)
        if not math.isfinite(price):
            raise ValueError(f"the price is {price}")
        if is_rounded(price):
            raise ValueError(f"the price {price} has more digits than float64 holds")
        if any(name is None or name != name for name in {bidder, *goods}):
            raise ValueError("a name is missing")
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"bid {position} is no (bidder, bundle, price): {error}") from None
    if len(goods) < len(listed):
        warn(f"a bid of {bidder} lists a good twice, which counts once: each good is sold once")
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

"""Bids stated by name."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping, Set
from typing import Any, NamedTuple

import numpy as np

from mpi_backend.packing.problem import Packing
from mpi_backend.problem import is_rounded, warn

# Columns of a DataFrame that would change the auction if we read them.
_TERMS = {"xor", "language", "exclusive", "quantity", "quantities", "qty", "units", "budget"}


class Lot(NamedTuple):
    """A good in a bundle, where the auction has stocks or needs."""

    good: Hashable
    quantity: float

    def __str__(self) -> str:
        return f"{self.quantity:.15g} x {self.good}"


class Bid(NamedTuple):
    """The label of a named bid."""

    bidder: Hashable
    bundle: tuple[Hashable, ...]
    price: float

    def __str__(self) -> str:
        return f"{self.bidder}: {' + '.join(map(str, self.bundle))} for {self.price:.15g}"


def from_bids(
    bids: Any,
    *,
    xor: bool | Iterable[Hashable] = False,
    integer: bool = True,
    stock: Any = None,
    need: Any = None,
    maximize: bool = True,
) -> Packing:
    """Build a combinatorial auction from bids that name their bidders and goods.

    Parameters
    ----------
    bids : iterable of (bidder, bundle, price), or DataFrame with those columns
        A bundle is a collection of goods, a string for one good, or a mapping of goods to
        quantities. The price is that of the whole bundle.
    xor : bool or iterable of bidders, default False
        The bidders that may win one of their bids at most, or True for all. Others may win several.
    integer : bool, default True
        False lets bids be accepted in part.
    stock, need : float or mapping by good, optional
        The most and the least of each good that the winning bids hold. By default one of each good
        is for sale, or, if the bidders sell, one of each is needed.
    maximize : bool, default True
        False means that the bidders sell, and the least total price wins.

    Returns
    -------
    Packing
        Its solution names each winner by an object with `bidder`, `bundle` and `price`.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> auction = pa.from_bids([("Ann", "hat", 5), ("Ann", "coat", 6), ("Bo", "hat", 2)], xor=True)
    >>> [str(bid) for bid in pa.solve(auction).named()]
    ['Ann: coat for 6', 'Bo: hat for 2']
    """
    if hasattr(bids, "iloc"):
        bids = _columns(bids).itertuples(index=False)
    main = "stock" if maximize else "need"
    is_counted = (stock if maximize else need) is not None
    if not is_counted and (stock is not None or need is not None):
        other = "maximize=False to buy" if maximize else "maximize=True to sell"
        raise ValueError(f"give {main} as well, or {other} the goods")
    named = [_as_bid(k, entry, None if is_counted else main) for k, entry in enumerate(bids)]
    index: dict[Hashable, int] = {}
    bundles: list[Any] = [
        {index.setdefault(good, len(index)): quantity for good, quantity in bid.bundle}  # type: ignore[misc,has-type]
        if is_counted
        else [index.setdefault(good, len(index)) for good in bid.bundle]
        for bid in named
    ]
    _warn_of_joined_goods(index)
    goods, needs, stocks = _limits(index, need, stock, maximize)
    dummy = {bidder: len(goods) + k for k, bidder in enumerate(_exclusive_bidders(named, xor))}
    for k, bid in enumerate(named):
        if (good := dummy.get(bid.bidder)) is not None:
            bundles[k] = bundles[k] | {good: 1} if is_counted else [*bundles[k], good]
    problem = Packing(
        [bid.price for bid in named],
        bundles,
        integer=integer,
        need=np.append(needs, np.zeros(len(dummy))),
        stock=np.append(stocks, np.ones(len(dummy))),
        maximize=maximize,
    )
    return problem._labelled(bid=named, good=[*goods, *(f"one bid of {name}" for name in dummy)])


def _limits(
    bid_on: Collection[Hashable], need: Any, stock: Any, maximize: bool
) -> tuple[list[Hashable], np.ndarray, np.ndarray]:
    """All goods, with their needs and stocks. A misspelt good must not get a default."""
    main = "stock" if maximize else "need"
    given, goods = {"need": need, "stock": stock}, dict.fromkeys(bid_on)
    if _is_mapping(given[main]):
        listed = dict.fromkeys(given[main].keys())
        for good in goods:
            if good not in listed:
                raise ValueError(f"there is a bid for {good!r}, but no {main}; give 0 for none")
        goods |= listed
    defaults = {"need": 0, "stock": 1} if maximize else {"need": 1, "stock": math.inf}
    limits = []
    for name, amounts in given.items():
        if not _is_mapping(amounts):
            amount = defaults[name] if amounts is None else _amount(amounts, name, name == "stock")
            limits.append(np.full(len(goods), float(amount)))
            continue
        by_good = dict.fromkeys(goods, defaults[name])
        for good, amount in amounts.items():
            if good not in goods:
                raise ValueError(f"{name} lists {good!r}, which has neither a bid nor a {main}")
            by_good[good] = _amount(amount, f"the {name} of {good!r}", name == "stock")
        limits.append(np.array(list(by_good.values()), float))
    names, (needs, stocks) = list(goods), limits
    for k in np.flatnonzero(needs > stocks)[:1]:
        raise ValueError(f"the need of {names[k]!r} exceeds its stock")
    return names, needs, stocks


def _is_mapping(given: Any) -> bool:
    return isinstance(given, Mapping) or (hasattr(given, "iloc") and given.ndim == 1)


def _amount(given: Any, what: str, may_be_infinite: bool = False) -> float:
    try:
        if given >= 0 and (math.isfinite(given) or may_be_infinite) and np.ndim(given) == 0:
            return float(given)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{what} is {given!r}, but must be a number, at least 0")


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


def _as_bid(position: int, entry: Any, lacking: str | None) -> Bid:
    """`lacking` is the keyword, if any, without which the auction has no quantities."""
    try:
        is_record = isinstance(entry, Mapping) and entry.keys() == set(Bid._fields)
        bidder, bundle, price = map(entry.get, Bid._fields) if is_record else entry
        goods = dict(lots := _lots(bundle))
        if not math.isfinite(price):
            raise ValueError(f"the price is {price}")
        if is_rounded(price):
            raise ValueError(f"the price {price} has more digits than float64 holds")
        if any(name is None or name != name for name in {bidder, *goods}):
            raise ValueError("a name is missing")
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"bid {position} is no (bidder, bundle, price): {error}") from None
    if not lacking:
        if len(goods) < len(lots):
            raise ValueError(f"bid {position} lists a good twice; give {{good: quantity}}")
        return Bid(bidder, tuple(map(Lot._make, lots)), float(price))
    for good, quantity in lots:
        if quantity != 1:
            why = f"the quantity of {good!r} is {quantity:.15g}, but no {lacking} is given"
            raise ValueError(f"bid {position}: {why}")
    if len(goods) < len(lots):
        warn(f"a bid of {bidder} lists a good twice, which counts once: each good is sold once")
    return Bid(bidder, tuple(goods), float(price))


def _lots(bundle: Any) -> list[tuple[Hashable, float]]:
    """A Series with an index of integers is a list of goods."""
    if isinstance(bundle, str | bytes) or not isinstance(bundle, Iterable):
        return [(bundle, 1.0)]
    if _is_mapping(bundle) and not (hasattr(bundle, "iloc") and bundle.index.dtype.kind in "iu"):  # type: ignore[attr-defined]
        lots = [(good, _amount(n, f"the quantity of {good!r}")) for good, n in bundle.items()]  # type: ignore[attr-defined]
        return [(good, quantity) for good, quantity in lots if quantity]
    # A set's order differs between processes, and ranks must number the goods alike.
    listed = sorted(bundle, key=repr) if isinstance(bundle, Set) else bundle
    return [each if isinstance(each, Lot) else (each, 1.0) for each in listed]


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
    if unknown_bidders := listed - count.keys():
        raise ValueError(f"xor lists {min(unknown_bidders, key=repr)!r}, who has no bid")
    return [bidder for bidder in count if bidder in listed and count[bidder] > 1]

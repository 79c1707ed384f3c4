"""Two formats of bare numbers: Lau and Goh's, by bid, and Delorme's, by good."""

from __future__ import annotations

import numpy as np

from mpi_backend.packing.problem import Packing
from pyomo_auction.formats.records import Records
from pyomo_auction.formats.request import Request


def read_lau_goh(records: Records, request: Request) -> Packing:
    """`goods bids`, then a line per bid: its price and its goods."""
    records.require_width([0], 2, "goods bids")
    goods, bids = records.size(0, "goods"), records.size(1, "bids")
    start = records.start[1:]
    good = records.indices(np.delete(np.arange(2, len(records.values)), start - 2), "good", goods)
    records.require_count(len(start), bids, "bids")
    bid = np.repeat(np.arange(bids), records.width[1:] - 1)
    return _from_one(request.packing(records.prices(start), good, bid, goods))


def read_delorme(records: Records, request: Request) -> Packing:
    """`goods bids`, the prices, then for each good a count and the bids that want it."""
    goods, bids = records.size(0, "rows"), records.size(1, "columns")
    sizes: list[int] = []
    counts_at, position = [], 2 + bids
    while len(sizes) < goods and position < len(records.values):
        counts_at.append(position)
        sizes.append(records.size(position, "columns in a row"))
        position += 1 + sizes[-1]
    records.require_count(len(sizes), goods, "rows")
    if position != len(records.values):
        why = "the file ends early" if position > len(records.values) else "more than the last row"
        raise records.fault(position, why)
    at = np.setdiff1d(np.arange(2 + bids, position), counts_at, assume_unique=True)
    good = np.repeat(np.arange(goods), np.array(sizes, int))
    bid = records.indices(at, "column", bids)
    price = records.prices(np.arange(2, 2 + bids))
    return _from_one(request.packing(price, good, bid, goods))


def _from_one(problem: Packing) -> Packing:
    goods, bids = problem.bundles.shape
    return problem._labelled(good=range(1, goods + 1), bid=range(1, bids + 1))


def fitting_formats(records: Records) -> list[str]:
    """Which of the two formats the numbers fit; the nearer one if neither."""
    fitting = []
    for name, reader in (("lau-goh", read_lau_goh), ("delorme", read_delorme)):
        try:
            reader(records, Request())
        except ValueError:
            continue
        fitting.append(name)
    prices_end_a_line = 2 + records.values[1] in records.start[2:]
    counts_stand_alone = 3 * np.count_nonzero(records.width == 1) >= len(records.width) - 2
    return fitting or ["delorme" if prices_end_a_line and counts_stand_alone else "lau-goh"]

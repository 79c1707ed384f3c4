"""The files of CATS, the Combinatorial Auction Test Suite."""

from __future__ import annotations

import re

import numpy as np

from mpi_backend.packing.problem import Packing
from pyomo_auction.formats.content import FormatError, line_at
from pyomo_auction.formats.records import Records, repeats
from pyomo_auction.formats.request import Request

HEADER = re.compile(
    r"\n([ \t]*+(goods|bids|dummy)[ \t]+[-+]?\d+)+[ \t]*(?=[\n%]|\Z)", re.IGNORECASE
)
_KEYWORDS = re.compile(r"\s*(?:(?:goods|bids|dummy)\s+\S+\s*)+")


def read(text: str, request: Request) -> Packing:
    text = re.sub("%.*", "", text.lower())
    records, sizes = _split_header(text)
    goods, first = sizes["goods"] + sizes.get("dummy", 0), len(sizes)
    end = np.flatnonzero(records.values == -np.inf)
    bounds = np.append(first, end + 1)
    start = bounds[:-1]
    if bounds[-1] != len(records.values):
        raise records.fault(bounds[-1], "this bid does not end with #")
    records.refuse(end - start < 2, start, "expected `id price goods... #`")
    size = end - start - 2
    is_good = np.ones(len(records.values), bool)
    is_good[:first] = is_good[start] = is_good[start + 1] = is_good[end] = False
    good = records.indices(np.flatnonzero(is_good), "good", goods, first=0)
    records.require_count(len(start), sizes["bids"], "bids")
    names = records.numbers(start, "id")
    records.refuse(repeats(names), start, "the id {} was used before")
    price, bid = records.prices(start + 1), np.repeat(np.arange(len(start)), size)
    return request.packing(price, good, bid, goods)._labelled(bid=names.tolist())


def _split_header(text: str) -> tuple[Records, dict[str, int]]:
    """The numbers, with -inf for each #, and the sizes that the first of them give."""
    for word, why in (
        ("maximums", "multi-unit auctions are read from CSV only"),
        ("inf", "not finite"),
    ):
        if word in text:
            raise FormatError(line_at(text, text.index(word)), f"{word}: {why}")
    header = match[0] if (match := _KEYWORDS.match(text)) else ""
    words = header.split()[::2]
    if sorted(words) not in (["bids", "goods"], ["bids", "dummy", "goods"]):
        line = line_at(text, len(text) - len(text[len(header) :].lstrip()))
        raise FormatError(line, "expected `goods N`, `bids N` and perhaps `dummy N` before this")
    numbers = re.sub(r"(?<!\S)(goods|bids|dummy)(?=\s)", "", header)
    records = Records(numbers + text[len(header) :].replace("#", " -inf "))
    return records, {word: records.size(k, word) for k, word in enumerate(words)}

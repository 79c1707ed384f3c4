"""A table of bids."""

from __future__ import annotations

import re

from mpi_backend.packing.problem import Packing
from pyomo_auction.bids import from_bids
from pyomo_auction.formats.content import FormatError
from pyomo_auction.formats.request import Request
from pyomo_auction.formats.sheets.names import Names
from pyomo_auction.formats.sheets.sheet import Sheet, Table, find_table

_ROLES = {
    "bidder": "bidder buyer name",
    "bundle": "bundle goods items lots licences licenses package",
    "price": "price value amount offer bid",
    "xor": "xor language exclusive",
    "type": "type kind",
    "quantity": "quantity qty",
}
# Without a bidder, such a table is more likely the pairs of an assignment.
_SINGLE_GOODS = {**_ROLES, "bidder": "bidder buyer", "bundle": "good item lot licence license"}
_IS_XOR = {
    **dict.fromkeys(("xor", "true", "yes", "y", "1", "x"), True),
    **dict.fromkeys(("or", "false", "no", "n", "0"), False),
}
_SEPARATORS = "+;|,"


def read_headed(sheet: Sheet, request: Request) -> Packing | None:
    """The auction, if a header names a bundle and a price. Without bidders, each line is one."""
    table = find_table(sheet, _ROLES, ("bundle", "price"))
    table = table or find_table(sheet, _SINGLE_GOODS, ("bidder", "bundle", "price"))
    if table is None:
        return None
    if table.has("quantity"):
        raise ValueError("there is a column of quantities, but each good is sold once")
    ignore_case = request.take("ignore_case")
    bidders = _bidders(table, Names(ignore_case))
    price = table.numbers("price", table.decimal_mark(["price"], request))
    bundles = _bundles(table, request.take("separator"), Names(ignore_case))
    role = _xor_role(table)
    xor = _exclusive(table, role, bidders) if role else request.take("xor", False)
    bids = zip(bidders, bundles, price.tolist(), strict=True)
    return from_bids(bids, xor=xor, integer=request.take("integer", True))


def _bidders(table: Table, names: Names) -> list[str]:
    if not table.has("bidder"):
        return [f"line {line}" for line in table.body.lines]
    return [names.labels[k] for k in names.numbers(table, "bidder", "bidder")]


def _bundles(table: Table, separator: str | None, names: Names) -> list[list[str]]:
    written, lines = [cell.strip("{}[]") for cell in table.cells("bundle")], table.body.lines
    separator = separator or _find_separator(written, lines)
    bundles = []
    for cell, line in zip(written, lines, strict=True):
        # A tab or a line break within the cell is as good as a space.
        parts = cell.split() if separator == " " else cell.split(separator)
        goods = [_unquoted(good.strip()) for good in parts]
        if not any(goods):
            raise FormatError(line, "the bundle is empty")
        bundles.append([names.labels[names.number(good, line, "good")] for good in goods if good])
    return bundles


def _unquoted(good: str) -> str:
    """pandas writes a list of goods as Python would."""
    return good[1:-1] if re.fullmatch(r"(['\"]).*\1", good) else good


def _find_separator(bundles: list[str], lines: list[int]) -> str:
    text = "".join(bundles)
    found = [mark for mark in _SEPARATORS if mark in text]
    if len(found) == 1:
        return found[0]
    words = {word for bundle in bundles for word in bundle.split()}
    # Codes such as A or 17 are goods; the words of "New York" or "Lot 1" need not be.
    if not found and all(len(word) == 1 or re.search(r"\d", word) for word in words - {*bundles}):
        return " "
    pattern = re.compile(re.escape(found[1]) if found else r"\s")
    line, mark = next(
        (n, m) for n, c in zip(lines, bundles, strict=True) if (m := pattern.search(c))
    )
    why = f"does {mark[0]!r} separate the goods in {mark.string[:40]!r}? Give the separator"
    raise FormatError(line, why)


def _xor_role(table: Table) -> str | None:
    """The column that tells OR from XOR; one headed `type` may hold something else."""
    if table.has("xor"):
        return "xor"
    if table.has("type") and any(cell.lower() in ("or", "xor") for cell in table.cells("type")):
        return "type"
    return None


def _exclusive(table: Table, role: str, bidders: list[str]) -> list[str]:
    is_xor: dict[str, bool] = {}
    for bidder, cell, line in zip(bidders, table.cells(role), table.body.lines, strict=True):
        if cell and cell.lower() not in _IS_XOR:
            raise FormatError(line, f"expected OR or XOR, not {cell[:40]!r}")
        if cell and is_xor.setdefault(bidder, _IS_XOR[cell.lower()]) != _IS_XOR[cell.lower()]:
            raise FormatError(line, f"{bidder} has both OR and XOR bids")
    return [bidder for bidder in is_xor if is_xor[bidder]]

"""A table of bids."""

from __future__ import annotations

import re

from mpi_backend.packing.problem import Packing
from pyomo_auction.bids import from_bids
from pyomo_auction.formats.content import FormatError
from pyomo_auction.formats.request import Request
from pyomo_auction.formats.sheets.headings import BIDS, SINGLE_GOODS
from pyomo_auction.formats.sheets.names import NameIndex
from pyomo_auction.formats.sheets.sheet import Sheet
from pyomo_auction.formats.sheets.table import Named, Table, find_table, named_table

_IS_XOR = {
    **dict.fromkeys(("xor", "true", "yes", "y", "1", "x"), True),
    **dict.fromkeys(("or", "false", "no", "n", "0"), False),
}
_SEPARATORS = "+;|,"
# As in `2 x hat`, `hat*2` or `'hat': 2`.
_QUANTITY = re.compile(r"\d+ ?[x*\u00d7] ?[^\W\d].*|.*\D(: ?| ?[*\u00d7] ?| x ?)\d+")


def read_headed(sheet: Sheet, request: Request) -> Packing | None:
    """The auction, if a header names a bundle and a price. Without bidders, each line is one."""
    table = find_table(sheet, BIDS, ("bundle", "price"), request)
    table = table or find_table(sheet, SINGLE_GOODS, ("bidder", "bundle", "price"), request)
    return None if table is None else _auction(table, request)


def read_named(sheet: Sheet, named: Named, request: Request) -> Packing:
    table = named_table(sheet, named, request).with_headed(BIDS).with_headed(SINGLE_GOODS)
    for role in ("bundle", "price"):
        if not table.has(role):
            raise ValueError(f"no heading says which column holds the {role}; add it to columns")
    return _auction(table, request)


def _auction(table: Table, request: Request) -> Packing:
    table.require_no_total()
    if table.has("quantity"):
        why = "a quantity other than 1, but each good is sold once"
        table.body.refuse([cell not in ("1", "1.0") for cell in table.cells("quantity")], why)
    role = _xor_role(table)
    if role != "type":
        table.columns.pop("type", None)
    _account(table, request)
    ignore_case = request.take("ignore_case")
    bidders = _bidders(table, NameIndex(ignore_case))
    price = table.numbers("price", table.decimal_mark(["price"], request))
    bundles = _bundles(table, NameIndex(ignore_case), request)
    xor = _exclusive(table, role, bidders) if role else request.take("xor", False)
    bids = zip(bidders, bundles, price.tolist(), strict=True)
    return from_bids(bids, xor=xor, integer=request.take("integer", True))


def _account(table: Table, request: Request) -> None:
    request.note("a table of bids")
    table.account(request, "price", {"type": "xor"})
    if not table.has("bidder") and "bidder" not in table.named:
        names = [k for k in table.free() if not table.is_numeric(k) and not table.is_remark(k)]
        for index in names[:1]:
            why = (
                f"each line is taken for a bidder of its own, and {table.title(index)} is not read"
            )
            request.doubt(str(table.unsettled(why, "bidder", index)))


def _bidders(table: Table, names: NameIndex) -> list[str]:
    if not table.has("bidder"):
        return [f"line {line}" for line in table.body.lines]
    return [names.labels[k] for k in names.numbers(table, "bidder", "bidder")]


def _bundles(table: Table, names: NameIndex, request: Request) -> list[list[str]]:
    written, lines = [cell.strip("{}[]") for cell in table.cells("bundle")], table.body.lines
    separator = request.take("separator") or _find_separator(written, lines)
    request.note(f"the goods of a bundle are separated by {separator!r}")
    bundles = []
    for cell, line in zip(written, lines, strict=True):
        # A tab or a line break within the cell is as good as a space.
        parts = cell.split() if separator == " " else cell.split(separator)
        goods = [_unquoted(good.strip()) for good in parts]
        if not any(goods):
            raise FormatError(line, "the bundle is empty")
        for good in filter(_QUANTITY.fullmatch, goods):
            if good[0] in "'\"":
                raise FormatError(line, f"{good} gives a quantity; list only the goods")
            request.doubt(f"line {line}: {good!r} is read as one good, not as a quantity", once="x")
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

"""A table of bids."""

from __future__ import annotations

import re
from typing import Any

from mpi_backend.packing.problem import Packing
from pyomo_auction.bids import from_bids
from pyomo_auction.formats.content import FormatError
from pyomo_auction.formats.request import Request
from pyomo_auction.formats.sheets import quantities
from pyomo_auction.formats.sheets.headings import BIDS, COUNTED_BIDS, LIMITS, SINGLE_GOODS
from pyomo_auction.formats.sheets.names import NameIndex
from pyomo_auction.formats.sheets.quantities import unquoted
from pyomo_auction.formats.sheets.sheet import Sheet
from pyomo_auction.formats.sheets.table import Named, Table, find_table, named_table

_IS_XOR = {
    **dict.fromkeys(("xor", "true", "yes", "y", "1", "x"), True),
    **dict.fromkeys(("or", "false", "no", "n", "0"), False),
}
_SEPARATORS = "+;|,"
# Where there are quantities, this comma belongs to one.
_DIGIT_COMMA = r"(?<=\d),(?=\d)"
# As in `2 x hat`, `hat*2` or `'hat': 2`.
_QUANTITY = re.compile(r"\d+ ?[x*\u00d7] ?[^\W\d].*|.*\D(: ?| ?[*\u00d7] ?| x ?)\d+")


def read_headed(sheet: Sheet, request: Request) -> Packing | None:
    """The auction, if a header names a bundle and a price. Without bidders, each line is one."""
    table = find_table(sheet, BIDS, ("bundle", "price"), request)
    table = table or find_table(sheet, SINGLE_GOODS, ("bidder", "bundle", "price"), request)
    table = table or _counted_table(sheet, request)
    return None if table is None else _auction(table, request)


def _counted_table(sheet: Sheet, request: Request) -> Table | None:
    """Headings such as `supplier,item,cost` state an assignment, unless there are limits."""
    if any(request.peek(role) is not None for role in LIMITS):
        return find_table(sheet, COUNTED_BIDS, ("bundle", "price"), request)
    roles = {**COUNTED_BIDS, "limit": sum(LIMITS.values(), ())}
    table = find_table(sheet, roles, ("bundle", "price", "limit"), Request())
    if table is None or not table.has("price") or all(table.cells("price")):
        return None
    return find_table(sheet, COUNTED_BIDS, ("bundle", "price"), request)


def read_named(sheet: Sheet, named: Named, request: Request) -> Packing:
    table = named_table(sheet, named, request).with_headed(BIDS).with_headed(SINGLE_GOODS)
    table = table.with_headed({role: COUNTED_BIDS[role] for role in ("bundle", "price")})
    for role in ("bundle", "price"):
        if not table.has(role):
            raise ValueError(f"no heading says which column holds the {role}; add it to columns")
    return _auction(table, request)


def _auction(table: Table, request: Request) -> Packing:
    table.require_no_total()
    table = quantities.with_limits(table)
    if quantities.are_given(table, request) or request.peek("maximize") is False:
        table = table.with_headed({"bidder": COUNTED_BIDS["bidder"]})
    mark = quantities.decimal_mark(table, request)
    ignore_case = request.take("ignore_case")
    goods = NameIndex(ignore_case)
    limits, table = quantities.take_limits(table, goods, mark, request)
    maximize = _sense(limits, request)
    role = _xor_role(table)
    if role != "type":
        table.columns.pop("type", None)
    _account(table, request)
    bidders = _bidders(table, NameIndex(ignore_case))
    price = table.numbers("price", mark)
    bundles: list[Any] = _split(table, request, is_counted=bool(limits))
    if limits:
        main = "stock" if maximize else "need"
        bundles = quantities.counted(table, bundles, goods, (main, limits.get(main)), mark, request)
    else:
        bundles = _single_units(table, bundles, goods, request)
    xor = _exclusive(table, role, bidders) if role else request.take("xor", False)
    bids = zip(bidders, bundles, price.tolist(), strict=True)
    integer = request.take("integer", True)
    return from_bids(bids, xor=xor, integer=integer, maximize=maximize, **limits)


def _sense(limits: dict[str, Any], request: Request) -> bool:
    if len(limits) > 1 and request.peek("maximize") is None:
        raise ValueError("with both stocks and needs, do the bidders buy or sell? Give maximize")
    maximize = bool(request.take("maximize", "need" not in limits))
    if not maximize:
        request.note("the bidders sell, and the least total price wins")
    return maximize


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


def _split(table: Table, request: Request, *, is_counted: bool) -> list[list[str]]:
    written, lines = [cell.strip("{}[]") for cell in table.cells("bundle")], table.body.lines
    separator = request.take("separator") or _find_separator(written, lines, is_counted)
    request.note(f"the goods of a bundle are separated by {separator!r}")
    # A tab or a line break within the cell is as good as a space.
    pattern = r"\s+" if separator == " " else re.escape(separator)
    if is_counted and separator == ",":
        pattern = rf"(?!{_DIGIT_COMMA}),"
    parts = (re.split(pattern, cell) for cell in written)
    bundles = [[good for part in each if (good := unquoted(part.strip()))] for each in parts]
    table.body.refuse([not bundle for bundle in bundles], "the bundle is empty")
    return bundles


def _single_units(
    table: Table, bundles: list[list[str]], names: NameIndex, request: Request
) -> list[list[str]]:
    cure = "for quantities, give stock or need"
    if table.has("quantity"):
        why = f"a quantity other than 1, but each good is sold once; {cure}"
        table.body.refuse([cell not in ("1", "1.0") for cell in table.cells("quantity")], why)
    labelled = []
    for goods, line in zip(bundles, table.body.lines, strict=True):
        for good in filter(_QUANTITY.fullmatch, goods):
            if good[0] in "'\"":
                raise FormatError(line, f"{good} gives a quantity; {cure}")
            why = f"{good!r} is read as one good, not as a quantity; {cure}"
            request.doubt(f"line {line}: {why}", once="x")
        labelled.append([names.labels[names.number(good, line, "good")] for good in goods])
    known = set(names.labels)
    for good in names.labels:
        parts = [part.strip() for part in re.split(r"[/&:]|\band\b", good)]
        if len(parts) > 1 and (not any(parts) or known.intersection(parts)):
            why = f"{good!r} is read as one good; if it joins several, give the separator"
            request.doubt(why, once="joined")
    return labelled


def _find_separator(bundles: list[str], lines: list[int], is_counted: bool) -> str:
    if is_counted:
        bundles = [re.sub(_DIGIT_COMMA, "", bundle) for bundle in bundles]
    text = "".join(bundles)
    found = [mark for mark in _SEPARATORS if mark in text]
    if len(found) == 1:
        return found[0]
    if is_counted and not found:
        # A space may stand between a quantity and its good, so it separates no goods.
        return _SEPARATORS[0]
    words = {word for bundle in bundles for word in bundle.split()}
    # Codes such as A or 17 are goods; the words of "New York" or "Lot 1" need not be.
    if not found and all(len(word) == 1 or re.search(r"\d", word) for word in words - {*bundles}):
        return " "
    pattern = re.compile(re.escape(found[1]) if found else r"\s")
    line, mark = next(
        (n, m) for n, c in zip(lines, bundles, strict=True) if (m := pattern.search(c))
    )
    why = f"does {mark[0]!r} separate the goods in {mark.string[:40]!r}? Give the separator"
    if _QUANTITY.fullmatch(mark.string) and not is_counted:
        why += "; for quantities, give stock or need"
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

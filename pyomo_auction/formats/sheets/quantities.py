"""Quantities, stocks and needs in a table of bids."""

from __future__ import annotations

import math
import re
from typing import Any

from pyomo_auction.formats.content import FormatError
from pyomo_auction.formats.request import Request
from pyomo_auction.formats.sheets import cells
from pyomo_auction.formats.sheets.headings import LIMITS
from pyomo_auction.formats.sheets.names import NameIndex
from pyomo_auction.formats.sheets.table import Table

_NUMBER = r"(?P<quantity>[-.]?\d[\d.,]*)"
# As in `2 x hat`, `hat * 2` or `'hat': 2`.
_WITH_QUANTITY = (
    re.compile(rf"{_NUMBER}\s*(?:[*\u00d7]\s*|[xX]\s+|x(?=[^\W\d]))(?P<good>\S.*)"),
    re.compile(rf"(?P<good>.*\S)(?:\s*[:*\u00d7]|\s[xX])\s*{_NUMBER}"),
)
# Such a quantity that has a decimal or a thousands mark.
_MARKED = re.compile(r"(?<![\w.,])(\d+[.,]\d+)\s*[xX*\u00d7]|(?:[:*\u00d7]|\s[xX])\s*(\d+[.,]\d+)")


def unquoted(good: str) -> str:
    """pandas writes a list of goods as Python would."""
    return good[1:-1] if re.fullmatch(r"(['\"]).*\1", good) else good


def with_limits(table: Table) -> Table:
    """A heading such as `stock` counts if some line is no bid. Else it may be the bidder's own."""
    return table if all(table.cells("price")) else table.with_headed(LIMITS)


def are_given(table: Table, request: Request) -> bool:
    return any(table.has(role) or request.peek(role) is not None for role in LIMITS)


def decimal_mark(table: Table, request: Request) -> str:
    """The mark that the numbers show, those within bundles included."""
    roles, lines = [role for role in ("price", *LIMITS) if table.has(role)], table.body.lines
    is_counted = are_given(table, request)
    roles += ["quantity"] * (is_counted and table.has("quantity"))
    found = [pair for role in roles for pair in zip(table.cells(role), lines, strict=True)]
    if is_counted:
        for cell, line in zip(table.cells("bundle"), lines, strict=True):
            found += [(match[1] or match[2], line) for match in _MARKED.finditer(cell)]
    numbers, lines = [number for number, _ in found], [line for _, line in found]
    return cells.decimal_mark(numbers, lines, table.body.delimiter, request.take("decimal"))


def take_limits(
    table: Table, goods: NameIndex, mark: str, request: Request
) -> tuple[dict[str, Any], Table]:
    """The keywords `stock` and `need` of `from_bids`, and the lines that are bids."""
    limits, is_bid = {}, [True] * len(table.body.rows)
    for role in LIMITS:
        given = request.take(role)
        if not table.has(role):
            if given is not None:
                limits[role] = _parsed(given, role) if isinstance(given, str) else given
            continue
        if given is not None:
            raise ValueError(f"{role} is given twice, also in {table.title(table.columns[role])}")
        limits[role] = _listed(table, role, goods, mark)
        lines = zip(is_bid, table.cells(role), table.cells("price"), strict=True)
        is_bid = [so_far and bool(price or not limit) for so_far, limit, price in lines]
    for role in ("bidder", "quantity"):
        if table.has(role):
            stray = [cell and not bid for cell, bid in zip(table.cells(role), is_bid, strict=True)]
            table.body.refuse(list(map(bool, stray)), f"there is a {role}, but no price")
    return limits, table.select(is_bid)


def _listed(table: Table, role: str, goods: NameIndex, mark: str) -> dict[str, float]:
    stated = table.select(list(map(bool, table.cells(role))))
    if role not in table.named:
        why = f"a {role} beside a bid; give it a line without a price, or give columns, such as "
        why += f"{role}={table.reference(table.columns[role])}"
        stated.body.refuse(list(map(bool, stated.cells("price"))), why)
    amounts = stated.numbers(role, mark, math.inf if role == "stock" else None)
    stated.body.refuse(amounts < 0, f"the {role} is negative")
    by_good: dict[str, float] = {}
    numbers = goods.numbers(stated, "bundle", "good")
    for number, amount, line in zip(numbers, amounts.tolist(), stated.body.lines, strict=True):
        if by_good.setdefault(good := goods.labels[number], amount) != amount:
            raise FormatError(line, f"{good!r} has another {role} on an earlier line")
    return by_good


def _parsed(text: str, role: str) -> Any:
    """A number, or text such as `bolts=100,nuts=40`."""
    try:
        if "=" not in text:
            return float(text)
        pairs = [part.rsplit("=", 1) for part in text.split(",")]
        if len(amounts := {good.strip(): float(amount) for good, amount in pairs}) == len(pairs):
            return amounts
    except ValueError:
        pass
    raise ValueError(f"{role} must be like 5 or bolts=100,nuts=40, each good once, not {text!r}")


def counted(
    table: Table,
    bundles: list[list[str]],
    goods: NameIndex,
    main: tuple[str, Any],
    mark: str,
    request: Request,
) -> list[dict[str, float]]:
    """Each bundle as quantities by good. `main` is the limit that every good must have."""
    role, limit = main
    if is_listed := hasattr(limit, "keys"):
        for good in limit.keys():  # noqa: SIM118 (a Series iterates over its values)
            goods.number(cells.protected(good), 0, "good")
    lines, result = table.body.lines, []
    column = table.cells("quantity") if table.has("quantity") else [""] * len(lines)
    for parts, cell, line in zip(bundles, column, lines, strict=True):
        lots = [_lot(part, line, goods if is_listed else None, role, request) for part in parts]
        if cell and len(lots) == 1 and not lots[0][1]:
            lots = [(lots[0][0], cell)]
        elif cell not in ("", "1", "1.0"):
            raise FormatError(line, "a column of quantities needs one plain good a line")
        elif table.has("quantity") and not cell and len(lots) == 1 and not lots[0][1]:
            raise FormatError(line, "the quantity is missing")
        result.append(_bundle(lots, line, goods, mark))
    _doubt_unit_prices(table, bool(set(column) - {"", "1", "1.0"}), request)
    return result


def _doubt_unit_prices(table: Table, beside_quantities: bool, request: Request) -> None:
    price = table.columns["price"]
    heading = table.heading(price).lower()
    may_be = re.search(r"unit|each|per\b|/", heading) or (
        beside_quantities and "total" not in heading
    )
    if may_be and "price" not in table.named:
        request.doubt(
            f"{table.title(price)} is read as the price of the whole quantity, not of a unit; "
            f"give columns, such as price={table.reference(price)}, to confirm that"
        )


def _lot(
    part: str, line: int, listed: NameIndex | None, role: str, request: Request
) -> tuple[str, str]:
    """A good and its quantity, if it has one. A listed name such as `2 x 4` is no quantity."""
    matches = filter(None, (pattern.fullmatch(part) for pattern in _WITH_QUANTITY))
    readings = [(unquoted(match["good"].strip()), match["quantity"]) for match in matches]
    if listed is not None:
        found = [lot for lot in [*readings, (part, "")] if listed.knows(lot[0], line)]
        if not found:
            good = readings[0][0] if readings else part
            raise FormatError(line, f"{good[:40]!r} has no {role}; write a quantity as in 2 x hat")
        readings = found
    elif not readings and re.search(r"\s|^\d.*\D", part):
        why = f"{part[:40]!r} is read as one unit of one good; list the {role} of each to confirm"
        request.doubt(f"line {line}: {why}", once="x")
    if len(readings) > 1:
        raise FormatError(line, f"which part of {part[:40]!r} is the quantity? Rename the good")
    return readings[0] if readings else (part, "")


def _bundle(
    lots: list[tuple[str, str]], line: int, goods: NameIndex, mark: str
) -> dict[str, float]:
    names = [goods.labels[goods.number(good, line, "good")] for good, _ in lots]
    if len(set(names)) < len(names):
        raise FormatError(line, "a good is listed twice; write a quantity as in 2 x hat")
    written, lines = [quantity or "1" for _, quantity in lots], [line] * len(lots)
    amounts = cells.numbers(written, lines, mark, "quantity")
    if (amounts < 0).any():
        raise FormatError(line, "a quantity is negative")
    return dict(zip(names, amounts.tolist(), strict=True))

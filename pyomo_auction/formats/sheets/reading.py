"""Tell the kinds of table apart."""

from __future__ import annotations

from mpi_backend.problem import Problem
from pyomo_auction.formats.request import Request, only_format
from pyomo_auction.formats.sheets import bids, edges, matrix, shape
from pyomo_auction.formats.sheets.sheet import parse, trimmed
from pyomo_auction.formats.sheets.table import names_bids, parse_named, plain_table

FORMATS = ("csv", "csv-matrix", "csv-tableau", "csv-edges", "csv-bids")


def read(text: str, format: str, request: Request) -> Problem:
    sheet = parse(text, request)
    if format in ("csv-matrix", "csv-tableau"):
        return matrix.read(trimmed(sheet, request), request, format)
    if named := parse_named(request.take("columns", {})):
        are_bids = format == "csv-bids" or (format == "csv" and names_bids(named))
        if are_bids != names_bids(named):
            raise ValueError(f"columns names roles that the format {format} does not have")
        return (bids if are_bids else edges).read_named(trimmed(sheet, request), named, request)
    if format == "csv" and (request.peek("labels") is not None or matrix.is_tableau(sheet)):
        return matrix.read(trimmed(sheet, request), request)
    for name, reader in (("csv-bids", bids.read_headed), ("csv-edges", edges.read_headed)):
        if format in ("csv", name) and (problem := reader(sheet, request)) is not None:
            return problem
    if format == "csv-bids":
        raise ValueError(
            "a table of bids needs a header such as `bidder,bundle,price`; or give columns, such "
            "as bidder=1,bundle=2,price=3"
        )
    sheet = shape.without_notes(trimmed(sheet, request), request)
    table = plain_table(sheet)
    if format == "csv" and only_format(shape.fitting_formats(table, request)) == "csv-matrix":
        return matrix.read(sheet, request)
    return edges.read_by_shape(table, request)

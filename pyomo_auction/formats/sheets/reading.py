"""Tell the three kinds of table apart."""

from __future__ import annotations

from mpi_backend.problem import Problem
from pyomo_auction.formats.request import Request, only_format
from pyomo_auction.formats.sheets import bids, edges, matrix
from pyomo_auction.formats.sheets.sheet import parse, trimmed

FORMATS = ("csv", "csv-matrix", "csv-edges", "csv-bids")


def read(text: str, format: str, request: Request) -> Problem:
    sheet = parse(text)
    if format == "csv" and (request.peek("labels") is not None or matrix.is_tableau(sheet)):
        format = "csv-matrix"
    for name, reader in (("csv-bids", bids.read_headed), ("csv-edges", edges.read_headed)):
        if format in ("csv", name) and (problem := reader(sheet, request)) is not None:
            return problem
    if format == "csv-bids":
        raise ValueError("a table of bids needs a header such as `bidder,bundle,price`")
    sheet = trimmed(sheet)
    if format == "csv":
        format = only_format(edges.fitting_formats(sheet))
    return (matrix.read if format == "csv-matrix" else edges.read_by_position)(sheet, request)

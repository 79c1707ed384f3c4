"""Find a file's format from its content, and read it."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from typing import Any

from mpi_backend.problem import Problem, warn
from pyomo_auction.formats import (
    cats,
    content,
    dimacs,
    matrices,
    orlib,
    programs,
    set_packing,
    workbooks,
)
from pyomo_auction.formats.records import Records, without_comments
from pyomo_auction.formats.request import Request, only_format
from pyomo_auction.formats.sheets import reading as sheets

_OF_TEXT: dict[str, Callable[[str, Request], Problem]] = {
    "dimacs": dimacs.read,
    "cats": cats.read,
    "matrix-market": matrices.read_matrix_market,
}
_OF_NUMBERS: dict[str, Callable[[Records, Request], Problem]] = {
    "orlib": orlib.read_dense,
    "orlib-sparse": orlib.read_sparse,
    "lau-goh": set_packing.read_lau_goh,
    "delorme": set_packing.read_delorme,
}
FORMATS = (*_OF_TEXT, *_OF_NUMBERS, "npy", *sheets.FORMATS, *programs.FORMATS)
# Characters in which the line that marks a format is looked for; comments come before it.
_SNIFFED = 2**20
_FIRST_LINE = re.compile(r"\n[ \t]*(?![#%\s])([^\n]+)")
_COMMENTED_ARCS = re.compile(r"\s*c\s.*?\n[ \t]*a[ \t]+\d+[ \t]+\d", re.IGNORECASE | re.DOTALL)


def read(
    path: str | os.PathLike[str],
    format: str | None = None,
    *,
    columns: Mapping[str, str | int | None] | str | None = None,
    maximize: bool | None = None,
    unassigned_cost: Any = None,
    source: Any = None,
    target: Any = None,
    integer: bool | None = None,
    xor: Any = None,
    stock: Any = None,
    need: Any = None,
    labels: str | None = None,
    ignore_case: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    max_bytes: int | None = None,
    sheet: str | None = None,
) -> Any:
    """Read a problem from a file, which may be compressed with gzip.

    The keywords add what a file cannot say. One that does not apply to the file is an error.

    Parameters
    ----------
    path : str or path
        A DIMACS, CATS, OR-Library, Matrix Market, NumPy, CSV, Excel, MPS or LP file.
    format : str, optional
        By default it is found from the content. It is one of "dimacs", "cats", "orlib",
        "orlib-sparse", "lau-goh", "delorme", "matrix-market", "npy", "mps", "lp", "csv",
        "csv-matrix", "csv-tableau", "csv-edges" and "csv-bids".
    columns : mapping or str, optional
        The heading of each role in a list of edges or bids, such as `{"cost": "Miles"}`.
    maximize : bool, optional
        The sense of the objective. For a table of bids, False means that the bidders sell.
    unassigned_cost : float or array_like, optional
        As for `Assignment`.
    source, target : label, optional
        The ends of a path or of a max flow.
    integer : bool, optional
        As for `Packing`.
    xor, stock, need : optional
        As for `from_bids`, for a table without such a column.
    labels : str, optional
        Which sides of a CSV matrix have labels: "both", "rows", "columns" or "none".
    ignore_case : bool, optional
        Whether names that differ only in case, width, spacing or a final full stop are one name.
    encoding : str, optional
        The code page of a CSV file that is not Unicode, such as "cp1252".
    decimal : str, optional
        The decimal mark, "." or ",".
    separator : str, optional
        What separates the goods of a bundle.
    max_bytes : int, optional
        How far a gzip or a pipe may expand; by default at most 512 MiB.
    sheet : str, optional
        The name of a workbook's sheet. Workbooks need the extra `[excel]`.

    Returns
    -------
    problem or Pyomo model
        A problem that is labelled with the file's own names. MPS and LP files give a Pyomo model.

    Raises
    ------
    ValueError
        If the file is broken or ambiguous. The message names the line.

    Warns
    -----
    InputWarning
        If one reading is likely but not sure.

    Examples
    --------
    >>> import pathlib, tempfile, pyomo_auction as pa
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pipe.max")
    ...     _ = path.write_text("p max 2 1\\nn 1 s\\nn 2 t\\na 1 2 7\\n")
    ...     pa.read(path).capacity.tolist()
    [7]
    """
    problem, request = interpret(
        path,
        format,
        encoding=encoding,
        max_bytes=max_bytes,
        columns=columns,
        maximize=maximize,
        unassigned_cost=unassigned_cost,
        source=source,
        target=target,
        integer=integer,
        xor=xor,
        stock=stock,
        need=need,
        labels=labels,
        ignore_case=ignore_case,
        decimal=decimal,
        separator=separator,
        sheet=sheet,
    )
    for doubt in request.doubts.values():
        warn(f"{os.fspath(path)}: {doubt}")
    return problem


def interpret(
    path: str | os.PathLike[str],
    format: str | None = None,
    *,
    encoding: str | None = None,
    max_bytes: int | None = None,
    **keywords: Any,
) -> tuple[Problem, Request]:
    """The problem, and the request with its format, notes and doubts filled in."""
    if format is not None and (format := str(format).lower()) not in FORMATS:
        raise ValueError(f"unknown format {format!r}; the formats are {', '.join(FORMATS)}")
    request = Request(format, **keywords)
    try:
        data = content.load(os.fspath(path), max_bytes)
        if workbooks.is_workbook(data):
            data, encoding = workbooks.as_csv(data, max_bytes, request), "utf-8"
            request.format = format or "csv"
        problem = _parse(data, encoding, request)
        request.require_all_taken(problem)
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None
    return problem, request


def _parse(data: bytes, encoding: str | None, request: Request) -> Problem:
    if request.format == "npy" or (request.format is None and data.startswith(content.NPY_MAGIC)):
        request.format = "npy"
        return matrices.read_npy(data, request)
    text = content.decode(data, encoding)
    if text.isspace():
        raise ValueError("the file is empty")
    format = request.format = request.format or _marked_format(text, request)
    if format in _OF_TEXT:
        return _OF_TEXT[format](text, request)
    if format in programs.FORMATS:
        return programs.read(text, format, request)
    if format in sheets.FORMATS:
        return sheets.read(text, format, request)
    return _read_numbers(Records(without_comments(text, "#%")), format, request)


def _read_numbers(records: Records, format: str | None, request: Request) -> Problem:
    hint = ""
    if format is None:
        family = orlib if records.width[0] == 1 else set_packing
        format = only_format(family.fitting_formats(records))
        if (records.width == 2).all():
            hint = "; for a matrix of two columns give the format csv"
            request.doubt(f"read as {format}{hint}")
    request.format = format
    try:
        return _OF_NUMBERS[format](records, request)
    except content.FormatError as error:
        raise ValueError(f"{error} (read as {format}{hint})") from None


def _marked_format(text: str, request: Request) -> str | None:
    """The format that a text shows by its words, or None for one of bare numbers."""
    if matrices.BANNER.match(text):
        return "matrix-market"
    if format := programs.marked_format(text):
        return format
    first = _FIRST_LINE.search(text)
    words = first[1].split(maxsplit=2) if first else []
    if len(words) <= 2 and request.peek("columns") is None and all(map(str.isdecimal, words)):
        return None
    start = text[:_SNIFFED]
    if dimacs.PROBLEM_LINE.search(start) or _COMMENTED_ARCS.match(start):
        return "dimacs"
    return "cats" if cats.HEADER.search(start) else "csv"

"""Cost matrices in Matrix Market and NumPy files."""

from __future__ import annotations

import io
import math
import re
import tokenize
import warnings

import numpy as np

from mpi_backend.assignment.problem import Assignment
from pyomo_auction.formats.content import FormatError, line_at
from pyomo_auction.formats.records import Records, without_comments
from pyomo_auction.formats.request import Request

BANNER = re.compile(r"\s*%%?matrixmarket\b([^\n]*)", re.IGNORECASE)
_WORDS = re.compile(
    r"matrix (coordinate|array) (real|double|integer|unsigned-integer|pattern) "
    r"(general|symmetric|hermitian|skew-symmetric)"
)


def read_matrix_market(text: str, request: Request) -> Assignment:
    """Every stored entry is an allowed pair, a zero too; those of a pattern cost 1."""
    banner = BANNER.match(text)
    if not banner or not (words := _WORDS.fullmatch(" ".join(banner[1].lower().split()))):
        why = "expected `%%MatrixMarket matrix coordinate|array real|integer|pattern symmetry`"
        raise FormatError(line_at(text, banner.start(1) - 1) if banner else 1, why)
    layout, field, symmetry = words.groups()
    records = Records(without_comments(text, "%"))
    header = "rows columns" if layout == "array" else "rows columns entries"
    records.require_width([0], len(header.split()), header)
    shape = records.size(0, "rows"), records.size(1, "columns")
    if symmetry != "general" and shape[0] != shape[1]:
        raise records.fault(0, f"a {symmetry} matrix must be square")
    sign = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}[symmetry]
    if field == "pattern":
        request.note("each entry of the pattern costs 1")
    if layout == "array":
        return request.assignment(_array(records, shape, sign))
    return request.assignment(_coordinates(records, shape, sign, field == "pattern"))


def _coordinates(records: Records, shape: tuple[int, int], sign: int, pattern: bool) -> object:
    layout = "row column" if pattern else "row column value"
    at = records.require_width(slice(1, None), len(layout.split()), layout)
    records.require_count(len(at), records.size(2, "entries"), "entries")
    row, column = records.indices(at, "row", shape[0]), records.indices(at + 1, "column", shape[1])
    cost = (
        np.ones(len(at), np.int64) if pattern else records.numbers(at + 2, "value", infinite=True)
    )
    off = (row != column) & (sign != 0)
    both = ((at, at), (row, column), (column, row), (cost, -cost if sign < 0 else cost))
    at, row, column, cost = (np.append(given, mirrored[off]) for given, mirrored in both)
    return records.pairs(at, row, column, cost, shape)


def _array(records: Records, shape: tuple[int, int], sign: int) -> np.ndarray:
    values = records.numbers(np.arange(2, len(records.values)), "value", infinite=True)
    n = shape[0]
    records.require_count(len(values), n * (n + sign) // 2 if sign else n * shape[1], "values")
    if not sign:
        return values.reshape(shape, order="F")
    cost = np.zeros(shape, values.dtype)
    column, row = np.triu_indices(n, 0 if sign > 0 else 1)
    cost[column, row], cost[row, column] = sign * values, values
    return cost


def read_npy(data: bytes, request: Request) -> Assignment:
    """Unlike `numpy.load`, this allocates nothing on the header's word."""
    stream, npy = io.BytesIO(data), np.lib.format
    try:
        with warnings.catch_warnings(action="ignore"):
            old = npy.read_magic(stream) == (1, 0)
            read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            shape, fortran, dtype = read_header(stream)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
        raise ValueError(f"the .npy header is broken: {error}") from None
    if len(shape) != 2 or min(shape) < 1 or dtype.kind not in "biuf":
        raise ValueError(f"expected a matrix of real numbers, not {dtype} of shape {shape}")
    promised, found = math.prod(shape) * dtype.itemsize, len(data) - stream.tell()
    if promised != found:
        raise ValueError(f"the header promises {promised:,} bytes, but the file holds {found:,}")
    cost = np.frombuffer(data, dtype, offset=stream.tell())
    cost = cost.reshape(shape, order="F" if fortran else "C")
    return request.assignment(cost, range(shape[0]), range(shape[1]))

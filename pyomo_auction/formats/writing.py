"""Problems as files that other programs read too."""

from __future__ import annotations

import csv
import io
import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import PurePath
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.assignment.problem import Assignment
from mpi_backend.flow.problem import MaxFlow, MinCostFlow, ShortestPath
from mpi_backend.packing.problem import Packing
from mpi_backend.pairs.matrix import Distances, allowed_pairs
from mpi_backend.problem import warn
from mpi_backend.transport.problem import Transport
from pyomo_auction.formats.atomic import replace_file
from pyomo_auction.formats.sheets.cells import marked
from pyomo_auction.formats.sheets.sheet import DELIMITERS

Lines = Iterator[str]
# Lines formatted at a time.
_BLOCK = 4096
# A sparse matrix with more cells would take over 2 GB as a dense one.
_MAX_CELLS = 250_000_000
_SUFFIXES = {
    **dict.fromkeys((".asn", ".min", ".max", ".gr"), "dimacs"),
    ".mtx": "matrix-market",
    ".npy": "npy",
    ".csv": "csv",
    ".cats": "cats",
}


def write(problem: Any, path: str | os.PathLike[str], format: str | None = None) -> None:
    """Replace a file, atomically, with a problem.

    The format follows the suffix (.asn, .min, .max, .gr, .mtx, .npy, .csv, .cats, each perhaps with
    .gz); otherwise it is CATS for `Packing` and DIMACS for the rest. What the format cannot state,
    such as `maximize`, is refused. Only CSV keeps labels.

    >>> import pathlib, tempfile, pyomo_auction as pa
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     pa.write(pa.Assignment([[4, 1], [2, 6]]), path := pathlib.Path(folder, "small.mtx"))
    ...     pa.read(path).cost.tolist()
    [[4, 1], [2, 6]]
    """
    replace_file(path, encoded(problem, format or format_of(path)))


def format_of(path: str | os.PathLike[str]) -> str | None:
    return _SUFFIXES.get(PurePath(os.fspath(path).lower().removesuffix(".gz")).suffix)


def encoded(problem: Any, format: str | None) -> Iterable[bytes]:
    kind = type(problem).__name__
    writers = next((w for cls, w in _WRITERS.items() if isinstance(problem, cls)), None)
    if writers is None:
        raise ValueError(f"there is no file format for {kind}")
    format = str(format or next(iter(writers))).lower()
    if format not in writers:
        raise ValueError(f"{kind} can be written as {', '.join(writers)}, but not as {format}")
    _require_statable(problem)
    written = writers[format](problem)
    return [written] if isinstance(written, bytes) else in_blocks(written)


def _require_statable(problem: Any) -> None:
    features = {
        "maximize": getattr(problem, "maximize", False),
        "unassigned_cost": getattr(problem, "unassigned_cost", None) is not None,
        "partial": getattr(problem, "partial", False),
        "bottleneck": getattr(problem, "bottleneck", False),
        "capacity": isinstance(problem, Assignment) and problem.capacity is not None,
        "exactly_one": len(getattr(problem, "exactly_one", ())),
        "integer=False": not getattr(problem, "integer", True),
        "Distances": isinstance(getattr(problem, "cost", None), Distances),
    }
    for name, is_used in features.items():
        if is_used:
            raise ValueError(f"a file cannot state {name}; write a problem without it")


def in_blocks(lines: Lines) -> Iterator[bytes]:
    while block := list(itertools.islice(lines, _BLOCK)):
        yield ("\n".join(block) + "\n").encode()


def csv_lines(rows: Iterable[Iterable[Any]], *, quoted: bool = False) -> Lines:
    quoting: Any = csv.QUOTE_NONNUMERIC if quoted else csv.QUOTE_MINIMAL
    for row in rows:
        csv.writer(line := io.StringIO(), quoting=quoting).writerow(row)
        yield line.getvalue()[:-2]


def _table(prefix: str, *columns: np.ndarray) -> Lines:
    layout = prefix + " ".join(["%r"] * len(columns))
    for start in range(0, len(columns[0]), _BLOCK):
        block = (_without_points(column[start : start + _BLOCK]) for column in columns)
        yield from (layout % row for row in zip(*block, strict=True))


def _without_points(values: np.ndarray) -> list[Any]:
    """Other programs read DIMACS as integers, so 5.0 is written as 5."""
    if values.dtype.kind != "f":
        return values.tolist()
    return [int(v) if v.is_integer() and abs(v) < 2**63 else v for v in values.tolist()]


def _pairs(cost: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The allowed pairs, counting from 1, and their costs."""
    row, column, value = allowed_pairs(cost)
    return row + 1, column + 1, value


def _dense(cost: Any) -> np.ndarray:
    if not sparse.issparse(cost):
        return cost
    if cost.shape[0] * cost.shape[1] > _MAX_CELLS:
        raise ValueError(f"a sparse matrix of shape {cost.shape} is too large for a dense format")
    row, column, value = allowed_pairs(cost)
    dense = np.full(cost.shape, np.inf)
    dense[row, column] = value
    return dense


def _dimacs_assignment(problem: Assignment) -> Lines:
    (rows, columns), (row, column, cost) = problem.cost.shape, _pairs(problem.cost)
    yield f"p asn {rows + columns} {len(cost)}"
    yield from _table("n ", np.arange(1, rows + 1))
    yield from _table("a ", row, rows + column, cost)


def _dimacs_flow(problem: MinCostFlow) -> Lines:
    yield f"p min {problem.nodes} {problem.edges}"
    node = np.flatnonzero(problem.supply)
    yield from _table("n ", node + 1, problem.supply[node])
    ends = problem.tail + 1, problem.head + 1
    yield from _table("a ", *ends, problem.lower, problem.capacity, problem.cost)


def _dimacs_transport(problem: Transport) -> Lines:
    """As a min-cost flow, with one more sink that takes any spare supply for nothing."""
    (sources, sinks), (row, column, cost) = problem.cost.shape, _pairs(problem.cost)
    tail, head, supply = row - 1, sources + column - 1, np.append(problem.supply, -problem.demand)
    if (spare := sum(supply.tolist())) > 0:
        tail = np.append(tail, np.arange(sources))
        head = np.append(head, [sources + sinks] * sources)
        cost, supply = np.append(cost, [0] * sources), np.append(supply, -spare)
    return _dimacs_flow(MinCostFlow(tail, head, cost, supply, capacity=supply[tail]))


def _dimacs_max_flow(problem: MaxFlow) -> Lines:
    yield f"p max {problem.nodes} {problem.edges}\nn {problem.source + 1} s\nn {problem.sink + 1} t"
    yield from _table("a ", problem.tail + 1, problem.head + 1, problem.capacity)


def _dimacs_path(problem: ShortestPath) -> Lines:
    yield f"c source {problem.source + 1} target {problem.target + 1}"
    yield f"p sp {problem.nodes} {problem.edges}"
    yield from _table("a ", problem.tail + 1, problem.head + 1, problem.length)


def _orlib(problem: Assignment) -> Lines:
    cost = problem.cost
    if cost.shape[0] != cost.shape[1]:
        raise ValueError(f"OR-Library's problems are square, not of shape {cost.shape}")
    yield str(cost.shape[0])
    if _is_complete(cost):
        # Twelve a line, so that the costs of a 3 x 3 matrix cannot be taken for pairs.
        flat = cost.ravel()
        yield from (" ".join(map(repr, flat[k : k + 12].tolist())) for k in range(0, flat.size, 12))
    else:
        yield from _table("", *_pairs(cost))


def _is_complete(cost: Any) -> bool:
    return not sparse.issparse(cost) and bool(np.isfinite(cost).all())


def _matrix_market(problem: Assignment) -> Lines:
    cost, (rows, columns) = problem.cost, problem.cost.shape
    field = "integer" if cost.dtype.kind == "i" else "real"
    if _is_complete(cost):
        yield f"%%MatrixMarket matrix array {field} general\n{rows} {columns}"
        yield from _table("", cost.ravel(order="F"))
    else:
        pairs = _pairs(cost)
        yield f"%%MatrixMarket matrix coordinate {field} general\n{rows} {columns} {len(pairs[0])}"
        yield from _table("", *pairs)


def _npy(problem: Assignment) -> bytes:
    np.save(stream := io.BytesIO(), _dense(problem.cost))
    return stream.getvalue()


def _csv(problem: Any) -> Lines:
    is_transport, cost = isinstance(problem, Transport), _dense(problem.cost)
    roles = ("source", "sink") if is_transport else ("row", "column")
    # Of three columns, a last one headed time or price would make a list of pairs.
    is_narrow = cost.shape[1] + is_transport == 2
    rows, columns = (
        _csv_labels(problem.labels.get(role, range(count)), role, is_narrow and role == roles[1])
        for role, count in zip(roles, cost.shape, strict=True)
    )
    # Labels full of semicolons must not pass for cells.
    quoted = not set("".join(rows + columns)).isdisjoint(DELIMITERS.replace(",", ""))
    yield from csv_lines([[roles[0], *columns, *["supply"] * is_transport]], quoted=quoted)
    for k, label in enumerate(rows):
        supply = [problem.supply[k].item()] if is_transport else []
        yield from csv_lines([[label, *cost[k].tolist(), *supply]], quoted=quoted)
    if is_transport:
        yield from csv_lines([["demand", *problem.demand.tolist(), ""]])


def _csv_labels(labels: Iterable[Any], role: str, values_too: bool) -> list[str]:
    cells = [marked(label, values_too=values_too) for label in labels]
    if len({cell.strip() for cell in cells} - {""}) < len(cells):
        warn(f"some {role}s have the same label or none, so `read` will refuse this file")
    return cells


def _cats(problem: Packing) -> Lines:
    by_bid = problem.bundles.tocsc()
    yield f"goods {by_bid.shape[0]}\nbids {by_bid.shape[1]}\ndummy 0\n"
    for bid, price in enumerate(problem.price.tolist()):
        goods = by_bid.indices[by_bid.indptr[bid] : by_bid.indptr[bid + 1]].tolist()
        yield "\t".join(map(str, [bid, price, *goods, "#"]))


# The first format of each is its default.
_WRITERS: dict[type, dict[str, Callable[[Any], Lines | bytes]]] = {
    Assignment: {
        "dimacs": _dimacs_assignment,
        "orlib": _orlib,
        "matrix-market": _matrix_market,
        "npy": _npy,
        "csv": _csv,
    },
    Transport: {"dimacs": _dimacs_transport, "csv": _csv},
    MinCostFlow: {"dimacs": _dimacs_flow},
    MaxFlow: {"dimacs": _dimacs_max_flow},
    ShortestPath: {"dimacs": _dimacs_path},
    Packing: {"cats": _cats},
}

"""Problems as files that other programs read too."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import PurePath
from typing import Any

from mpi_backend.problem import Problem
from mpi_backend.process.files import replace_file
from pyomo_auction.formats.lines import in_blocks
from pyomo_auction.registry import family

_SUFFIXES = {
    **dict.fromkeys((".asn", ".min", ".max", ".gr"), "dimacs"),
    ".mtx": "matrix-market",
    ".npy": "npy",
    ".csv": "csv",
    ".cats": "cats",
}


def write(problem: Any, path: str | os.PathLike[str], format: str | None = None) -> None:
    """Write a problem to a file, which is replaced atomically.

    Parameters
    ----------
    problem : Assignment, Transport, MinCostFlow, MaxFlow, ShortestPath or Packing
        Its labels are kept only in CSV.
    path : str or path
        The suffix chooses the format: .asn, .min, .max, .gr, .mtx, .npy, .csv or .cats, each
        perhaps followed by .gz. Any other gives CATS for a `Packing` and DIMACS for the rest.
    format : str, optional
        "dimacs", "cats", "matrix-market", "npy", "csv" or "orlib", whatever the suffix is.

    Raises
    ------
    ValueError
        If the format cannot state part of the problem, such as `maximize`.

    Examples
    --------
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
    record = family(problem.structure) if isinstance(problem, Problem) else None
    if record is None or not record.has_files:
        raise ValueError(f"there is no file format for {kind}")
    writers = record.files.writers(problem)
    format = str(format or next(iter(writers))).lower()
    if format not in writers:
        raise ValueError(f"{kind} can be written as {', '.join(writers)}, but not as {format}")
    for name, is_used in record.files.unstatable(problem).items():
        if is_used:
            raise ValueError(f"a file cannot state {name}; write a problem without it")
    written = writers[format](problem)
    return [written] if isinstance(written, bytes) else in_blocks(written)

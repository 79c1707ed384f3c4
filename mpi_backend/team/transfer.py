"""Problems and solutions as an outline and a list of arrays, so that no pickle has to travel."""

from __future__ import annotations

import enum
import importlib
import json
from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.problem import frozen
from mpi_backend.team.base import Team

# A broadcast holds a second copy of this much, and MPI counts no further than 2^31.
_CHUNK_BYTES = 2**26


def flatten(value: Any) -> tuple[bytes, list[np.ndarray]]:
    """A JSON outline of `value`, and the bytes of its arrays. Labels stay behind."""
    buffers: list[np.ndarray] = []
    outline = _outline(value, buffers)
    return json.dumps([[len(buffer) for buffer in buffers], outline]).encode(), buffers


def sizes_in(outline: bytes) -> list[int]:
    return json.loads(outline)[0]


def rebuild(outline: bytes, buffers: list[np.ndarray], *, read_only: bool = True) -> Any:
    return _rebuild(json.loads(outline)[1], [frozen(b) if read_only else b for b in buffers])


def broadcast_value(value: Any, team: Team, *, read_only: bool = True) -> Any:
    """Rank 0's problem or solution, on every rank."""
    outline, buffers = flatten(value if team.rank == 0 else None)
    outline = team.broadcast(np.frombuffer(outline, np.uint8)).tobytes()
    if team.rank != 0:
        buffers = [np.empty(size, np.uint8) for size in sizes_in(outline)]
    for buffer in buffers:
        for start in range(0, len(buffer), _CHUNK_BYTES):
            chunk = buffer[start : start + _CHUNK_BYTES]
            received = team.broadcast(chunk)
            if team.rank != 0:
                chunk[:] = received
    return value if team.rank == 0 else rebuild(outline, buffers, read_only=read_only)


def is_foreign_function(value: Any) -> bool:
    return callable(value) and not type(value).__module__.startswith("mpi_backend.")


def gather_values(value: Any, team: Team) -> list[Any]:
    """Every rank's value, such as its solutions."""
    if team.size == 1:
        return [value]
    outline, buffers = flatten(value)
    outlines = [part.tobytes() for part in team.gather(np.frombuffer(outline, np.uint8))]
    contents = team.gather(np.concatenate([np.empty(0, np.uint8), *buffers]))
    return [
        rebuild(
            text, [part.copy() for part in np.split(data, np.cumsum(sizes_in(text), dtype=int))]
        )
        for text, data in zip(outlines, contents, strict=True)
    ]


def _outline(value: Any, buffers: list[np.ndarray]) -> Any:
    def all_of(items: Any) -> list[Any]:
        return [_outline(item, buffers) for item in items]

    if isinstance(value, enum.Enum):
        return ["enum", type(value).__module__, type(value).__name__, value.value]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and value.dtype == object:
        return ["objects", all_of(value)]
    if isinstance(value, np.ndarray):
        order: Any = "F" if np.isfortran(value) else "C"
        buffers.append(value.ravel(order).view(np.uint8))
        return ["array", len(buffers) - 1, value.dtype.str, value.shape, order]
    if sparse.issparse(value):
        return ["csr", all_of((value.data, value.indices, value.indptr)), value.shape]
    if hasattr(value, "_fields"):
        return ["record", type(value).__module__, type(value).__name__, all_of(value)]
    if isinstance(value, list | tuple):
        return ["list" if isinstance(value, list) else "tuple", all_of(value)]
    if isinstance(value, dict):
        return ["dict", list(value), all_of(value.values())]
    if is_foreign_function(value):
        raise ValueError(
            "a function cannot be sent to the workers of `ranks`; leave that option out, or start "
            "the script with mpiexec and pass `comm`"
        )
    if hasattr(value, "__dict__"):
        parts: Any = {name: {} if name == "labels" else part for name, part in vars(value).items()}
        return ["object", type(value).__module__, type(value).__name__, _outline(parts, buffers)]
    return value


def _rebuild(outline: Any, buffers: list[np.ndarray]) -> Any:
    def all_of(items: list[Any]) -> list[Any]:
        return [_rebuild(item, buffers) for item in items]

    match outline:
        case ["enum", module, name, value]:
            return _own_class(module, name)(value)
        case ["objects", items]:
            return np.array(all_of(items), dtype=object)
        case ["array", index, dtype, shape, order]:
            return buffers[index].view(dtype).reshape(shape, order=order)
        case ["csr", arrays, shape]:
            return sparse.csr_array(tuple(all_of(arrays)), shape=tuple(shape))
        case ["record", module, name, items]:
            return _own_class(module, name)(*all_of(items))
        case ["list", items]:
            return all_of(items)
        case ["tuple", items]:
            return tuple(all_of(items))
        case ["dict", keys, items]:
            return dict(zip(keys, all_of(items), strict=True))
        case ["object", module, name, parts]:
            value = object.__new__(_own_class(module, name))
            vars(value).update(_rebuild(parts, buffers))
            return value
    return outline


def _own_class(module: str, name: str) -> Any:
    if not module.startswith("mpi_backend."):
        raise TypeError(f"{module}.{name} cannot be sent to other ranks")
    return getattr(importlib.import_module(module), name)

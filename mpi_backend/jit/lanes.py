"""Eight floats as one value, for loops that the compiler would not vectorise.

These are the Python bodies; `lowering.py` maps the vectors to the machine's registers. They support
+ - * / and >, which gives ones and zeros. An index `at` counts through a contiguous array.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.jit.kernels import helper
from mpi_backend.jit.references import intrinsic

WIDTH = 8
_BITS = 1 << np.arange(WIDTH)


@intrinsic
def load(array: np.ndarray, at: int) -> Any:
    return array.flat[at : at + WIDTH]


@intrinsic
def store(array: np.ndarray, at: int, values: Any) -> None:
    array.flat[at : at + WIDTH] = values


@intrinsic
def gather(array: np.ndarray, index: np.ndarray, at: int) -> Any:
    return array.take(index.flat[at : at + WIDTH])


@intrinsic
def scatter_add(array: np.ndarray, index: np.ndarray, at: int, values: Any) -> None:
    """An index may repeat."""
    np.add.at(array, index[at : at + WIDTH], values)


@intrinsic
def spread(value: Any, like: np.ndarray) -> Any:
    """`value` in every lane, in the precision of the array `like`."""
    return np.full(WIDTH, value, like.dtype)


@intrinsic
def any_greater(left: Any, right: Any) -> bool:
    return True in (left > right).tolist()


@intrinsic
def maximum(left: Any, right: Any) -> Any:
    return np.where(left > right, left, right)


@intrinsic
def minimum(left: Any, right: Any) -> Any:
    return np.where(left < right, left, right)


@intrinsic
def smallest(values: Any) -> float:
    """The least of the lanes, which hold no NaN."""
    return values[values.argmin()]


@intrinsic
def below(left: Any, right: Any) -> int:
    """An integer with a bit for each lane in which left < right."""
    return int(_BITS.dot(left < right))


@intrinsic
def where_below(left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return np.where(left < right, then, otherwise)


@intrinsic
def lane_of(values: Any, lane: int) -> float:
    return values[lane]


@intrinsic
def with_lane(values: Any, lane: int, other: Any) -> Any:
    """`values`, but for one lane that comes from `other`."""
    return np.where(1 << lane == _BITS, other, values)


@intrinsic
def lowest_bit(bits: int) -> int:
    return int(bits & -bits).bit_length() - 1 if bits else 64


@intrinsic
def count_bits(bits: int) -> int:
    return (int(bits) % 2**64).bit_count()


@intrinsic
def prefetch(array: np.ndarray, at: int) -> None:
    """Start loading an item into the processor's cache. The item need not exist."""


@intrinsic
def prefetch_to_write(array: np.ndarray, at: int) -> None:
    """The same for an item that is about to change."""


@helper
def blocks_for(count: int) -> int:
    return (count + WIDTH - 1) // WIDTH

"""Reads and writes of memory that other members use at the same time."""

from __future__ import annotations

from typing import Any

from numba import types
from numba.extending import intrinsic

# Counters this many int64 apart never share a cache line, nor the line fetched along with it.
APART = 16


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


@intrinsic
def observe(_: Any, counters: Any, at: Any) -> Any:
    """`counters.flat[at]`, read afresh; what its writer stored before it is then visible too."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, arguments), "acquire", 8)

    return types.int64(counters, types.int64), generate


@intrinsic
def publish(_: Any, counters: Any, at: Any, value: Any) -> Any:
    """`counters.flat[at] = value`, after all earlier stores."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.store_atomic(arguments[2], address, "release", 8)

    return types.void(counters, types.int64, types.int64), generate


@intrinsic
def claim(_: Any, locks: Any, at: Any, token: Any) -> Any:
    """Put `token` into `locks[at]` if that holds 0; returns what it held."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, token = _address(context, builder, signature, arguments), arguments[2]
        swapped = builder.cmpxchg(address, token.type(0), token, "acquire", "acquire")
        return builder.extract_value(swapped, 0)

    return types.int64(locks, types.int64, types.int64), generate


@intrinsic
def add_at(_: Any, array: Any, at: Any, amount: Any) -> Any:
    """`array[at] += amount`, where others may do the same at once."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.atomic_rmw("fadd", address, arguments[2], "monotonic")

    return types.void(array, types.int64, types.float64), generate

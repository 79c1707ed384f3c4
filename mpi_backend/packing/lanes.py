"""Eight floats as one value, so that a kernel treats eight goods at once.

A good has too few bids for the compiler to vectorise a loop over them. LLVM maps these vectors to
whatever registers the machine has. They support + - * / and >, which gives ones and zeros.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mpi_backend.compiling import helper

WIDTH = 8
_LANES = [ir.Constant(ir.IntType(32), lane) for lane in range(WIDTH)]


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        scalar = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(scalar, WIDTH))


def _data(context: Any, builder: Any, signature: Any, arguments: Any, position: int) -> Any:
    return context.make_array(signature.args[position])(context, builder, arguments[position]).data


def _scattered(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The addresses of `array[index[at + lane]]`, from arguments that open with those three."""
    array, index = (_data(context, builder, signature, arguments, k) for k in (0, 1))
    first = builder.gep(index, [arguments[2]])
    places = (builder.load(builder.gep(first, [lane])) for lane in _LANES)
    return [builder.gep(array, [builder.zext(place, ir.IntType(64))]) for place in places]


def _pack(builder: Any, values: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(values[0].type, WIDTH), ir.Undefined)
    for lane, value in zip(_LANES, values, strict=True):
        vector = builder.insert_element(vector, value, lane)
    return vector


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """`array[at : at + WIDTH]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.gep(_data(context, builder, signature, arguments, 0), [arguments[1]])
        vector = context.get_value_type(signature.return_type)
        return builder.load(builder.bitcast(first, vector.as_pointer()), align=4)

    return Lanes(array.dtype)(array, types.int64), generate


@intrinsic
def store(_: Any, array: Any, at: Any, values: Any) -> Any:
    """`array[at : at + WIDTH] = values`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.gep(_data(context, builder, signature, arguments, 0), [arguments[1]])
        builder.store(arguments[2], builder.bitcast(first, arguments[2].type.as_pointer()), align=4)

    return types.void(array, types.int64, Lanes(array.dtype)), generate


@intrinsic
def gather(_: Any, array: Any, index: Any, at: Any) -> Any:
    """`array[index[at : at + WIDTH]]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = _scattered(context, builder, signature, arguments)
        return _pack(builder, [builder.load(place) for place in places])

    return Lanes(array.dtype)(array, index, types.int64), generate


@intrinsic
def scatter_add(_: Any, array: Any, index: Any, at: Any, values: Any) -> Any:
    """`array[index[at : at + WIDTH]] += values`, where an index may repeat."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = _scattered(context, builder, signature, arguments)
        for lane, place in zip(_LANES, places, strict=True):
            value = builder.extract_element(arguments[3], lane)
            builder.store(builder.fadd(builder.load(place), value), place)

    return types.void(array, index, types.int64, Lanes(array.dtype)), generate


@intrinsic
def spread(_: Any, value: Any, like: Any) -> Any:
    """`value` in every lane, in the precision of the array `like`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _pack(builder, [arguments[0]] * WIDTH)

    return Lanes(like.dtype)(like.dtype, like), generate


@intrinsic
def any_greater(_: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered(">", *arguments), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(left, left), generate


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return left(left, left), generate


def _define(symbol: Any, build: Callable[[Any, Any, Any], Any]) -> None:
    @type_callable(symbol)
    def infer(_: Any) -> Any:
        return lambda left, right: left if isinstance(left, Lanes) and left == right else None

    lower_builtin(symbol, Lanes, Lanes)(lambda _, builder, __, pair: build(builder, *pair))


def _greater(builder: Any, left: Any, right: Any) -> Any:
    ones, zeros = (ir.Constant(left.type, [value] * WIDTH) for value in (1.0, 0.0))
    return builder.select(builder.fcmp_ordered(">", left, right), ones, zeros)


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)
_define(operator.gt, _greater)


@helper
def blocks_for(count: int) -> int:
    return (count + WIDTH - 1) // WIDTH

"""LLVM code for each intrinsic, under the name of its Python body, which says what it does."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mpi_backend.jit.lanes import WIDTH

int64, uint32, uint64 = np.int64, np.uint32, np.uint64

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
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.gep(_data(context, builder, signature, arguments, 0), [arguments[1]])
        vector = context.get_value_type(signature.return_type)
        return builder.load(builder.bitcast(first, vector.as_pointer()), align=4)

    return Lanes(array.dtype)(array, types.int64), generate


@intrinsic
def store(_: Any, array: Any, at: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.gep(_data(context, builder, signature, arguments, 0), [arguments[1]])
        builder.store(arguments[2], builder.bitcast(first, arguments[2].type.as_pointer()), align=4)

    return types.void(array, types.int64, Lanes(array.dtype)), generate


@intrinsic
def gather(_: Any, array: Any, index: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = _scattered(context, builder, signature, arguments)
        return _pack(builder, [builder.load(place) for place in places])

    return Lanes(array.dtype)(array, index, types.int64), generate


@intrinsic
def scatter_add(_: Any, array: Any, index: Any, at: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = _scattered(context, builder, signature, arguments)
        for lane, place in zip(_LANES, places, strict=True):
            value = builder.extract_element(arguments[3], lane)
            builder.store(builder.fadd(builder.load(place), value), place)

    return types.void(array, index, types.int64, Lanes(array.dtype)), generate


@intrinsic
def spread(_: Any, value: Any, like: Any) -> Any:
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


@intrinsic
def minimum(_: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments), *arguments)

    return left(left, left), generate


@intrinsic
def smallest(_: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        for distance in (4, 2, 1):
            order = ir.VectorType(ir.IntType(32), WIDTH)([k ^ distance for k in range(WIDTH)])
            other = builder.shuffle_vector(vector, vector, order)
            vector = builder.select(builder.fcmp_ordered("<", vector, other), vector, other)
        return builder.extract_element(vector, _LANES[0])

    return values.dtype(values), generate


@intrinsic
def below(_: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered("<", *arguments), ir.IntType(WIDTH))
        return builder.zext(mask, ir.IntType(64))

    return types.int64(left, left), generate


@intrinsic
def where_below(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments[:2]), *arguments[2:])

    return then(left, left, then, then), generate


@intrinsic
def lane_of(_: Any, values: Any, lane: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return values.dtype(values, types.int64), generate


@intrinsic
def with_lane(_: Any, values: Any, lane: Any, other: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = ir.VectorType(ir.IntType(64), WIDTH)(list(range(WIDTH)))
        chosen = builder.icmp_signed("==", numbers, _pack(builder, [arguments[1]] * WIDTH))
        return builder.select(chosen, arguments[2], arguments[0])

    return values(values, types.int64, values), generate


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.int64), generate


def _prefetcher(writing: int) -> Any:
    @intrinsic
    def start_loading(_: Any, array: Any, at: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            address, word = ir.IntType(8).as_pointer(), ir.IntType(32)
            kind = ir.FunctionType(ir.VoidType(), [address, word, word, word])
            function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
            item = builder.gep(_data(context, builder, signature, arguments, 0), [arguments[1]])
            flags = word(writing), word(3), word(1)
            builder.call(function, [builder.bitcast(item, address), *flags])

        return types.void(array, types.int64), generate

    return start_loading


prefetch, prefetch_to_write = _prefetcher(0), _prefetcher(1)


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


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.gep(_data(context, builder, signature, arguments, 0), [arguments[1]])


@intrinsic
def observe(_: Any, counters: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, arguments), "acquire", 8)

    return types.int64(counters, types.int64), generate


@intrinsic
def publish(_: Any, counters: Any, at: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.store_atomic(arguments[2], address, "release", 8)

    return types.void(counters, types.int64, types.int64), generate


@intrinsic
def claim(_: Any, locks: Any, at: Any, token: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, token = _address(context, builder, signature, arguments), arguments[2]
        swapped = builder.cmpxchg(address, token.type(0), token, "acquire", "acquire")
        return builder.extract_value(swapped, 0)

    return types.int64(locks, types.int64, types.int64), generate


@intrinsic
def add_at(_: Any, array: Any, at: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.atomic_rmw("fadd", address, arguments[2], "monotonic")

    return types.void(array, types.int64, types.float64), generate


@intrinsic
def row(_: Any, lists: Any, k: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start, item = (
            context.make_array(kind)(context, builder, builder.extract_value(arguments[0], field))
            for field, kind in enumerate(lists)
        )
        place = builder.gep(start.data, [arguments[1]])
        first, last = builder.load(place), builder.load(builder.gep(place, [arguments[1].type(1)]))
        data, shape = builder.gep(item.data, [first]), [builder.sub(last, first)]
        view = context.make_array(signature.return_type)(context, builder)
        context.populate_array(
            view, data=data, shape=shape, strides=item.strides, itemsize=item.itemsize, meminfo=None
        )
        return view._getvalue()

    return lists[1](lists, types.int64), generate

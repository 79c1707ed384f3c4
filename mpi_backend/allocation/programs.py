"""An interpreter of postfix programs in one variable, so that a new cost needs no compiling.

Each value carries its right derivative along, which is forward-mode automatic differentiation.
"""

import math

import numpy as np

from mpi_backend.allocation.tuning import NEAR_ZERO
from mpi_backend.jit import helper, kernel

# An instruction takes two entries: an operation and its constant.
PUSH_Z, PUSH, ADD, SCALE, EXP, LN, RAISE, ABS, MULTIPLY, MAXIMUM = range(10)


@kernel
def evaluate(code: np.ndarray, z: float, stack: np.ndarray) -> tuple[float, float]:
    """The value and the right derivative at z, or their limits where 0 * inf turns up."""
    value, slope = _run(code, z, stack)
    if math.isnan(value) or math.isnan(slope):
        near_value, slope = _run(code, z + NEAR_ZERO, stack)
        value = near_value if math.isnan(value) else value
    return value, slope


@kernel
def _run(code: np.ndarray, z: float, stack: np.ndarray) -> tuple[float, float]:
    value, slope, depth = 0.0, 0.0, 0
    for k in range(0, len(code), 2):
        operation, constant = code[k], code[k + 1]
        if operation <= PUSH:
            stack[depth], stack[depth + 1] = value, slope
            depth += 2
            # Python's own float would raise on a division by zero.
            value, slope = (constant, 0.0) if operation == PUSH else (np.float64(z), 1.0)
        elif SCALE <= operation <= ABS:
            value, slope = _unary(operation, constant, value, slope)
        else:
            depth -= 2
            value, slope = _binary(operation, stack[depth], stack[depth + 1], value, slope)
    return value, slope


@helper
def _unary(operation: float, constant: float, value: float, slope: float) -> tuple[float, float]:
    if operation == SCALE:
        return constant * value, constant * slope
    if operation == EXP:
        return math.exp(value), math.exp(value) * slope
    if operation == LN:
        return math.log(value), slope / value
    if operation == RAISE:
        return value**constant, constant * value ** (constant - 1) * slope
    return abs(value), slope if value > 0 else -slope if value < 0 else abs(slope)


@helper
def _binary(operation: float, a: float, da: float, b: float, db: float) -> tuple[float, float]:
    if operation == ADD:
        return a + b, da + db
    if operation == MULTIPLY:
        return a * b, da * b + a * db
    return max(a, b), da if a > b else db if b > a else max(da, db)

"""An interpreter of postfix programs in one variable, so that a new cost needs no compiling.

Each value carries a one-sided derivative along, which is forward-mode automatic differentiation.
"""

import math

import numpy as np

from mpi_backend.convex.tuning import NEAR_ZERO
from mpi_backend.jit import helper, kernel

# An instruction takes two entries: an operation and its constant.
PUSH_Z, PUSH, ADD, SCALE, EXP, LN, RAISE, ABS, MULTIPLY, MAXIMUM, HYPERBOLIC_TANGENT = range(11)


@kernel
def evaluate(code: np.ndarray, z: float, stack: np.ndarray) -> tuple[float, float]:
    """The value and the right derivative at z."""
    return evaluate_towards(code, z, 1.0, stack)


@kernel
def evaluate_towards(
    code: np.ndarray, z: float, side: float, stack: np.ndarray
) -> tuple[float, float]:
    """The value and the derivative on one side (1 or -1), or limits where 0 * inf turns up."""
    value, slope = _run(code, z, side, stack)
    if math.isnan(value) or math.isnan(slope):
        near_value, slope = _run(code, z + side * NEAR_ZERO, side, stack)
        value = near_value if math.isnan(value) else value
    return value, side * slope


@kernel
def _run(code: np.ndarray, z: float, side: float, stack: np.ndarray) -> tuple[float, float]:
    value, slope, depth = 0.0, 0.0, 0
    for k in range(0, len(code), 2):
        operation, constant = code[k], code[k + 1]
        if operation <= PUSH:
            stack[depth], stack[depth + 1] = value, slope
            depth += 2
            # Python's own float would raise on a division by zero.
            value, slope = (constant, 0.0) if operation == PUSH else (np.float64(z), side)
        elif SCALE <= operation <= ABS or operation == HYPERBOLIC_TANGENT:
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
    if operation == HYPERBOLIC_TANGENT:
        return math.tanh(value), squared_sech(value) * slope
    return abs(value), slope if value > 0 else -slope if value < 0 else abs(slope)


@helper
def squared_sech(u: float) -> float:
    """The derivative of tanh, which keeps its digits where tanh is nearly 1."""
    decay = math.exp(-2 * abs(u))
    return 4 * decay / (1 + decay) ** 2


@helper
def _binary(operation: float, a: float, da: float, b: float, db: float) -> tuple[float, float]:
    if operation == ADD:
        return a + b, da + db
    if operation == MULTIPLY:
        return a * b, da * b + a * db
    return max(a, b), da if a > b else db if b > a else max(da, db)

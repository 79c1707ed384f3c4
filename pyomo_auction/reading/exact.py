"""A model's numbers as float64, with nothing lost on the way."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import compress
from numbers import Integral
from typing import Any

import numpy as np
from pyomo.common.errors import InvalidValueError

from pyomo_auction.errors import UnsupportedModelError

# Float64 holds every integer up to here.
EXACT_LIMIT = 2.0**53
# Bits of an integer beyond which it counts as infinite. Float64 ends at 1,024, and each squaring
# in a chain would double the work.
LARGEST_BITS = 4096
_PLAIN = (int, float)
# Numbers converted at once: enough to hide the cost of a call.
_RUN = 4096

# Says, for an error message, where the number at a position comes from.
Place = Callable[[int], str]


def as_floats(numbers: Sequence[Any], place: Place, missing: float | None = None) -> np.ndarray:
    """Finite numbers as an array. None stands for `missing` if that is given."""
    if not len(numbers):
        return np.empty(0)
    if missing is not None and numbers[0] is None and numbers.count(None) == len(numbers):
        return np.full(len(numbers), missing)
    try:
        array = _converted(numbers)
    except (TypeError, ValueError, OverflowError, InvalidValueError):
        array = np.array([_as_float(number) for number in numbers])
    doubtful = ~(np.abs(array) < EXACT_LIMIT)
    if not doubtful.any():
        return array
    if missing is not None:
        # A number too large for float64 has become infinite too, and is not absent.
        absent = doubtful.copy()
        suspects = compress(numbers, doubtful.tolist())
        absent[doubtful] = [number is None or number == missing for number in suspects]
        array[absent] = missing
        doubtful &= ~absent
    for position in np.flatnonzero(doubtful).tolist():
        _require_held(numbers[position], float(array[position]), place, position)
    return array


def _converted(numbers: Sequence[Any]) -> np.ndarray:
    """Coefficients and bounds come in long runs of one number, which need converting only once."""
    array = np.empty(len(numbers))
    for start in range(0, len(numbers), _RUN):
        run = numbers[start : start + _RUN]
        # A float32 equals every Python number that rounds to it.
        is_alike = run[0] is run[-1] and type(run[0]) in (int, float)
        is_constant = is_alike and run.count(run[0]) == len(run)
        array[start : start + _RUN] = np.array(run[:1] if is_constant else run, np.float64)
    return array


def exact_sum(numbers: Sequence[Any]) -> Any:
    """A sum that does not depend on the order of its terms, and is an int if they all are."""
    if all(isinstance(number, Integral) for number in numbers):
        return sum(map(int, numbers))
    try:
        return math.fsum(map(_as_float, numbers))
    except (ValueError, OverflowError):
        return math.nan


def product(left: Any, right: Any) -> Any:
    """A product that cannot wrap round, as that of numpy's integers can."""
    if type(left) in _PLAIN and type(right) in _PLAIN:
        try:
            result = left * right
        except OverflowError:
            return math.inf
        return result if type(result) is float else bounded(result)
    if isinstance(left, Integral) and isinstance(right, Integral):
        return bounded(int(left) * int(right))
    return _as_float(left) * _as_float(right)


def scaled(factor: Any, numbers: Any) -> Any:
    return numbers if factor == 1 else [product(factor, number) for number in numbers]


def bounded(number: Any) -> Any:
    if type(number) is int and number.bit_length() > LARGEST_BITS:
        return math.inf if number > 0 else -math.inf
    return number


def _as_float(number: Any) -> float:
    try:
        return float(number)
    except OverflowError:
        return math.inf
    except (TypeError, ValueError, InvalidValueError):
        return math.nan


def _require_held(number: Any, held: float, place: Place, position: int) -> None:
    if isinstance(number, Integral) and int(number) != held:
        raise UnsupportedModelError(
            f"{place(position)} is the integer {number}, which float64 cannot hold; "
            "write it as a float if rounding is acceptable"
        )
    if math.isnan(held):
        raise ValueError(f"{place(position)} is NaN or has no value")
    if math.isinf(held):
        raise ValueError(f"{place(position)} is infinite")

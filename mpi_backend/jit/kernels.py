"""The decorators of hot loops. A kernel runs as plain Python until compiling it pays.

So a kernel must mean the same both ways. In plain Python an item of an int32 array stays int32
where Numba widens it, and two NumPy booleans add up to a boolean: cast with `int64` there. Numba
cannot always type `:=`, and the cache cannot follow `module.name`, so use neither.
"""

from __future__ import annotations

import functools
import hashlib
import itertools
import math
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

from mpi_backend.jit import cache, policy
from mpi_backend.jit.policy import Policy
from mpi_backend.jit.references import Function, describe, rebound
from mpi_backend.jit.scalars import C_MATH

# Calls within plain Python between two looks at the clock: about a millisecond.
_CALLS_PER_LOOK = 256
_calls = itertools.count()


def kernel(function: Function) -> Function:
    """A hot loop that allocates nothing, which spares it all reference counting."""
    return cast(Function, Kernel(function))


def allocating_kernel(function: Function) -> Function:
    """A loop that creates arrays."""
    return cast(Function, Kernel(function, allocates=True))


def helper(function: Function) -> Function:
    """A small function that allocates nothing, inlined into the kernels that call it."""
    return cast(Function, Kernel(function, inline=True))


class _Overdue(Exception):
    """Unwinds an interpreted kernel that would now be better compiled."""


class _Current(threading.local):
    is_overdue: Callable[[], bool] = bool


_current = _Current()


class Kernel:
    def __init__(self, function: Any, *, allocates: bool = False, inline: bool = False) -> None:
        functools.update_wrapper(self, function)
        self.function, self.allocates, self.inline = function, allocates, inline
        self.name = f"{function.__module__}.{function.__name__}"
        self.compiled: Callable[..., Any] | None = None
        self._package = ".".join(function.__module__.split(".")[:2])

    def __call__(self, *arguments: Any) -> Any:
        if Policy.never:
            return self._interpret(arguments)
        if self.compiled is None:
            if not (Policy.always or Policy.demands or self._repays_compiling()):
                try:
                    return self._try_interpreting(arguments)
                except (_Overdue, ArithmeticError):
                    pass
            self._load_compiler()
            return self(*arguments)
        return self.compiled(*arguments)

    def unchecked(self, *arguments: Any) -> Any:
        """For a caller whose arguments always have the same types: once compiled, this is the
        machine code itself, which spares a tiny problem a quarter of its time."""
        result = self(*arguments)
        if self.compiled and not Policy.never:
            dispatcher: Any = self.compiled
            signature = tuple(map(dispatcher.typeof_pyval, arguments))
            vars(self)["unchecked"] = dispatcher.get_overload(signature)
        return result

    @functools.cached_property
    def digest(self) -> str:
        """Of this kernel's code and constants, and of all that it calls."""
        text = repr((describe(self.function), self.allocates, self.inline))
        return hashlib.sha256(text.encode()).hexdigest()

    @functools.cached_property
    def plain(self) -> Callable[..., Any]:
        """This kernel as plain Python."""
        body = rebound(self.function, _as_plain)

        def call(*arguments: Any) -> Any:
            if not next(_calls) % _CALLS_PER_LOOK and _current.is_overdue():
                raise _Overdue
            return body(*arguments)

        return call

    @functools.cached_property
    def is_cached(self) -> bool:
        return cache.holds(self.name, lambda: self.digest)

    def _repays_compiling(self, running_for: float = 0.0) -> bool:
        spent = Policy.interpreted_seconds[self._package] + running_for
        return spent > policy.COMPILE_SECONDS or (spent > policy.LOAD_SECONDS and self.is_cached)

    def _load_compiler(self) -> None:
        start = time.monotonic()
        from mpi_backend.jit import compiler

        self.compiled = compiler.entry_point(self)
        Policy.never |= self.compiled is None
        Policy.overhead_seconds += time.monotonic() - start

    def _try_interpreting(self, arguments: tuple[Any, ...]) -> Any:
        """Raises `_Overdue` or `ArithmeticError` with the arguments as they were."""
        arrays = list(_arrays(arguments))
        if any(array.size > policy.LARGE_ARRAY for array in arrays):
            raise _Overdue
        saved = [(array, array.copy()) for array in arrays if array.flags.writeable]
        # The thread's own clock, so that a busy machine does not call for the compiler.
        start, used = time.monotonic(), time.thread_time()
        _current.is_overdue = lambda: self._repays_compiling(time.thread_time() - used)
        try:
            return self._interpret(arguments)
        except (_Overdue, ArithmeticError):
            for array, copy in saved:
                array[...] = copy
            raise
        finally:
            _current.is_overdue = bool
            Policy.interpreted_seconds[self._package] += time.thread_time() - used
            Policy.overhead_seconds += time.monotonic() - start

    def _interpret(self, arguments: tuple[Any, ...]) -> Any:
        with np.errstate(all="ignore"):
            return _as_python(self.plain(*map(_as_numpy, arguments)))


def _as_plain(value: Any) -> Any:
    if value is math:
        return C_MATH
    return value.plain if isinstance(value, Kernel) else value


def _as_numpy(value: Any) -> Any:
    """Python's own floats raise on a division by zero."""
    return np.float64(value) if type(value) is float else value


def _as_python(result: Any) -> Any:
    """Compiled code returns Python's numbers, not NumPy's."""
    if type(result) is tuple:
        return tuple(map(_as_python, result))
    return result.item() if isinstance(result, np.generic) else result


def _arrays(values: tuple[Any, ...]) -> Iterator[np.ndarray]:
    for value in values:
        if isinstance(value, np.ndarray):
            yield value
        elif isinstance(value, tuple):
            yield from _arrays(value)

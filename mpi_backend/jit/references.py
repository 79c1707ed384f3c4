"""The global names that a kernel refers to: copies that bind them anew, and a digest of them."""

from __future__ import annotations

import dis
import types
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

INTRINSICS: set[Callable[..., Any]] = set()


def intrinsic(body: Function) -> Function:
    """Mark a Python body whose compiled form has the same name in `lowering.py`."""
    INTRINSICS.add(body)
    return body


def is_intrinsic(value: Any) -> bool:
    return isinstance(value, types.FunctionType) and value in INTRINSICS


def rebound(function: Any, translate: Callable[[Any], Any]) -> Callable[..., Any]:
    """A copy of a function in which each global name stands for the translation of its value."""
    scope = function.__globals__
    names = [name for code in _codes(function.__code__) for name in code.co_names if name in scope]
    bound = {name: translate(scope[name]) for name in names}
    bound |= {name: scope[name] for name in ("__name__", "__builtins__")}
    return types.FunctionType(function.__code__, bound, None, function.__defaults__)


def describe(value: Any) -> str:
    """Text that differs for any two functions or constants that would compile differently."""
    if hasattr(value, "digest"):
        return value.digest
    if is_intrinsic(value) or isinstance(value, type):
        return f"{value.__module__}.{value.__qualname__}{getattr(value, '_fields', '')}"
    if isinstance(value, types.FunctionType):
        return _describe_function(value)
    if isinstance(value, types.ModuleType) and value.__name__ in ("math", "numpy"):
        return value.__name__
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{value.tobytes().hex()}"
    if isinstance(value, tuple):
        return f"{describe(type(value))}{[describe(item) for item in value]}"
    if isinstance(value, int | float | str | np.generic | np.dtype | None):
        return repr(value)
    raise TypeError(f"the compile cache would not notice a change in {value!r}")


def _describe_function(function: types.FunctionType) -> str:
    """Without line numbers and comments, so that a change in those keeps the compiled code."""
    parts: list[Any] = [function.__module__, function.__qualname__, describe(function.__defaults__)]
    for code in _codes(function.__code__):
        parts.append(code.co_varnames[: code.co_argcount])
        for step in dis.get_instructions(code):
            parts.append(step.opname)
            if step.opname == "LOAD_GLOBAL" and step.argval in function.__globals__:
                parts.append(describe(function.__globals__[step.argval]))
            elif not isinstance(step.argval, types.CodeType):
                parts.append(step.argval)
    return repr(parts)


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)

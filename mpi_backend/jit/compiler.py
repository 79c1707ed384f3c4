"""Hands kernels to Numba. Importing this imports Numba."""

from __future__ import annotations

import functools
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import llvmlite
import numba
import numpy as np
from numba import types

from mpi_backend.jit import cache, lowering, numba_private
from mpi_backend.jit.policy import Policy
from mpi_backend.jit.references import describe, is_intrinsic, rebound
from mpi_backend.process.collector import collector_paused

_one_thread = threading.RLock()
numba_private.pass_tuples_intact(("mpi_backend.", "pyomo_auction."))


def entry_point(kernel: Any) -> Callable[..., Any] | None:
    """The kernel for calls from Python, or None if Numba has been switched off."""
    if numba.config.DISABLE_JIT:
        return None
    with _one_thread:
        return _entry_point(kernel)


@functools.cache
def _entry_point(kernel: Any) -> Callable[..., Any]:
    dispatcher = _dispatcher(kernel, nogil=True)
    compile_afresh = dispatcher.compile

    def load(variant: str) -> Any:
        code = cache.load(kernel.name, kernel.digest, variant)
        return code and numba_private.install(dispatcher, code)

    def compile_and_save(signature: Any, variant: str) -> Any:
        _announce()
        function = compile_afresh(signature)
        if code := numba_private.serialise(dispatcher, signature):
            cache.save(kernel.name, kernel.digest, variant, code)
        return function

    def load_or_compile(signature: Any) -> Any:
        with _one_thread, collector_paused():
            if tuple(signature) in dispatcher.signatures:
                return compile_afresh(signature)
            start, variant = time.monotonic(), _variant(dispatcher, signature)
            try:
                with cache.locked(kernel.name):
                    return load(variant) or compile_and_save(signature, variant)
            finally:
                Policy.overhead_seconds += time.monotonic() - start

    dispatcher.compile = load_or_compile
    return dispatcher


def _dispatcher(kernel: Any, **options: Any) -> Any:
    options |= numba_private.lean_pipeline() | numba_private.reference_counting(kernel.allocates)
    jit = numba.njit(
        error_model="numpy", forceinline=kernel.inline, no_cfunc_wrapper=True, **options
    )
    return jit(rebound(kernel.function, _as_compiled))


def _as_compiled(value: Any) -> Any:
    if is_intrinsic(value):
        return getattr(lowering, value.__name__)
    return _callee(value) if hasattr(value, "digest") else value


@functools.cache
def _callee(kernel: Any) -> Any:
    """For calls from other kernels, which need no code to unpack Python's objects."""
    return _dispatcher(kernel, no_cpython_wrapper=True)


def _variant(dispatcher: Any, signature: Any) -> str:
    versions = numba.__version__, llvmlite.__version__, np.__version__
    settings = numba.config.BOUNDSCHECK, str(numba.config.OPT), numba_private.target(dispatcher)
    return repr((versions, settings, [_describe_type(kind) for kind in signature]))


def _describe_type(kind: Any) -> str:
    """The name of a NamedTuple's type leaves out its fields, whose order the code depends on."""
    if not isinstance(kind, types.BaseTuple):
        return str(kind)
    members = [_describe_type(member) for member in kind]
    return f"{describe(getattr(kind, 'instance_class', tuple))}{members}"


@functools.cache
def _announce() -> None:
    notice = "pyomo-auction: compiling kernels for this machine; later runs use the cache."
    print(notice, file=sys.stderr, flush=True)

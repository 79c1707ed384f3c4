"""How kernels are compiled."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event

from mpi_backend.jit.cache import cache_folder, keep_in
from mpi_backend.monitor import Compiling
from mpi_backend.process.collector import collector_paused

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts for kernels, where every integer type passes for an int. An unsigned index spares the test
# for Python's negative ones.
int64: Any = np.int64
uint32: Any = np.uint32
uint64: Any = np.uint64


def kernel(function: Function) -> Function:
    """Compile a hot loop that allocates nothing, which spares it all reference counting."""
    return _compile(function, _nrt=False)


def allocating_kernel(function: Function) -> Function:
    """Compile a loop that creates arrays."""
    return _compile(function, _nrt=True)


def helper(function: Function) -> Function:
    """Compile a small function that allocates nothing into the kernels that call it."""
    return _compile(function, _nrt=False, forceinline=True)


def _compile(function: Function, **flags: Any) -> Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **flags)(
        function
    )
    if numba.config.DISABLE_JIT or (folder := cache_folder(function.__module__)) is None:
        return dispatcher
    keep_in(folder, dispatcher)
    dispatcher.compile = _one_at_a_time(dispatcher.compile, folder)
    return dispatcher


_compiling = threading.RLock()
_locked_folders: set[Path] = set()


def _one_at_a_time(compile_: Callable[[Any], Any], folder: Path) -> Callable[[Any], Any]:
    """Let one process fill the cache while the others wait, and then load what it wrote."""

    def locked(signature: Any) -> Any:
        with _compiling:
            # Only the outermost kernel locks: nested locks could be taken in two orders.
            if _locked_folders:
                return compile_(signature)
            _locked_folders.add(folder)
            start = time.monotonic()
            try:
                notice = event.install_listener("numba:compile", _NOTICE)
                with _file_lock(folder), notice, collector_paused():
                    return compile_(signature)
            finally:
                _locked_folders.clear()
                Compiling.seconds += time.monotonic() - start

    return locked


@contextlib.contextmanager
def _file_lock(folder: Path) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        # Without locks (Windows, some network file systems) processes merely repeat the work.
        with contextlib.suppress(OSError, ImportError):
            import fcntl

            fcntl.flock(stack.enter_context(open(folder / "lock", "a")), fcntl.LOCK_EX)
        yield


class _Notice(event.Listener):
    """Explains the wait, once, when a kernel is not in the cache."""

    given = False

    def on_start(self, _: Any) -> None:
        if not self.given:
            self.given = True
            print(
                "pyomo-auction: compiling kernels for this machine; later runs use the cache.",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, _: Any) -> None:
        pass


_NOTICE = _Notice()

"""How kernels are compiled and cached."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import re
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.core.runtime import rtsys

from mpi_backend.collector import collector_paused
from mpi_backend.monitor import Compiling

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts for kernels, where every integer type passes for an int. An unsigned index spares the test
# for Python's negative ones.
int64: Any = np.int64
uint32: Any = np.uint32
uint64: Any = np.uint64

_ROOT = Path(__file__).resolve().parent.parent
_IMPORT = re.compile(r"^from (mpi_backend[\w.]*) import \(?([\w, \n]*)", re.MULTILINE)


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
    if numba.config.DISABLE_JIT or (folder := _cache_folder(function.__module__)) is None:
        return dispatcher
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = users_folder
    _load_without_the_compiler(dispatcher._cache)
    dispatcher.compile = _one_at_a_time(dispatcher.compile, folder)
    return dispatcher


def _load_without_the_compiler(cache: Any) -> None:
    """Numba imports its whole compiler to load cached code, which needs only the runtime."""

    def load_overload(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with contextlib.suppress(OSError):
            return cache._load_overload(signature, context)

    if hasattr(cache, "_load_overload"):
        cache.load_overload = load_overload


@functools.cache
def cache_root() -> Path | None:
    """The first writable place for compiled code, so that a read-only install has one too."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for place in (os.environ.get("NUMBA_CACHE_DIR"), home):
        if place:
            with contextlib.suppress(OSError):
                root = Path(place, "pyomo-auction")
                root.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=root).close()
                return root
    # Cached code is executed, so in a shared folder trust only a directory of our own.
    with contextlib.suppress(OSError, AttributeError):
        root = Path(tempfile.gettempdir(), f"pyomo-auction-{os.getuid()}")
        root.mkdir(mode=0o700, exist_ok=True)
        if root.lstat().st_uid == os.getuid() and not root.lstat().st_mode & 0o077:
            return root
    return None


@functools.cache
def _cache_folder(module: str) -> Path | None:
    """A folder named after the sources, since Numba misses edits to callees in other files."""
    if (root := cache_root()) is None:
        return None
    sources, pending = {}, [module]
    while pending:
        name = pending.pop()
        path = _ROOT.joinpath(*name.split(".")).with_suffix(".py")
        if name not in sources and path.is_file():
            sources[name] = text = path.read_text(encoding="utf-8")
            for package, names in _IMPORT.findall(text):
                pending += [package, *(f"{package}.{word}" for word in re.findall(r"\w+", names))]
    compiled = sorted(text for text in sources.values() if "compiling import" in text)
    key = repr((compiled, numba.__version__, numba.config.BOUNDSCHECK))
    return root / f"{module}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"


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

"""Where compiled kernels are kept, and how they are stored."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import re
import tempfile
from pathlib import Path
from typing import Any

import numba
from numba.core.runtime import rtsys

_ROOT = Path(__file__).resolve().parents[2]
_IMPORT = re.compile(r"^from (mpi_backend[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def keep_in(folder: Path, dispatcher: Any) -> None:
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = users_folder
    cache = dispatcher._cache
    if all(hasattr(getattr(cache, "_cache_file", None), name) for name in _Entries.NEEDS):
        cache._cache_file = _Entries(cache._cache_file)
    _load_without_the_compiler(cache)


class _Entries:
    """A file for each signature, named after it.

    Numba numbers the files, and lists a number in an index before it writes the file. After a kill
    or a race in between, a kernel would load the code for other arguments, and crash for good.
    """

    NEEDS = ("_index_name", "_source_stamp", "_save_data", "_load_data")

    def __init__(self, files: Any) -> None:
        self._files = files

    def _name(self, key: Any) -> str:
        digest = hashlib.sha256(repr((key, self._files._source_stamp)).encode()).hexdigest()
        return f"{Path(self._files._index_name).stem}.{digest[:16]}.nbc"

    def save(self, key: Any, code: Any) -> None:
        self._files._save_data(self._name(key), (key, code))

    def load(self, key: Any) -> Any:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            saved_key, code = self._files._load_data(self._name(key))
            return code if saved_key == key else None
        return None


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
def cache_folder(module: str) -> Path | None:
    """A folder named after the sources, since Numba misses edits to callees in other files."""
    if (root := cache_root()) is None:
        return None
    compiled = sorted(text for text in _sources(module).values() if "jit import" in text)
    key = repr((compiled, numba.__version__, numba.config.BOUNDSCHECK))
    return root / f"{module}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"


def _sources(module: str) -> dict[str, str]:
    """The text of a module, and of all in the backend that it imports at any remove."""
    sources, pending = {}, [module]
    while pending:
        name = pending.pop()
        if name not in sources and (found := _read(name)):
            sources[name], imported = found
            pending += imported
    return sources


@functools.cache
def _read(module: str) -> tuple[str, list[str]] | None:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    if not path.is_file():
        return None
    text, imported = path.read_text(encoding="utf-8"), []
    for package, names in _IMPORT.findall(text):
        imported += [package, *(f"{package}.{word}" for word in re.findall(r"\w+", names))]
    return text, imported

"""Pausing Python's garbage collector."""

import contextlib
import functools
import gc
import importlib
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """For work that makes many objects and frees none, where each collection would visit all."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@functools.cache
def imported(module: str) -> Any:
    """For a module that is loaded on first use."""
    with collector_paused():
        return importlib.import_module(module)

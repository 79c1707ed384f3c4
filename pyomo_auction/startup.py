"""Keeps the first solve of a process from waiting on imports that it does not need."""

import importlib.machinery
import importlib.util
import sys
from typing import Any

from mpi_backend.process.collector import collector_paused


def import_lightly(module: str) -> Any:
    with collector_paused():
        _import_scipy_alone()
        _put_off_f2py()
        return importlib.import_module(module)


def _put_off_f2py() -> None:
    """SciPy touches every part of NumPy, and this Fortran tool is a third of importing `sparse`."""
    if "numpy.f2py" in sys.modules:
        return
    spec = importlib.util.find_spec("numpy.f2py")
    if spec and spec.loader:
        spec.loader = importlib.util.LazyLoader(spec.loader)
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        vars(sys.modules["numpy"])["f2py"] = module


def _import_scipy_alone() -> None:
    """Pyomo hooks the import of SciPy to load `scipy.stats` too, which takes most of a second.

    Past the hook, Pyomo still does that, but only when it first uses SciPy itself.
    """
    if "scipy" in sys.modules:
        return
    spec = importlib.machinery.PathFinder.find_spec("scipy")
    if spec and spec.loader:
        sys.modules["scipy"] = module = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules["scipy"]
            raise

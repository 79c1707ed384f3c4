"""Makes NumPy answer the backend as another CPU might: other ties, and another last bit."""

import sys
import types

import numpy as np

_argsort = np.argsort


def argsort(values, axis=-1, kind=None, **options):
    if kind in ("stable", "mergesort") or options.get("stable"):
        return _argsort(values, axis, kind, **options)
    # Of equal values, the last comes first.
    return np.shape(values)[axis] - 1 - _argsort(np.flip(values, axis), axis, "stable")


def argpartition(values, _, axis=-1):
    return argsort(values, axis)


def off_by_a_bit(function):
    def rounded_otherwise(*arguments, **options):
        result = function(*arguments, **options)
        # No CPU rounds a whole number, such as exp(0) or a sum of integers.
        if np.asarray(result).dtype.kind != "f":
            return result
        nudged = np.where(result == np.rint(result), result, np.nextafter(result, np.inf))[()]
        if options.get("out") is None:
            return nudged
        np.copyto(result, nudged, where=options.get("where", True))
        return result

    return rounded_otherwise


def install():
    """Numba and the tests still see the real functions, and so do kernels that run as Python."""

    def for_drivers(real, fake):
        def choose(_):
            caller = sys._getframe(1).f_globals
            name = caller.get("__name__", "")
            # A kernel's globals are a copy of its module's.
            ours = name.startswith("mpi_backend.") and caller is vars(sys.modules[name])
            return fake if ours and not name.startswith("mpi_backend.jit") else real

        return property(choose)

    rounding = ("exp", "expm1", "log", "log1p", "dot", "vdot", "inner", "einsum")
    fakes = {name: off_by_a_bit(getattr(np, name)) for name in rounding}
    fakes |= {"argsort": argsort, "argpartition": argpartition}
    properties = {name: for_drivers(getattr(np, name), fake) for name, fake in fakes.items()}
    np.__class__ = type("OtherNumPy", (types.ModuleType,), properties)

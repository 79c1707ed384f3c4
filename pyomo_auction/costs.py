"""The costs of an `Allocation`: convex, non-increasing functions of what a sink receives.

Each argument is a number, which holds for every sink, or an array with one entry per sink.
"""

from mpi_backend.allocation.costs import (
    Exponential,
    Linear,
    Log,
    Mixed,
    PiecewiseLinear,
    Power,
    Quadratic,
    Reciprocal,
)

__all__ = [
    "Exponential",
    "Linear",
    "Log",
    "Mixed",
    "PiecewiseLinear",
    "Power",
    "Quadratic",
    "Reciprocal",
]

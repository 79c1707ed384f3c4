"""Convex costs: of what a sink of an `Allocation` receives, or of the flow on an arc.

Each argument is a number, which holds for every sink or arc, or an array with one entry for each.
"""

from mpi_backend.convex.costs import (
    Entropy,
    Exponential,
    Linear,
    Log,
    Mixed,
    PiecewiseLinear,
    Power,
    Quadratic,
    Reciprocal,
    Tanh,
)

__all__ = [
    "Entropy",
    "Exponential",
    "Linear",
    "Log",
    "Mixed",
    "PiecewiseLinear",
    "Power",
    "Quadratic",
    "Reciprocal",
    "Tanh",
]

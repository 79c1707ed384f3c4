"""Stored pickles look for the costs here."""

from mpi_backend.convex.costs import (  # noqa: F401
    Cost,
    Exponential,
    Linear,
    Log,
    Mixed,
    PiecewiseLinear,
    Power,
    Quadratic,
    Reciprocal,
)

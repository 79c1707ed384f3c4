"""Convex costs of an amount z: what a sink of an `Allocation` receives, or the flow on an arc.

Each argument is a number, which holds for every sink or arc, or an array with one entry for each.
`cost(z)` evaluates a cost, and `cost[j]` is the cost of one sink.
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

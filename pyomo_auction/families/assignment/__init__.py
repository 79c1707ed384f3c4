"""Assignment: rows matched to columns."""

from pyomo_auction.registry import Family

FAMILY = Family(
    __name__,
    noun="an assignment",
    stage="network",
    is_exact=True,
    priced="column",
    warmup="mpi_backend.assignment.warmup",
    generator_names=("assignment",),
    variants=("capacity", "partial", "bottleneck"),
)

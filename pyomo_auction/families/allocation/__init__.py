"""Resource allocation with gains and convex costs."""

from pyomo_auction.registry import Family

FAMILY = Family(
    __name__,
    noun="an allocation",
    stage="model",
    is_exact=False,
    priced="sink",
    warmup="mpi_backend.allocation.warmup",
    generator_names=("fisher", "search"),
    has_files=False,
)

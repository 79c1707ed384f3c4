"""Transport from sources to sinks."""

from pyomo_auction.registry import Family

FAMILY = Family(
    __name__,
    noun="a transport problem",
    stage="network",
    is_exact=True,
    priced="sink",
    warmup="mpi_backend.transport.warmup",
    generator_names=("transport",),
)

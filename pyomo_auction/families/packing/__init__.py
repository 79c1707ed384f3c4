"""Set packing: combinatorial auctions."""

from pyomo_auction.registry import Family

FAMILY = Family(
    __name__,
    noun="a set packing",
    stage="program",
    is_exact=False,
    priced="good",
    warmup="mpi_backend.packing.warmup",
    generator_names=("cats",),
)

"""Set packing: combinatorial auctions."""

import pyomo_auction as pa
from pyomo_auction.registry import Family


def _warm_up() -> None:
    for distribution in ("arbitrary", "paths", "L3", "L1"):
        pa.generators.cats(distribution, 30, 40)


FAMILY = Family(
    __name__,
    noun="a set packing",
    stage="program",
    is_exact=False,
    priced="good",
    warmup="mpi_backend.packing.warmup",
    warm_up_front_end=_warm_up,
    generator_names=("cats",),
)

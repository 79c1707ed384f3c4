"""Packing: combinatorial auctions, with or without quantities."""

from pyomo_auction.registry import Family


def _warm_up() -> None:
    from pyomo_auction.families.packing.generators import cats

    for distribution in ("arbitrary", "paths", "L3", "L1"):
        cats(distribution, 30, 40)


FAMILY = Family(
    __name__,
    noun="a packing with quantities",
    stage="program",
    is_exact=False,
    priced="good",
    warmup="mpi_backend.packing.warmup",
    warm_up_front_end=_warm_up,
    generator_names=("cats",),
    has_general_form=True,
)

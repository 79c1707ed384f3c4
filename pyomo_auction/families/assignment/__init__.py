"""Assignment: rows matched to columns."""

import pyomo_auction as pa
from pyomo_auction.registry import Family


def _warm_up() -> None:
    # Too large for one call, so that its optimum is checked for being unique.
    pa.linear_sum_assignment(pa.generators.assignment(600).cost / 7)


FAMILY = Family(
    __name__,
    noun="an assignment",
    stage="network",
    is_exact=True,
    priced="column",
    warmup="mpi_backend.assignment.warmup",
    warm_up_front_end=_warm_up,
    generator_names=("assignment",),
    variants=("capacity", "partial", "bottleneck"),
)

"""Resource allocation with gains and convex costs."""

from pyomo_auction.registry import Family


def _warm_up() -> None:
    from pyomo_auction.detection.objective.functions import SCALE, Line, Node, sample
    from pyomo_auction.families.allocation.generators import search

    search(2, 2, 2)
    sample(Node(SCALE, (Line(1.0, 0.0),), 2.0), [0.0])


FAMILY = Family(
    __name__,
    noun="an allocation",
    stage="model",
    is_exact=False,
    priced="sink",
    warmup="mpi_backend.allocation.warmup",
    warm_up_front_end=_warm_up,
    generator_names=("fisher", "search"),
    has_files=False,
)

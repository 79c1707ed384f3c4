"""Min-cost flow, max flow and shortest path."""

from pyomo_auction.registry import Family

FAMILY = Family(
    __name__,
    noun="a network",
    stage="network",
    is_exact=True,
    priced="node",
    warmup="mpi_backend.generalized.warmup",
    generator_names=("min_cost_flow", "max_flow", "shortest_path", "generalized_flow"),
    variants=("gain", "curve"),
    has_arrows=True,
)

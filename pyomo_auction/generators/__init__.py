"""Seeded families of instances; see docs/auctions.md."""

from pyomo_auction.generators.allocation import fisher, search
from pyomo_auction.generators.auctions.suite import cats
from pyomo_auction.generators.bipartite import assignment, transport
from pyomo_auction.generators.networks import max_flow, min_cost_flow, shortest_path

__all__ = [
    "assignment",
    "cats",
    "fisher",
    "max_flow",
    "min_cost_flow",
    "search",
    "shortest_path",
    "transport",
]

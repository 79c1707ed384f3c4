"""The networkx backend: `nx.min_cost_flow(G, backend="auction")`.

networkx loads it on first use. It declares no `backend_info`, which `import networkx` would load.
"""

from __future__ import annotations

from typing import Any

from pyomo_auction.graphs.networkx_private import forget_conversions
from pyomo_auction.nx_backend.matching import minimum_weight_full_matching
from pyomo_auction.nx_backend.max_flow import (
    maximum_flow,
    maximum_flow_value,
    minimum_cut,
    minimum_cut_value,
)
from pyomo_auction.nx_backend.min_cost import (
    max_flow_min_cost,
    min_cost_flow,
    min_cost_flow_cost,
    network_simplex,
)

__all__ = [
    "max_flow_min_cost",
    "maximum_flow",
    "maximum_flow_value",
    "min_cost_flow",
    "min_cost_flow_cost",
    "minimum_cut",
    "minimum_cut_value",
    "minimum_weight_full_matching",
    "network_simplex",
]


def convert_from_nx(graph: Any, *_: Any, **__: Any) -> Any:
    """The graph itself. Each call reads it anew, so no edit can leave a stale copy behind."""
    forget_conversions(graph, "auction")
    return graph


def convert_to_nx(result: Any, *, name: str | None = None) -> Any:
    return result

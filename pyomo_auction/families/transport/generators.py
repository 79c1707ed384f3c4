"""Seeded transport problems."""

from __future__ import annotations

from mpi_backend.transport.problem import Transport
from pyomo_auction.generators.arguments import random_source, require_counts
from pyomo_auction.generators.sampling import DENSE_KINDS, dense_costs, require_kind, split

# Units. Demands this varied keep a transport problem from being an assignment.
_LARGEST_DEMAND = 100


def transport(
    sources: int, sinks: int, seed: int = 0, *, kind: str = "uniform", max_cost: int = 1000
) -> Transport:
    """Generate a dense transport problem with integer data.

    Parameters
    ----------
    sources, sinks : int
        The shape of the cost matrix.
    seed : int, default 0
        Seeds the random numbers.
    kind : str, default "uniform"
        "uniform", "geometric" or "product", as for `assignment`.
    max_cost : int, default 1000
        The scale of the costs.

    Returns
    -------
    Transport
        Its demands lie in 1..100, and the supplies have the same total.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> pa.generators.transport(3, 5).cost.shape
    (3, 5)
    """
    require_counts(sources=sources, sinks=sinks, max_cost=max_cost)
    require_kind(kind, *DENSE_KINDS)
    random = random_source(seed)
    cost = dense_costs(kind, sources, sinks, max_cost, random)
    demand = random.integers(1, _LARGEST_DEMAND + 1, sinks)
    return Transport(split(int(demand.sum()), sources, random), demand, cost)


COMMANDS = {"transport": transport}

"""A Pyomo solver for assignment, networks, resource allocation and combinatorial auctions.

Importing this package registers `SolverFactory("auction")`. The rest loads on first use.
"""

from __future__ import annotations

from typing import Any

from pyomo_auction.plugin import register as _register
from pyomo_auction.startup import import_lightly as _import_lightly

_register()

_HOMES = {
    "Allocation": "mpi_backend.allocation.problem",
    "Assignment": "mpi_backend.assignment.problem",
    "Distances": "mpi_backend.pairs.matrix",
    "InputWarning": "mpi_backend.problem",
    "MaxFlow": "mpi_backend.flow.problem",
    "MinCostFlow": "mpi_backend.flow.problem",
    "Packing": "mpi_backend.packing.problem",
    "ShortestPath": "mpi_backend.flow.problem",
    "Solution": "mpi_backend.solution",
    "Status": "mpi_backend.solution",
    "TeamError": "mpi_backend.team",
    "Transport": "mpi_backend.transport.problem",
    "UnsupportedModelError": "pyomo_auction.errors",
    "VerificationError": "mpi_backend.solution",
    "from_bids": "pyomo_auction.bids",
    "generators": "pyomo_auction.generators",
    "k_best": "pyomo_auction.solving",
    "linear_sum_assignment": "pyomo_auction.matrices",
    "linear_sum_assignment_batch": "pyomo_auction.matrices",
    "plots": "pyomo_auction.plots",
    "read": "pyomo_auction.formats.reading",
    "costs": "pyomo_auction.costs",
    "explain": "pyomo_auction.detection.inspection",
    "lower": "pyomo_auction.detection.inspection",
    "solve": "pyomo_auction.entry",
    "vcg": "pyomo_auction.payments",
    "verify": "pyomo_auction.solving",
    "write": "pyomo_auction.formats.writing",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = _import_lightly(_HOMES[name])
    globals()[name] = home if home.__name__ == f"{__name__}.{name}" else getattr(home, name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__

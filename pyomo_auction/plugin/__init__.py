"""The solver in both of Pyomo's factories.

The `pyomo` command imports this package for every job, whatever the solver. So registering needs
Pyomo alone, and everything else loads at the first solve.
"""

import logging


def register() -> None:
    """Make `SolverFactory("auction")` work; an unsuitable Pyomo gets a warning and no error."""
    try:
        from pyomo.contrib.solver.common.factory import SolverFactory

        from pyomo_auction.plugin.legacy import LegacyAuction
        from pyomo_auction.plugin.solver import Auction

        doc = "Auctions for assignment, networks, allocation and set packing"
        SolverFactory.register("auction", doc=doc)(Auction, LegacyAuction)
    except (ImportError, TypeError) as error:
        logging.getLogger(__name__).warning(
            'The solver "auction" is not registered; it needs Pyomo 6.10 or later: %s', error
        )


def version() -> tuple[int, ...]:
    """The release of this package."""
    import importlib.metadata

    try:
        text = importlib.metadata.version("pyomo-auction")
    except importlib.metadata.PackageNotFoundError:
        return (0, 0, 0)
    return tuple(int(part) for part in text.split(".")[:3] if part.isdigit())

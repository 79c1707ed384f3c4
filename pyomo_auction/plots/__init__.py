"""Pictures of a solve. They need matplotlib, the extra `[plot]`; each returns its axes."""

from pyomo_auction.plots.charts import prices, progress
from pyomo_auction.plots.problem import graph
from pyomo_auction.plots.winners import winners

__all__ = ["graph", "prices", "progress", "winners"]

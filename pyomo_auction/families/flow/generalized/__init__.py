"""Recognising networks whose arcs have gains and convex costs."""

from pyomo_auction.families.flow.generalized.arcs import NoNetwork
from pyomo_auction.families.flow.generalized.detect import is_dispatch, match

__all__ = ["NoNetwork", "is_dispatch", "match"]

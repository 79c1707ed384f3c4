"""Recognising resource allocation: supply rows, and convex costs of linear forms."""

from pyomo_auction.families.allocation.detection.detect import detect_allocation as match

__all__ = ["match"]

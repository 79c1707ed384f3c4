"""Nonlinear resource allocation by the revised RAP auction, with an exact finish on a forest.

`costs`, `curves`, `programs`, `roots` and `gap` know nothing of sources, arcs or bids, so any
problem with separable convex costs can use them.
"""

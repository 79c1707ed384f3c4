"""Convex functions of one variable: the costs of sinks and of arcs."""

"""Generalised networks: arcs with gains and convex costs, and nodes with ranges."""

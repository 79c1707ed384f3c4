"""Shortest path, as the min-cost flow of one unit."""

"""The exact finish of an allocation: pivots on a forest of tight arcs."""

"""Shortest augmenting paths on a dense matrix: the Hungarian method."""

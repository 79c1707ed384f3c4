"""Shortest path by the auction with global price updates."""

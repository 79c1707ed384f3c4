"""Recognising resource allocation: supply rows, and convex costs of linear forms."""

"""Weighted set packing: AD³ for the relaxation, and a search for integer winners."""

"""Nonlinear resource allocation by the revised RAP auction."""

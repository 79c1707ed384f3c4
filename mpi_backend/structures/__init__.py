"""Data structures that kernels share: one of each."""

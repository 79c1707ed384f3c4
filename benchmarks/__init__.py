"""Races against other solvers. Run `python -m benchmarks --help`."""

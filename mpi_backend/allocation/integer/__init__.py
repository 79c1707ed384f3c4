"""Allocation in whole units: rounding, exchanges, a Lagrangian bound, and branching."""

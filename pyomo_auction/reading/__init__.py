"""A Pyomo model as flat arrays."""

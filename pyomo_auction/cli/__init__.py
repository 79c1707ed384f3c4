"""The command `pyomo-auction`."""

"""The command `pyomo-auction`; see docs/command.md."""

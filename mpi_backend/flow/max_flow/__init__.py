"""Max flow, with its minimum cut."""

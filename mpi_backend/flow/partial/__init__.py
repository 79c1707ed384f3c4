"""The cheapest among the flows that ship as much as possible."""

"""Min-cost flow, by cost scaling and the network simplex."""

"""Assignment with capacities, as many pairs as possible or a bottleneck, by reduction."""

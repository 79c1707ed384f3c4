"""Transport, min-cost flow, max flow and shortest path."""

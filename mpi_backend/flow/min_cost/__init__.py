"""Min-cost flow by epsilon-relaxation."""

"""Integer winners. search.py lists the steps, each of which has a module of its own."""

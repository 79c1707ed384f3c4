"""Integer winners when each member has only its own goods."""

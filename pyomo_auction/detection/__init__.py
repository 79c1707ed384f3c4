"""Finding a structure in a flat model, and undoing what was done to find it."""

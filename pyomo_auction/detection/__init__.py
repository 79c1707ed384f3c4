"""Finding a structure in a presolved model, and the way back from its solution."""

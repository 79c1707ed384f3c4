"""Integer winners: presolve, local search, and branch and bound on the relaxation."""

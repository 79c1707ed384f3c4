"""A nonlinear objective as convex functions of linear forms: reading, proofs and tangents."""

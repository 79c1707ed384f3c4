"""Connected components as problems of their own, which ranks deal out."""

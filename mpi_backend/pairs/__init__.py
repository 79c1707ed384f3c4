"""Costs of pairs (dense, sparse or computed), and the shortlists that auctions bid from."""

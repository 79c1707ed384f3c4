"""The distributions of CATS, the Combinatorial Auction Test Suite."""

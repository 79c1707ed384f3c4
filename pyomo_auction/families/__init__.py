"""One folder for each family, with its record; `pyomo_auction.registry` lists them."""

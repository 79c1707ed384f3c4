"""The distributions of CATS, the Combinatorial Auction Test Suite."""

from functools import partial

from pyomo_auction.families.packing.generators.suite import DISTRIBUTIONS, VARIANTS, cats

COMMANDS = {name.lower(): partial(cats, name) for name in DISTRIBUTIONS + VARIANTS}

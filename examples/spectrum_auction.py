"""A small spectrum auction, from bids to winners and Vickrey-Clarke-Groves (VCG) payments."""

import pyomo_auction as pa

# A licence is a band in a region. Prices are in millions.
BIDS = [
    ("Atlas", ["north 700", "centre 700", "south 700"], 310),
    ("Atlas", ["north 3500", "centre 3500", "south 3500"], 240),
    ("Borealis", ["north 700"], 95),
    ("Borealis", ["north 3500"], 60),
    ("Borealis", ["north 700", "north 3500"], 170),
    ("Citywave", ["centre 700"], 150),
    ("Citywave", ["centre 3500"], 120),
    ("Delta", ["south 700"], 85),
    ("Delta", ["south 3500"], 45),
]

# Delta would take both of its licences. Each of the others wants one of its bundles at most.
auction = pa.from_bids(BIDS, xor=["Atlas", "Borealis", "Citywave"])
outcome = pa.vcg(auction)

print(f"{outcome.solution.status}: the winning bids total {outcome.solution.objective:g}")
for bid in outcome.solution.named():
    print(f"  {bid}")
for bidder, payment in outcome.payments.items():
    print(f"{bidder} pays {'about ' if bidder in outcome.approximate else ''}{payment:g}")

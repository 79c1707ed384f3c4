"""Buying office furniture, from a sheet of bids to winners and Vickrey-Clarke-Groves payments.

The same from a shell: pyomo-auction solve procurement.csv --payments
"""

import math
from pathlib import Path

import pyomo_auction as pa

# The sheet's first lines say what we need. Each of the others offers a bundle at one price, and a
# supplier marked XOR can deliver only one of its offers.
auction = pa.read(Path(__file__).with_suffix(".csv"))
outcome = pa.vcg(auction)

solution = outcome.solution
if solution.proof:
    raise SystemExit(f"{solution.status}: {solution.proof}")
print(f"{solution.status}: the winning bids total {solution.objective:,g}")
for bid in solution.named():
    print(f"  {bid}")

# A supplier gets its bid, plus what we would lose by doing without it.
for supplier, payment in outcome.payments.items():
    if math.isinf(payment):
        print(f"{supplier} has no rival: without it the needs cannot be met")
    else:
        print(f"{supplier} is paid {'about ' * (supplier in outcome.approximate)}{payment:,g}")

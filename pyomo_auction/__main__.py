"""`python -m pyomo_auction` is the command `pyomo-auction`."""

import sys

from pyomo_auction.cli.main import main

if __name__ == "__main__":
    sys.exit(main())

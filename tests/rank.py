"""Runs a test's script as a rank, and halves the time that Python takes to start and to end."""

import atexit
import gc
import runpy
import sys

# Imports leave no garbage, and at the end there is no need to look for any.
gc.set_threshold(200_000)
atexit.register(gc.freeze)

if "--preload" in sys.argv:
    from pyomo_auction.startup import import_lightly

    # Otherwise Pyomo would have a script's first import of SciPy load `scipy.stats` as well.
    import_lightly("scipy")

runpy.run_path(sys.argv[1], run_name="__main__")

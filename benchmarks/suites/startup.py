"""A small model in a fresh process: with nothing compiled yet, then from the cache, and HiGHS."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SCRIPT = """
import sys
import pyomo.environ as pyo
from benchmarks.suites import models
if sys.argv[1] == "auction":
    import pyomo_auction
model = getattr(models, sys.argv[2] + "_model")(10, 0)
pyo.assert_optimal_termination(pyo.SolverFactory(sys.argv[1]).solve(model))
"""


def _seconds(solver: str, kind: str, cache: str) -> float:
    start, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
    # An installed package has its bytecode.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    subprocess.run([sys.executable, "-c", SCRIPT, solver, kind], check=True, env=environment)
    return time.perf_counter() - start


def report(seed: int, data: Path | None) -> None:
    for kind in ("assignment", "transport"):
        with tempfile.TemporaryDirectory() as cache:
            first = _seconds("auction", kind, cache)
            ours, highs = (
                min(_seconds(solver, kind, cache) for _ in range(3))
                for solver in ("auction", "highs")
            )
        print(
            f"{kind}: first ever {first:.1f} s, then {ours:.2f} s; highs {highs:.2f} s", flush=True
        )

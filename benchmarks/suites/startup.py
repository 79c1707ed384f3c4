"""Fresh processes with an empty cache: small models against HiGHS, first large solves, `warmup`."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SMALL = """
import sys
import pyomo.environ as pyo
from benchmarks.modelling import small_model
if sys.argv[1] == "auction":
    import pyomo_auction
model = small_model(sys.argv[2], int(sys.argv[3]))
pyo.assert_optimal_termination(pyo.SolverFactory(sys.argv[1]).solve(model))
print(f"{model.goal():.5g}")
"""
LARGE = """
import sys, time
import pyomo_auction as pa
problem, start = eval("pa.generators." + sys.argv[1]), time.perf_counter()
pa.solve(problem, time_limit=1)
print(time.perf_counter() - start)
"""
FAMILIES = ("readme", "assignment", "transport", "flow", "allocation", "relaxation", "auction")
INSTANCES = (
    "assignment(2000)",
    "transport(1000, 1000)",
    "min_cost_flow(5000, 40_000)",
    "max_flow(100, 100)",
    "shortest_path(100, 100)",
    "search(5000, 5000, 10)",
    'cats("L3", 2000, 10_000, integer=False)',
    'cats("L3", 256, 2000)',
)


def _fresh(*arguments: str) -> tuple[float, str]:
    """The seconds that a Python process takes, and what it prints."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        # An installed package has its bytecode.
        for name in ("PYTHONDONTWRITEBYTECODE", "AUCTION_COMPILE"):
            environment.pop(name, None)
        command, start = [sys.executable, *arguments], time.perf_counter()
        done = subprocess.run(command, check=True, env=environment, capture_output=True, text=True)
        return time.perf_counter() - start, done.stdout.strip()


def report(seed: int, data: Path | None) -> None:
    for family in FAMILIES:
        # The solvers take turns, since the machine's speed drifts.
        turns = [
            [_fresh("-c", SMALL, solver, family, str(seed)) for solver in ("auction", "highs")]
            for _ in range(4)
        ]
        (ours, answer), (highs, expected) = map(min, zip(*turns, strict=True))
        if answer != expected:
            raise RuntimeError(f"{family}: {answer} against {expected}")
        print(f"{family}: {ours:.2f} s, {ours / highs:.2f} times HiGHS (target 1.5)", flush=True)
    for instance in INSTANCES:
        seconds = float(_fresh("-c", LARGE, instance)[1])
        print(f"first solve of {instance}: {seconds:.1f} s (target 10)", flush=True)
    print(f"warmup: {_fresh('-m', 'pyomo_auction', 'warmup')[0]:.0f} s (target 60)", flush=True)

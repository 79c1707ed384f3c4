"""Two ranks, or two threads, against our own single rank."""

import math
from pathlib import Path

from benchmarks.on_ranks import measure

RANKS, THREADS = {"ranks": 2}, {"threads": 2}
ASYNCHRONOUS = {"ranks": 2, "asynchronous": True}
# No solve of over a second may be more than 20% slower on two ranks.
NO_LOSS = 1 / 1.2
TRIALS = (
    ("plane", 10_000, [(RANKS, 1.5), (THREADS, 1.5), (ASYNCHRONOUS, None)]),
    ("relaxation", 10_000, [(RANKS, 1.6), (THREADS, 1.6)]),
    ("allocation", 10_000, [(RANKS, 1.4)]),
    ("sparse", 200_000, [(RANKS, NO_LOSS), (ASYNCHRONOUS, None)]),
    ("transport", 6_000, [(RANKS, NO_LOSS)]),
    ("flow", 50_000, [(RANKS, NO_LOSS)]),
)


def report(seed: int, data: Path | None) -> None:
    for name, size, teams in TRIALS:
        alone = measure(name, size, seed)
        print(f"{name} {size:,}: one rank {alone['seconds']:.3g} s", flush=True)
        for team, target in teams:
            run = measure(name, size, seed, **team)
            if not math.isclose(run["objective"], alone["objective"], rel_tol=1e-4):
                raise RuntimeError(f"{run['objective']} against {alone['objective']}")
            ratio = alone["seconds"] / run["seconds"]
            goal = (
                f" (target {target:.2g}x, {'met' if ratio >= target else 'MISSED'})"
                if target
                else ""
            )
            print(f"  {team}: {run['seconds']:.3g} s, {ratio:.2f}x{goal}", flush=True)

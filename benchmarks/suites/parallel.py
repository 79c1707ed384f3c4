"""Two ranks, or two threads, against our own single rank."""

from pathlib import Path

import numpy as np

from benchmarks.in_turns import measure

RANKS, THREADS = {"comm": "world"}, {"threads": 2}
SHARDS, SYNCHRONOUS = RANKS | {"sharded": True}, RANKS | {"asynchronous": False}
# No solve of over a second may be more than 20% slower on two ranks.
NO_LOSS = 1 / 1.2
TRIALS = (
    ("plane", 10_000, [(RANKS, 1.5), (SHARDS, 1.5), (THREADS, 1.5), (SYNCHRONOUS, None)]),
    ("relaxation", 10_000, [(RANKS, 1.6), (THREADS, 1.6)]),
    ("allocation", 10_000, [(RANKS, 1.4), (THREADS, None), (SYNCHRONOUS, None)]),
    ("sparse", 400_000, [(RANKS, NO_LOSS)]),
    ("transport", 9_000, [(RANKS, NO_LOSS)]),
    ("flow", 70_000, [(RANKS, NO_LOSS)]),
)


def report(seed: int, data: Path | None) -> None:
    for name, size, teams in TRIALS:
        seconds = np.array(measure(name, size, seed, [{}, *(team for team, _ in teams)]))
        print(f"{name} {size:,}: one rank {np.median(seconds[:, 0]):.3g} s", flush=True)
        for (team, target), ratios in zip(teams, (seconds[:, :1] / seconds[:, 1:]).T, strict=True):
            low, ratio, high = np.quantile(ratios, [0, 0.5, 1])
            verdict = "met" if ratio >= (target or 0) else "MISSED"
            goal = f" (target {target:.2g}x, {verdict})" if target else ""
            print(f"  {team}: {ratio:.2f}x, from {low:.2f} to {high:.2f}{goal}", flush=True)

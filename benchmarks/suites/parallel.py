"""Two ranks, or two threads, against our own single rank."""

import os
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.in_turns import measure

RANKS, THREADS = {"comm": "world"}, {"threads": 2}
SHARDS = RANKS | {"sharded": True}
# No solve may be more than a tenth slower on two ranks.
NO_LOSS = 1 / 1.1
ON_ONE_MACHINE = (
    ("plane", 10_000, [(RANKS, 1.5), (SHARDS, 1.5), (THREADS, 1.5)]),
    ("relaxation", 10_000, [(RANKS, 1.6), (THREADS, 1.6)]),
    ("allocation", 10_000, [(RANKS, 1.4), (THREADS, None)]),
)
BETWEEN_MACHINES = (
    ("points", 40_000, [(RANKS, 1.5)]),
    ("points in 32 dimensions", 6000, [(RANKS, 1.7)]),
    ("transport in space", 12_000, [(RANKS, 1.5)]),
    ("allocation", 30_000, [(RANKS, 1.5)]),
    ("relaxation", 30_000, [(RANKS, 1.7)]),
    ("separate flows", 160_000, [(RANKS, 1.8)]),
    ("batch", 8000, [(RANKS, 1.8)]),
    ("payments", 300, [(RANKS, 1.8)]),
    ("uniform", 6000, [(RANKS, NO_LOSS)]),
    ("plane", 3000, [(RANKS, NO_LOSS)]),
    ("plane", 8000, [(RANKS, NO_LOSS), (SHARDS, NO_LOSS)]),
    ("sparse", 200_000, [(RANKS, NO_LOSS), (SHARDS, NO_LOSS)]),
    ("transport", 4000, [(RANKS, NO_LOSS)]),
    ("flow", 30_000, [(RANKS, NO_LOSS)]),
    ("allocation", 2000, [(RANKS, NO_LOSS)]),
    ("relaxation", 1500, [(RANKS, NO_LOSS), (SHARDS, NO_LOSS)]),
)


def report(seed: int, data: Path | None, only: Callable[[str], object]) -> None:
    for memory, trials in (("1", ON_ONE_MACHINE), ("0", BETWEEN_MACHINES)):
        for name, size, teams in trials:
            title = f"{name} {size:,}, {'shared memory' if memory == '1' else 'messages'}"
            if only(title):
                with mock.patch.dict(os.environ, AUCTION_SHARED_MEMORY=memory):
                    seconds = measure(name, size, seed, [{}, *(team for team, _ in teams)])
                _print(title, teams, np.array(seconds))


def _print(title, teams, seconds):
    print(f"{title}: one rank {np.median(seconds[:, 0]):.3g} s", flush=True)
    for (team, target), ratios in zip(teams, (seconds[:, :1] / seconds[:, 1:]).T, strict=True):
        low, ratio, high = np.quantile(ratios, [0, 0.5, 1])
        verdict = "met" if ratio >= (target or 0) else "MISSED"
        goal = f" (target {target:.2g}x, {verdict})" if target else ""
        print(f"  {team}: {ratio:.2f}x, from {low:.2f} to {high:.2f}{goal}", flush=True)

"""What each rank computes, holds and sends with sharded input. More cores would change none."""

import os
from collections.abc import Callable
from pathlib import Path
from unittest import mock

from benchmarks.on_ranks import measure

TRIALS = (
    ("plane", 12_000),
    ("points in 32 dimensions", 12_000),
    ("transport", 6000),
    ("relaxation", 30_000),
    ("allocation", 30_000),
    ("allocation", 120_000),
)
TEAMS = (1, 2, 4, 16)


def report(seed: int, data: Path | None, only: Callable[[str], object]) -> None:
    for name, size in TRIALS:
        runs = []
        for ranks in (ranks for ranks in TEAMS if only(f"{name} on {ranks}")):
            # As on separate machines, where every exchange is a message.
            with mock.patch.dict(os.environ, AUCTION_SHARED_MEMORY="0"):
                runs.append(run := measure(name, size, seed, ranks, sharded=True))
            time, memory = (run[key] / runs[0][key] for key in ("compute_time", "peak_mb"))
            print(
                f"{name} {size:,} on {ranks}: computes {run['compute_time']:.3g} s ({time:.0%}),",
                f"peak {run['peak_mb']:.0f} MB ({memory:.0%}), {run['rounds']:,} rounds,",
                f"{run['messages']:,} messages, {run['bytes_sent'] / 1e6:.1f} MB sent",
                flush=True,
            )

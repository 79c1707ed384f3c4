"""What each rank holds and sends with sharded input. These counts do not depend on the cores."""

import os
from pathlib import Path

from benchmarks.on_ranks import measure

EVERY = (1, 2, 4, 8, 16)
TRIALS = (
    ("plane", 6000, EVERY),
    ("transport", 4000, EVERY),
    ("relaxation", 10_000, EVERY),
    ("allocation", 10_000, EVERY),
    ("wide allocation", 10_000, (1, 4)),
)


def report(seed: int, data: Path | None) -> None:
    # As on separate machines, where every exchange is a message.
    os.environ["AUCTION_SHARED_MEMORY"] = "0"
    try:
        _report(seed)
    finally:
        del os.environ["AUCTION_SHARED_MEMORY"]


def _report(seed: int) -> None:
    for name, size, teams in TRIALS:
        alone = None
        for ranks in teams:
            run = measure(name, size, seed, ranks, sharded=True)
            alone = alone or run
            print(
                f"{name} {size:,} on {ranks}: {run['edges']:,} edges, {run['rounds']:,} rounds,",
                f"{run['bytes_sent'] / 1e6:.1f} MB sent, peak {run['peak_mb']:.0f} MB",
                f"({run['peak_mb'] / alone['peak_mb']:.0%} of one rank's)",
                flush=True,
            )

"""What each rank holds and sends with sharded input. These counts do not depend on the cores."""

import os
from pathlib import Path

from benchmarks.on_ranks import measure

SIZES = {
    "plane": 6000,
    "transport": 4000,
    "relaxation": 10_000,
    "allocation": 10_000,
    "wide allocation": 10_000,
}


def report(seed: int, data: Path | None) -> None:
    # As on separate machines, where every exchange is a message.
    os.environ["AUCTION_SHARED_MEMORY"] = "0"
    try:
        _report(seed)
    finally:
        del os.environ["AUCTION_SHARED_MEMORY"]


def _report(seed: int) -> None:
    for name, size in SIZES.items():
        alone = None
        for ranks in (1, 2, 4, 8, 16):
            run = measure(name, size, seed, ranks, sharded=True, repeats=1)
            alone = alone or run
            print(
                f"{name} {size:,} on {ranks}: {run['edges']:,} edges, {run['rounds']:,} rounds,",
                f"{run['bytes_sent'] / 1e6:.1f} MB sent, peak {run['peak_mb']:.0f} MB",
                f"({run['peak_mb'] / alone['peak_mb']:.0%} of one rank's)",
                flush=True,
            )

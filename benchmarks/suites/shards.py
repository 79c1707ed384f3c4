"""What each rank holds and sends with sharded input. These counts do not depend on the cores."""

from pathlib import Path

from benchmarks.on_ranks import measure

SIZES = {"plane": 6000, "transport": 4000, "relaxation": 10_000, "allocation": 10_000}


def report(seed: int, data: Path | None) -> None:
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

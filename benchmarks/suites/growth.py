"""Time and peak memory from arrays, at a usual size and at ten times the edges."""

from pathlib import Path

from benchmarks.on_ranks import measure

SIZES = {
    "uniform": (4000, 12_650),
    "plane": (4000, 12_650),
    "sparse": (200_000, 2_000_000),
    "points": (10_000, 100_000),
    "transport": (4000, 12_650),
    "flow": (16_000, 160_000),
    "relaxation": (10_000, 100_000),
    "allocation": (2000, 20_000),
}


def report(seed: int, data: Path | None) -> None:
    for name, sizes in SIZES.items():
        for size in sizes:
            run = measure(name, size, seed)
            passes = f"{run['seconds'] / run['pass']:,.0f} passes," if run["pass"] else ""
            print(
                f"{name} {size:,}: {run['edges']:,} edges, {run['seconds']:.3g} s,",
                passes,
                f"input {run['input_mb']:.0f} MB, peak {run['peak_mb']:.0f} MB",
                flush=True,
            )

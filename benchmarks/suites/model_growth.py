"""Time and peak memory from a Pyomo model, at a usual size and at ten times the edges."""

from pathlib import Path

from benchmarks.from_pyomo import measure

SIZES = {
    "uniform": (500, 1580),
    "transport": (500, 1580),
    "flow": (16_000, 160_000),
    "relaxation": (4000, 40_000),
    "allocation": (2000, 20_000),
}


def report(seed: int, data: Path | None) -> None:
    for name, sizes in SIZES.items():
        for size in sizes:
            run = measure(name, size, seed)
            print(
                f"{name} {size:,}: {run['edges']:,} edges, {run['seconds']:.3g} s",
                f"({run['engine_seconds']:.3g} s from arrays), model {run['model_mb']:.0f} MB,",
                f"peak {run['peak_mb']:.0f} MB more",
                flush=True,
            )

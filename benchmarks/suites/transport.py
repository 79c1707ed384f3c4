"""Transport against POT."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.ours import ours
from benchmarks.race import Race

Instance = dict[str, Any]


def dotmark(folder: Path, side: int) -> Instance:
    supply, demand = (
        np.loadtxt(folder / f"data{side}_{image}.csv", delimiter=",").ravel()
        for image in (1001, 1002)
    )
    pixels = np.indices((side, side)).reshape(2, -1).T
    return {"supply": supply, "demand": demand, "cost": cdist(pixels, pixels, "sqeuclidean")}


def pot(instance: Instance) -> Callable[[], float]:
    import ot

    masses = instance["supply"], instance["demand"]
    return lambda: ot.emd(*masses, instance["cost"], numItermax=10**9, log=True)[1]["cost"]


def races(seed: int, data: Path | None) -> list[Race]:
    found: list[Race] = []
    if data is None:
        return found
    for side, target in ((32, 1), (64, 5)):
        for folder in sorted((data / "dotmark").iterdir()):
            group, make = f"DOTmark {side}", partial(dotmark, folder, side)
            entrants = partial(ours, "Transport"), {"pot": pot}
            found.append(Race(f"{group}, {folder.name}", make, *entrants, group, target))
    return found

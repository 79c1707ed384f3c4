"""Two sets of points where they lie, joined by the pairs in use."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.pairs.matrix import Distances
from pyomo_auction.plots.style import SECOND, USED, draw_lines
from pyomo_auction.registry import UsedEdges


def draw(cost: Distances, sides: dict[str, int], used: UsedEdges, ax: Any) -> None:
    """Points on a line get a level for each set, and those in space their first two coordinates."""
    sets, dimensions = [cost.rows[:, :2], cost.columns[:, :2]], cost.rows.shape[1]
    if dimensions == 1:
        sets = [np.column_stack([each, np.full(len(each), -k)]) for k, each in enumerate(sets)]
        ax.set_yticks([])
    else:
        ax.set_aspect("equal", "datalim")
    if dimensions > 2:
        ax.set(xlabel=f"coordinate 1 of {dimensions}", ylabel=f"coordinate 2 of {dimensions}")
    draw_lines(np.vstack(sets), used, "0.4", ax)
    size = min(30, 6000 / max(sum(sides.values()), 1))
    for place, role, colour, marker in zip(sets, sides, (USED, SECOND), "os", strict=True):
        ax.scatter(*place.T, size, colour, marker=marker, label=f"{role}s", linewidths=0, zorder=3)
    ax.legend(
        loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=(30 / size) ** 0.5
    )

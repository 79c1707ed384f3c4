"""The edges in use as dots in a matrix, over a heat map of the costs if they are dense."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_auction.plots.style import MOST_NAMES, USED, names_of, plain
from pyomo_auction.registry import UsedEdges

# Cells along a side of the heat map, which is about a figure's pixels.
_MOST_CELLS = 1000


def draw(cost: Any, problem: Any, sides: dict[str, int], used: UsedEdges, ax: Any) -> None:
    (down, rows), (across, columns) = [*sides.items(), *sides.items()][:2]
    if is_dense := isinstance(cost, np.ndarray) and cost.ndim == 2:
        shown = cost[:: 1 + rows // _MOST_CELLS, :: 1 + columns // _MOST_CELLS]
        extent = -0.5, columns - 0.5, rows - 0.5, -0.5
        image = ax.imshow(np.ma.masked_invalid(shown), "Blues", aspect="auto", extent=extent)
        ax.figure.colorbar(image, ax=ax, label="value" if problem.maximize else "cost")
    area = min(40, 10_000 / max(len(used.amount), 1)) * (
        0.3 + used.amount / used.amount.max(initial=0)
    )
    column = used.head - (rows if len(sides) == 2 else 0)
    ax.scatter(column, used.tail, area.clip(0.5), "tab:red" if is_dense else USED, linewidths=0)
    ax.set(xlim=(-0.5, columns - 0.5), ylim=(rows - 0.5, -0.5))
    ax.set(xlabel=across if len(sides) == 2 else "to", ylabel=down if len(sides) == 2 else "from")
    for axis, role, count in ((ax.yaxis, down, rows), (ax.xaxis, across, columns)):
        if role in problem.labels:
            names, ticks = (
                names_of(problem, role, count),
                range(0, count, 1 + 2 * count // MOST_NAMES),
            )
            axis.set_ticks(ticks, [plain(names[k]) for k in ticks], fontsize=7)
    ax.tick_params("x", labelrotation=90 * (across in problem.labels))

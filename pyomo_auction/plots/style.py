"""What all pictures share."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.solution import Solution
from pyomo_auction.registry import UsedEdges

# More names than this overlap in a figure of the default size.
MOST_NAMES = 60
USED, UNUSED, SECOND = "tab:blue", "0.85", "tab:orange"


def headline(solution: Solution) -> str:
    objective = "" if solution.objective is None else f", objective {solution.objective:.8g}"
    return f"{solution.structure}: {solution.status}{objective}"


def plain(name: Any) -> str:
    """Between two dollar signs matplotlib would see mathematics."""
    return str(name).replace("$", r"\$")


def axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plots need matplotlib: install the extra [plot]") from error
    return pyplot.subplots(layout="constrained")[1]


def widths(amount: np.ndarray) -> np.ndarray:
    """Thin where there are many lines, or where all are alike."""
    scale = min(1, 15 / max(len(amount), 1) ** 0.5)
    share = amount / amount.max() if np.ptp(amount if len(amount) else 0) else 0.3 + 0 * amount
    return max(scale, 0.2) * (0.7 + 2.3 * share)


def draw_lines(place: np.ndarray, used: UsedEdges, colour: str, ax: Any) -> None:
    from matplotlib.collections import LineCollection

    segments: Any = np.stack([place[used.tail], place[used.head]], axis=1)
    ax.add_collection(LineCollection(segments, linewidths=widths(used.amount), colors=colour))


def names_of(problem: Any, role: str, count: int) -> Any:
    """The user's labels, or else the indices by which the user knows them."""
    return problem.labels.get(role, range(count))

"""Charts of a solution alone."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpi_backend.solution import Solution
from pyomo_auction.plots.style import MOST_NAMES, USED, axes, headline, plain
from pyomo_auction.registry import family


def prices(solution: Solution, *, ax: Any = None) -> Any:
    """Draw the price of each column, sink, node or good: as bars, or if many, as a sorted curve.

    Parameters
    ----------
    solution : Solution
        It must have `prices`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that hold the picture.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> solution = pa.solve(pa.Assignment([[4, 1], [2, 6]]))
    >>> pa.plots.prices(solution).get_ylabel()
    'column'
    """
    if solution.prices is None:
        raise ValueError(f"a solution with status {solution.status} has no prices")
    is_model = "constraint" in solution.labels
    ax, role = axes(ax), "constraint" if is_model else family(solution.structure).priced
    count = len(solution.prices)
    if count <= MOST_NAMES:
        names = [plain(name) for name in solution.labels.get(role, range(count))]
        ax.barh(range(count), solution.prices, tick_label=names, color=USED)
        ax.invert_yaxis()
        ax.set(xlabel="price", ylabel=role)
    else:
        ax.plot(np.sort(solution.prices)[::-1], color=USED)
        ax.set(xlabel=f"{role}s, highest price first", ylabel="price")
    ax.set_title(headline(solution))
    return ax


def progress(solution: Solution, *, ax: Any = None) -> Any:
    """Draw the bound and the best objective so far against time.

    Parameters
    ----------
    solution : Solution
        Its `stats["history"]` is drawn.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that hold the picture.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> solution = pa.solve(pa.Assignment([[4, 1], [2, 6]]))
    >>> pa.plots.progress(solution).get_xlabel()
    'seconds'
    """
    ax = axes(ax)
    seconds, *standing = np.array(solution.stats["history"], float).T
    for name, values in zip(("incumbent", "bound"), standing, strict=True):
        # Both hold until the solve ends.
        times = np.append(seconds, solution.stats["time"])
        ax.step(times, np.append(values, values[-1]), ".-", where="post", label=name)
    ax.set(xlabel="seconds", ylabel="objective", title=headline(solution))
    ax.legend()
    return ax

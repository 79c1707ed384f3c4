"""Chooses the picture that suits a problem and its size."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from mpi_backend.pairs.matrix import Distances
from mpi_backend.solution import Solution
from pyomo_auction.plots import matrix, network, points
from pyomo_auction.plots.style import axes, headline
from pyomo_auction.registry import UsedEdges, family
from pyomo_auction.solving import AttributeKeywords, as_problem

# Beyond so many edges between two sides, their lines merge into a blot.
_MOST_PAIRS = 2500


def graph(
    problem: Any,
    solution: Solution | None = None,
    *,
    pos: Any = None,
    ax: Any = None,
    **attributes: Unpack[AttributeKeywords],
) -> Any:
    """Draw a problem, with the edges that a solution uses as wide as their flow.

    `Distances` are drawn as points where they lie. A large cost matrix is a heat map, and of a
    large network only the arcs in use are drawn.

    Parameters
    ----------
    problem : problem or networkx.Graph
        For a Pyomo model, pass the graph from `lower`.
    solution : Solution, optional
        A solution of that problem or graph.
    pos : mapping, optional
        The point of each node, as in networkx.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    **attributes
        The names of a graph's attributes, as for `solve`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that hold the picture.

    Examples
    --------
    >>> import pyomo_auction as pa
    >>> problem = pa.Assignment([[4, 1], [2, 6]])
    >>> pa.plots.graph(problem, pa.solve(problem)).get_title()
    'assignment: optimal, objective 3'
    """
    if solution is not None and "variable" in solution.labels:
        raise ValueError("this is the solution of a model; draw that of its graph, from `lower`")
    problem = as_problem(problem, attributes)
    record, cost = family(problem.structure), getattr(problem, "cost", None)
    sides, used = record.display.sides(problem), UsedEdges(*np.zeros((3, 0), int))
    if has_answer := solution is not None and solution.x is not None:
        used = record.display.used_edges(problem, solution)
    is_crowded = pos is None and len(sides) == 2 and problem.edges > _MOST_PAIRS
    has_matrix = has_answer or getattr(cost, "ndim", 0) == 2
    if pos is None and isinstance(cost, Distances):
        points.draw(cost, sides, used, ax := axes(ax))
    elif network.is_small(problem, sides) and not (is_crowded and has_matrix):
        network.draw_whole(problem, sides, used, pos, ax := axes(ax))
    elif has_answer and (pos is not None or (len(sides) == 1 and network.has_few_nodes(used))):
        network.draw_used(problem, sides, used, pos, ax := axes(ax))
    elif has_matrix:
        matrix.draw(cost, problem, sides, used, ax := axes(ax))
    else:
        size = f"{sum(sides.values()):,} nodes and {problem.edges:,} edges"
        raise ValueError(f"{size} are too many to draw; give a solution, to draw the edges in use")
    title = problem.structure if solution is None else headline(solution)
    stated = {name: getattr(problem, name, None) for name in record.variants}
    variants = [name for name, value in stated.items() if value is not None and value is not False]
    ax.set_title(f"{title} ({', '.join(variants)})" if variants else title)
    return ax

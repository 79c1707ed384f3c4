"""Pictures of a solve. They need matplotlib, the extra `[plot]`; each returns its axes."""

from __future__ import annotations

from typing import Any

import networkx as nx
import numpy as np

from mpi_backend.solution import Solution
from pyomo_auction.graphs.convert import to_graph
from pyomo_auction.registry import family
from pyomo_auction.solving import as_problem

__all__ = ["graph", "prices", "progress"]

# Beyond these a layout takes minutes, and the picture is a blot.
_MOST_NODES = 2000
_MOST_EDGES = 50_000
# More names than this overlap in a figure of the default size.
_MOST_NAMES = 60
_USED, _UNUSED = "tab:blue", "0.85"


def graph(
    problem: Any,
    solution: Solution | None = None,
    *,
    pos: Any = None,
    ax: Any = None,
    **attributes: Any,
) -> Any:
    """Draw a problem or a graph, with the edges that `solution` uses as wide as their flow.

    `pos` maps nodes to points, as in networkx. Name the attributes of a graph as for `solve`.
    """
    problem = as_problem(problem, attributes)
    record = family(problem.structure)
    if problem.edges > _MOST_EDGES:
        raise ValueError(
            f"{problem.edges:,} edges are too many to draw; {_MOST_EDGES:,} is the limit"
        )
    if (nodes := record.graph.count_nodes(problem)) > _MOST_NODES:
        raise ValueError(f"{nodes:,} nodes are too many to draw; {_MOST_NODES:,} is the limit")
    drawn = to_graph(problem)
    ax, place = _axes(ax), pos or _layout(drawn)
    used = {}
    if solution is not None and solution.x is not None:
        used = record.display.used_edges(drawn, solution)
    style = {"ax": ax, "node_size": 60, "arrows": record.has_arrows and len(drawn) < 200}
    nx.draw_networkx_edges(drawn, place, edge_color=_UNUSED, **style)
    if used:
        most = max(used.values())
        widths = [0.7 + 2.3 * amount / most for amount in used.values()]
        nx.draw_networkx_edges(drawn, place, list(used), widths, _USED, **style)
    served = {node for edge in used for node in edge}
    colours = [_USED if node in served else "0.6" for node in drawn]
    size = min(60, 4000 / max(1, len(drawn)))
    nx.draw_networkx_nodes(drawn, place, node_size=size, node_color=colours, ax=ax)
    if len(drawn) <= _MOST_NAMES:
        _name_nodes(drawn, place, ax)
    ax.margins(x=0.2)
    ax.set_axis_off()
    title = problem.structure if solution is None else _headline(solution)
    stated = {name: getattr(problem, name, None) for name in record.variants}
    variants = [name for name, value in stated.items() if value is not None and value is not False]
    ax.set_title(f"{title} ({', '.join(variants)})" if variants else title)
    return ax


def prices(solution: Solution, *, ax: Any = None) -> Any:
    """The price of each column, sink, node or good."""
    if solution.prices is None:
        raise ValueError(f"a solution with status {solution.status} has no prices")
    ax, role = _axes(ax), family(solution.structure).priced
    count = len(solution.prices)
    if count <= _MOST_NAMES:
        names = [_plain(name) for name in solution.labels.get(role, range(count))]
        ax.barh(range(count), solution.prices, tick_label=names, color=_USED)
        ax.invert_yaxis()
        ax.set(xlabel="price", ylabel=role)
    else:
        ax.plot(np.sort(solution.prices)[::-1], color=_USED)
        ax.set(xlabel=f"{role}s, highest price first", ylabel="price")
    ax.set_title(_headline(solution))
    return ax


def progress(solution: Solution, *, ax: Any = None) -> Any:
    """The bound and the best objective so far, over time."""
    ax = _axes(ax)
    seconds, *standing = np.array(solution.stats["history"], float).T
    for name, values in zip(("incumbent", "bound"), standing, strict=True):
        # Both hold until the solve ends.
        times = np.append(seconds, solution.stats["time"])
        ax.step(times, np.append(values, values[-1]), ".-", where="post", label=name)
    ax.set(xlabel="seconds", ylabel="objective", title=_headline(solution))
    ax.legend()
    return ax


def _name_nodes(drawn: Any, place: Any, ax: Any) -> None:
    """Outside the two sides of a bipartite graph, and else above each node."""
    for node, side in drawn.nodes(data="bipartite"):
        offset, align = {0: ((-7, 0), "right"), 1: ((7, 0), "left")}.get(side, ((0, 9), "center"))
        where = {"xytext": offset, "textcoords": "offset points", "ha": align, "va": "center"}
        ax.annotate(_plain(_with_limits(node, drawn.nodes[node])), place[node], fontsize=8, **where)


def _with_limits(node: Any, data: dict[str, Any]) -> str:
    least, most = data.get("need", 0), data.get("capacity", data.get("stock", np.inf))
    if data.get("exactly_one"):
        return str(node)
    limits = [f"at least {least:.12g}"] * (least > 0) + [f"up to {most:.12g}"] * (most < np.inf)
    return f"{node} ({', '.join(limits)})" if limits else str(node)


def _layout(drawn: Any) -> Any:
    sides: dict[Any, list[Any]] = {}
    for node, side in drawn.nodes(data="bipartite"):
        sides.setdefault(side, []).append(node)
    if None in sides:
        return nx.spring_layout(nx.Graph(drawn), weight=None, seed=0)
    return {
        node: (side, -(place + 0.5) / len(nodes))
        for side, nodes in sides.items()
        for place, node in enumerate(nodes)
    }


def _headline(solution: Solution) -> str:
    objective = "" if solution.objective is None else f", objective {solution.objective:.8g}"
    return f"{solution.structure}: {solution.status}{objective}"


def _plain(name: Any) -> str:
    """Between two dollar signs matplotlib would see mathematics."""
    return str(name).replace("$", r"\$")


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plots need matplotlib: install the extra [plot]") from error
    return pyplot.subplots(layout="constrained")[1]

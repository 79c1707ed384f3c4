"""A problem as nodes and edges."""

from __future__ import annotations

from typing import Any

import networkx as nx
import numpy as np

from pyomo_auction.graphs.convert import to_graph
from pyomo_auction.graphs.filling import add_sides, distinct
from pyomo_auction.plots.style import (
    MOST_NAMES,
    UNUSED,
    USED,
    draw_lines,
    names_of,
    plain,
    widths,
)
from pyomo_auction.registry import UsedEdges, family

# Beyond these a layout takes minutes, and the picture is a blot.
_MOST_NODES = 2000
_MOST_EDGES = 50_000
# Each arrow is an object of its own, and slow to draw.
_MOST_NODES_WITH_ARROWS = 200
_BEHIND_NAMES = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5}


def is_small(problem: Any, sides: dict[str, int]) -> bool:
    return problem.edges <= _MOST_EDGES and sum(sides.values()) <= _MOST_NODES


def has_few_nodes(used: UsedEdges) -> bool:
    return len(np.union1d(used.tail, used.head)) <= _MOST_NODES


def draw_whole(problem: Any, sides: dict[str, int], used: UsedEdges, pos: Any, ax: Any) -> None:
    drawn = to_graph(problem)
    nodes, place = list(drawn), pos or _layout(drawn)
    arrows = family(problem.structure).has_arrows and len(nodes) < _MOST_NODES_WITH_ARROWS
    style = {"ax": ax, "node_size": 60, "arrows": arrows}
    nx.draw_networkx_edges(drawn, place, edge_color=UNUSED, **style)
    edges = [(nodes[tail], nodes[head]) for tail, head in zip(used.tail, used.head, strict=True)]
    if edges:
        nx.draw_networkx_edges(drawn, place, edges, list(widths(used.amount)), USED, **style)
    served = {node for edge in edges for node in edge}
    colours = [USED if node in served else "0.6" for node in nodes]
    nx.draw_networkx_nodes(
        drawn, place, node_size=_node_size(len(nodes)), node_color=colours, ax=ax
    )
    if len(nodes) <= MOST_NAMES:
        data, points = [drawn.nodes[node] for node in nodes], [place[node] for node in nodes]
        _annotate(_names(problem, sides), data, points, ax)
        ax.margins(x=0.2)
    _finish(ax, is_laid_out=pos is None)


def draw_used(problem: Any, sides: dict[str, int], used: UsedEdges, pos: Any, ax: Any) -> None:
    kept, ends = np.unique(np.append(used.tail, used.head), return_inverse=True)
    tail, head = ends.reshape(2, -1)
    used, names = UsedEdges(tail, head, used.amount), _names(problem, sides)
    if pos is None:
        layout = _layers(nx.DiGraph(zip(tail.tolist(), head.tolist(), strict=True)))
        place = np.array([layout[k] for k in range(len(kept))]).reshape(-1, 2)
    else:
        nodes = _nodes(problem, sides)
        place = np.array([pos[nodes[k]] for k in kept]).reshape(-1, 2)
    draw_lines(place, used, USED, ax)
    ax.scatter(*place.T, _node_size(len(kept)), USED, linewidths=0)
    if len(kept) <= MOST_NAMES:
        _annotate([names[k] for k in kept], [{}] * len(kept), place, ax)
    _finish(ax, is_laid_out=pos is None)


def _finish(ax: Any, *, is_laid_out: bool) -> None:
    if is_laid_out:
        # The full height of a layer, or the stagger of a path would fill the picture.
        ax.update_datalim([(0, -1), (0, 0)])
        ax.autoscale_view()
    ax.set_axis_off()


def _node_size(count: int) -> float:
    return min(60, 4000 / max(1, count))


def _names(problem: Any, sides: dict[str, int]) -> list[Any]:
    return [name for role, count in sides.items() for name in names_of(problem, role, count)]


def _nodes(problem: Any, sides: dict[str, int]) -> list[Any]:
    """As the problem's graph calls them."""
    if len(sides) == 1:
        return distinct(_names(problem, sides))
    roles, sizes = zip(*sides.items(), strict=True)
    first, second = add_sides(problem, nx.Graph(), roles, sizes)
    return first + second


def _annotate(names: list[Any], data: list[dict[str, Any]], points: Any, ax: Any) -> None:
    """Away from the arcs: outside the sides of a bipartite graph, and else above or below."""
    sides = {0: ((-7, 0), "right"), 1: ((7, 0), "left")}
    middle = sum(height for _, height in points) / max(len(points), 1)
    style = {"textcoords": "offset points", "va": "center", "fontsize": 8, "bbox": _BEHIND_NAMES}
    for name, each, point in zip(names, data, points, strict=True):
        outwards = (0, 9 if point[1] >= middle else -10), "center"
        offset, align = sides.get(each.get("bipartite", -1), outwards)
        ax.annotate(plain(_with_limits(name, each)), point, xytext=offset, ha=align, **style)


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
        is_acyclic = nx.is_directed_acyclic_graph(drawn)
        return (
            _layers(drawn) if is_acyclic else nx.spring_layout(nx.Graph(drawn), weight=None, seed=0)
        )
    return {
        node: (side, -(place + 0.5) / len(nodes))
        for side, nodes in sides.items()
        for place, node in enumerate(nodes)
    }


def _layers(drawn: Any) -> dict[Any, tuple[float, float]]:
    """Arcs run from left to right. In each layer, a node stands near those that lead to it."""
    condensed = nx.condensation(drawn)
    place: dict[Any, tuple[float, float]] = {}
    for layer, groups in enumerate(nx.topological_generations(condensed)):
        nodes = [node for group in groups for node in condensed.nodes[group]["members"]]
        heights = {node: [place[p][1] for p in drawn.pred[node] if p in place] for node in nodes}
        nodes.sort(key={node: -np.mean(each or 0) for node, each in heights.items()}.__getitem__)
        for k, node in enumerate(nodes):
            # The stagger keeps an arc that skips a layer clear of the nodes in between.
            place[node] = float(layer), -(k + 0.35 + 0.3 * (layer % 2)) / len(nodes)
    return place

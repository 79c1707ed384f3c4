"""A packing as a networkx graph, and back."""

from __future__ import annotations

from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from mpi_backend.packing.problem import Packing
from pyomo_auction.formats.records import repeats
from pyomo_auction.graphs.attributes import Sides
from pyomo_auction.graphs.filling import add_sides, nodes_at, set_attribute
from pyomo_auction.graphs.naming import Usage

# The limits of bids and of goods with their defaults, which a graph leaves out.
_OF_BIDS = {"lower": 0, "upper": 1}
_OF_GOODS = {"need": 0, "stock": 1}
_NO_LIMIT = {"need": -np.inf, "stock": np.inf, "upper": np.inf}


def graph_class(problem: Packing) -> Any:
    return nx.Graph


def attributes(problem: Packing) -> dict[str, Any]:
    sense = {} if problem.maximize else {"maximize": False}
    return {"integer": bool(np.all(problem.integer)), **sense}


def fill(problem: Packing, graph: Any) -> None:
    bids, goods = add_sides(problem, graph, ("bid", "good"), problem.bundles.shape[::-1])
    set_attribute(graph, bids, "price", problem.price.tolist())
    set_attribute(
        graph, goods, "exactly_one", np.isin(np.arange(len(goods)), problem.exactly_one).tolist()
    )
    of_bids = _OF_BIDS | {"integer": np.all(problem.integer)}
    for nodes, defaults in ((bids, of_bids), (goods, _OF_GOODS)):
        for name, default in defaults.items():
            if np.any((values := getattr(problem, name)) != default):
                set_attribute(graph, nodes, name, np.full(len(nodes), values).tolist())
    entries = problem.bundles.tocoo()
    ends = nodes_at(bids, entries.col), nodes_at(goods, entries.row)
    if (entries.data == 1).all():
        graph.add_edges_from(zip(*ends, strict=True))
    else:
        graph.add_weighted_edges_from(zip(*ends, entries.data.tolist(), strict=True), "quantity")


def read(graph: Any) -> Packing:
    sides = Sides.of(graph)
    bids, goods, integer = sides.first, sides.second, graph.graph.get("integer", True)
    limits = {
        name: nodes.numbers(name, default, allow=_NO_LIMIT.get(name))
        for nodes, defaults in ((bids, _OF_BIDS), (goods, _OF_GOODS))
        for name, default in defaults.items()
    }
    bids.reject(np.greater(limits["lower"], limits["upper"]), "has lower above upper")
    goods.reject(np.greater(limits["need"], limits["stock"]), "needs more than its stock")
    problem = Packing(
        bids.numbers("price"),
        _quantities(sides),
        integer=bids.numbers("integer", bool(integer)) if bids.any_has("integer") else integer,
        exactly_one=np.flatnonzero(goods.flags("exactly_one")),
        maximize=graph.graph.get("maximize", True),
        **limits,
    )
    return problem._labelled(bid=bids.keys, good=goods.keys)


def _quantities(sides: Sides) -> Any:
    """Parallel edges count once, unless there are quantities: then they could also be a sum."""
    edges, ends = sides.edges, (sides.column, sides.row)
    if not edges.any_has("quantity"):
        return sparse.csr_array((np.ones(len(edges), bool), ends), sides.shape[::-1])
    quantity = np.array(edges.numbers("quantity", 1), np.float64)
    edges.reject(quantity < 0, "has a negative quantity")
    edges.reject(repeats(sides.row * sides.shape[1] + sides.column), "repeats a good of its bid")
    return sparse.csr_array((quantity, ends), sides.shape[::-1])


def usage(problem: Packing) -> Usage:
    return Usage(
        graph=("integer",),
        nodes=(("price", "integer", *_OF_BIDS), ("exactly_one", *_OF_GOODS)),
        optional_edge=("quantity",),
        second_side="good",
        uses_nodes_once=True,
    )

"""A set packing as a networkx graph, and back; docs/graphs.md lists the attributes."""

from __future__ import annotations

from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from mpi_backend.packing.problem import Packing
from pyomo_auction.graphs.attributes import Sides, require_sense
from pyomo_auction.graphs.filling import add_sides, nodes_at, set_attribute
from pyomo_auction.graphs.naming import Usage


def graph_class(problem: Packing) -> Any:
    return nx.Graph


def attributes(problem: Packing) -> dict[str, Any]:
    return {"integer": problem.integer}


def count_nodes(problem: Packing) -> int:
    return sum(problem.bundles.shape)


def fill(problem: Packing, graph: Any) -> None:
    bids, goods = add_sides(problem, graph, ("bid", "good"), problem.bundles.shape[::-1])
    set_attribute(graph, bids, "price", problem.price.tolist())
    set_attribute(
        graph, goods, "exactly_one", np.isin(np.arange(len(goods)), problem.exactly_one).tolist()
    )
    good, bid = problem.bundles.tocoo().coords
    graph.add_edges_from(zip(nodes_at(bids, bid), nodes_at(goods, good), strict=True))


def read(graph: Any) -> Packing:
    require_sense(graph, "packing", maximised=True)
    sides = Sides.of(graph)
    incidence = np.ones(len(sides.edges), bool), (sides.column, sides.row)
    problem = Packing(
        sides.first.numbers("price"),
        sparse.csr_array(incidence, sides.shape[::-1]),
        integer=graph.graph.get("integer", True),
        exactly_one=np.flatnonzero(sides.second.flags("exactly_one")),
    )
    return problem._labelled(bid=sides.first.keys, good=sides.second.keys)


def usage(problem: Packing) -> Usage:
    return Usage(
        graph=("integer",),
        nodes=(("price",), ("exactly_one",)),
        second_side="good",
        uses_nodes_once=True,
    )

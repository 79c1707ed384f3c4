"""networkx's function for a cheapest matching of a bipartite graph."""

from __future__ import annotations

from typing import Any

import networkx as nx
from scipy import sparse

from mpi_backend.assignment.problem import Assignment
from pyomo_auction.nx_backend.arrays import solve


def minimum_weight_full_matching(G: Any, top_nodes: Any = None, weight: Any = "weight") -> Any:
    left, right = map(list, nx.bipartite.sets(G, top_nodes))
    if not left:
        raise nx.NetworkXError("there are no top nodes")
    row, column = ({node: k for k, node in enumerate(side)} for side in (left, right))
    # Of parallel edges the last counts, as in networkx.
    edges = (edge for edge in G.edges(left, data=True) if edge[1] in column)
    cost = {(row[u], column[v]): data.get(weight, 1) for u, v, data in edges}
    entries = list(cost.values()), ([i for i, _ in cost], [j for _, j in cost])
    x = solve(Assignment(sparse.coo_array(entries, (len(left), len(right))))).x
    if x is None:
        raise ValueError("cost matrix is infeasible")
    pairs = {left[i]: right[j] for i, j in enumerate(x.tolist()) if j >= 0}
    return pairs | {v: u for u, v in pairs.items()}

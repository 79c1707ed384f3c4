"""Walks over the graph of a plan's pairs, which is a forest or nearly one."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from mpi_backend.transport import tuning


def hang_from_root(tail: np.ndarray, head: np.ndarray, root: int) -> tuple[np.ndarray, np.ndarray]:
    """Each node's parent, and the nodes below the root with parents first."""
    tops = _tops(tail, head, root)
    joined = _graph(np.append(tail, tops), np.append(head, np.full(len(tops), root)), root + 1)
    order, parent = _csgraph().breadth_first_order(joined, root, directed=False)
    parent[root] = root
    return parent, order[1:].astype(np.int64)


def local_order(tail: np.ndarray, head: np.ndarray, nodes: int) -> np.ndarray:
    """The nodes in an order that keeps paths and subtrees together in memory, if that pays."""
    # SciPy's search takes time in the squares of the degrees.
    squares = np.square(np.bincount(np.append(tail, head))).sum()
    if nodes < tuning.MANY_NODES or squares > tuning.MAX_SQUARED_DEGREE * nodes:
        return np.arange(nodes)
    tops = _tops(tail, head, nodes)
    joined = _graph(np.append(tail, tops[:-1]), np.append(head, tops[1:]), nodes)
    return _csgraph().depth_first_order(joined, 0, directed=False, return_predecessors=False)


def _tops(tail: np.ndarray, head: np.ndarray, nodes: int) -> np.ndarray:
    """One node of each component."""
    component = _csgraph().connected_components(_graph(tail, head, nodes), directed=False)[1]
    return np.unique(component, return_index=True)[1]


def _graph(tail: np.ndarray, head: np.ndarray, nodes: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(tail)), (tail, head)), (nodes, nodes))


def _csgraph() -> Any:
    """Importing it takes longer than a small solve."""
    from scipy.sparse import csgraph

    return csgraph

"""The connected components of a bipartite graph, by union-find with path halving.

SciPy's would need a copy of the edges, and takes longer to import than a small problem to solve.
"""

from __future__ import annotations

import numpy as np

from mpi_backend.jit import helper, int64, kernel


def label_components(
    start: np.ndarray, item: np.ndarray, items: int, most: int = 2**31
) -> tuple[int, np.ndarray]:
    """List k holds `item[start[k]:start[k + 1]]`. The count, and labels for items and then lists.

    Components are numbered in the order of their first items. Only the first `most` items of each
    list count.
    """
    label = np.arange(items + len(start) - 1)
    return _label(start.astype(np.int64), item.astype(np.uint32), items, most, label), label


@kernel
def _label(start: np.ndarray, item: np.ndarray, items: int, most: int, parent: np.ndarray) -> int:
    for k in range(len(start) - 1):
        root = items + k
        for at in range(start[k], min(start[k + 1], start[k] + most)):
            other = find_root(parent, int64(item[at]))
            # No parent comes after its child, so one pass in order can label them all.
            parent[max(root, other)] = min(root, other)
            root = min(root, other)
    count = 0
    for node in range(len(parent)):
        if parent[node] == node:
            parent[node], count = count, count + 1
        else:
            parent[node] = parent[parent[node]]
    return count


@helper
def find_root(parent: np.ndarray, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node

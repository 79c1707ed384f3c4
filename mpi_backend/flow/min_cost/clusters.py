"""The potentials of a basis tree, in which a large subtree can be shifted in about sqrt(n) steps.

The tree is cut into connected clusters, and a node's potential is its own part plus its cluster's
offset. A shift splits one cluster, and changes the offsets of those below. Pricing pays for that
with two more reads for each node, so a tree has no clusters until its shifts prove large.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.flow import tuning
from mpi_backend.flow.tuning import CLUSTER_WORK
from mpi_backend.jit import helper, int64, uint32
from mpi_backend.structures.spanning_tree import SpanningTree, shift_potentials


class Clusters(NamedTuple):
    # By node. The root is in cluster 0.
    of: np.ndarray
    # By cluster, with room for those that splits will add.
    offset: np.ndarray
    parent: np.ndarray
    # Twice the number of clusters when it was last visited, plus 1 if it was shifted then.
    mark: np.ndarray
    # How many there are, as the only entry.
    used: np.ndarray
    # The nodes of a subtree that is too large to be shifted one by one.
    large: int

    @staticmethod
    def none(nodes: int) -> Clusters:
        zero = np.zeros(1, np.uint32)
        return Clusters(zero, np.zeros(1, np.int64), zero, zero, np.zeros(1, np.int64), nodes)

    @staticmethod
    def one(nodes: int) -> Clusters:
        """A single cluster, for `cut_tree` to divide."""
        size = math.ceil(tuning.CLUSTER_NODES * math.sqrt(nodes))
        # `cut_tree` makes at most three for each `size` nodes.
        room = 3 * nodes // size + 1 + math.ceil(tuning.CLUSTER_SPLITS * math.sqrt(nodes))
        by_cluster = np.zeros(room, np.int64), np.zeros(room, np.uint32), np.zeros(room, np.uint32)
        return Clusters(np.zeros(nodes, np.uint32), *by_cluster, np.ones(1, np.int64), size)

    def dissolve(self, potential: np.ndarray) -> None:
        if self.used[0]:
            potential += self.offset.take(self.of)


@helper
def cut_tree(tree: SpanningTree, clusters: Clusters) -> None:
    """A cluster begins wherever the sizes of large subtrees pass a multiple of `large`."""
    root, size = len(tree.parent) - 1, uint32(clusters.large)
    node = tree.next[root]
    while node != root:
        above = tree.parent[node]
        cluster = clusters.of[above]
        if tree.size[node] >= size and tree.size[node] // size < tree.size[above] // size:
            clusters.parent[clusters.used[0]], cluster = cluster, uint32(clusters.used[0])
            clusters.used[0] += 1
        clusters.of[node], node = cluster, tree.next[node]


@helper
def offset_of(clusters: Clusters, node: int) -> int:
    return clusters.offset[clusters.of[node]]


@helper
def split_cluster(tree: SpanningTree, clusters: Clusters, top: int) -> int:
    """Before a large subtree moves, let a new cluster begin at its top; returns the work."""
    if tree.size[top] < clusters.large:
        return 0
    old, new, work = clusters.of[top], clusters.used[0], 0
    clusters.offset[new], clusters.used[0] = clusters.offset[old], new + 1
    node, end = top, tree.next[tree.last[top]]
    while node != end:
        if clusters.of[node] == old:
            clusters.of[node] = new
        else:
            clusters.parent[clusters.of[node]], node = new, tree.last[node]
        node, work = tree.next[node], work + 1
    return work


@helper
def shift_subtree(
    tree: SpanningTree,
    clusters: Clusters,
    potential: np.ndarray,
    old_top: int,
    top: int,
    change: int,
) -> int:
    """Add to the potentials of a subtree that has moved; returns the work."""
    if not clusters.used[0]:
        return shift_potentials(tree, potential, top, change)
    node, outside = old_top, tree.parent[top]
    if tree.size[top] < clusters.large:
        # It joins its parent's cluster. One that this leaves empty has no children, and is idle.
        node, change = top, change - offset_of(clusters, outside)
        for _ in range(tree.size[top]):
            potential[node] += change + offset_of(clusters, node)
            clusters.of[node], node = clusters.of[outside], tree.next[node]
        return int64(tree.size[top])
    while node != outside:
        # The last of a cluster's nodes on this path is now its highest.
        clusters.parent[clusters.of[node]] = clusters.of[tree.parent[node]]
        node = tree.parent[node]
    _shift_clusters(clusters, clusters.of[top], change)
    return CLUSTER_WORK * clusters.used[0]


@helper
def _shift_clusters(clusters: Clusters, top: int, change: int) -> None:
    mark, now = clusters.mark, 2 * clusters.used[0]
    mark[0], mark[top] = now, now + 1
    for each in range(clusters.used[0]):
        known = below = uint32(each)
        while mark[known] < now:
            known = clusters.parent[known]
        while below != known:
            mark[below], below = mark[known], clusters.parent[below]
        clusters.offset[each] += change * (int64(mark[known]) - now)

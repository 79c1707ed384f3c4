"""A rooted spanning tree in which a subtree can be re-rooted and moved, as a simplex pivot needs.

The preorder is kept as a circular list, the thread, with each subtree's size and last node. A move
then takes time in the length of the paths that it changes, and not in the size of the subtree.

Barr, Glover and Klingman, "Enhancements of spanning tree labelling procedures for network
optimization", 1979.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper, int64, kernel, uint32

# Potentials stay this near the root's, whose own may drift as far, so all fit int64.
_MAX_DRIFT = 2**59


class SpanningTree(NamedTuple):
    """The root is the last node, and its own parent."""

    parent: np.ndarray
    # The arc from the parent, in the caller's numbering.
    arc_in: np.ndarray
    next: np.ndarray
    previous: np.ndarray
    size: np.ndarray
    last: np.ndarray


def spanning_tree(parent: np.ndarray, arc_in: np.ndarray, order: np.ndarray) -> SpanningTree:
    links = np.empty((4, len(parent)), np.uint32)
    tree = SpanningTree(parent.astype(np.uint32), arc_in, *links)
    thread_tree(tree, order)
    return tree


@kernel
def thread_tree(tree: SpanningTree, order: np.ndarray) -> None:
    """Fill in all but the parents. `order` has the nodes below the root, parents first."""
    for each in range(len(tree.parent)):
        tree.next[each] = tree.previous[each] = tree.last[each] = each
        tree.size[each] = 1
    for place in range(len(order)):
        node = uint32(order[place])
        _link(tree, node, tree.next[tree.parent[node]])
        _link(tree, tree.parent[node], node)
    for place in range(len(order) - 1, -1, -1):
        node = uint32(order[place])
        parent = tree.parent[node]
        tree.size[parent] += tree.size[node]
        # Each child went before its elder siblings, so the eldest, which is last here, ends them.
        tree.last[parent] = tree.last[node]


@helper
def _link(tree: SpanningTree, before: int, after: int) -> None:
    tree.next[before], tree.previous[after] = after, before


@helper
def move_subtree(
    tree: SpanningTree,
    top: int,
    new_top: int,
    parent: int,
    arc: int,
    apex: int,
    reverse: np.ndarray,
) -> None:
    """Re-root the subtree of `top` at `new_top`, and hang it from `parent` by `arc`.

    `apex` is above both the old place and the new, and `reverse` gives each arc's reverse arc.
    """
    size, end, before = int64(tree.size[top]), tree.last[top], tree.previous[top]
    _link(tree, before, tree.next[end])
    _update_ancestors(tree, tree.parent[top], apex, -size, end, before)
    end = _reroot(tree, top, new_top, parent, arc, reverse)
    _link(tree, end, tree.next[parent])
    _link(tree, parent, new_top)
    _update_ancestors(tree, parent, apex, size, parent, end)


@helper
def _update_ancestors(
    tree: SpanningTree, first: int, apex: int, growth: int, old_last: int, new_last: int
) -> None:
    node = first
    while node != apex:
        tree.size[node] = int64(tree.size[node]) + growth
        node = tree.parent[node]
    node = first
    while tree.last[node] == old_last:
        tree.last[node] = new_last
        node = tree.parent[node]


@helper
def _reroot(
    tree: SpanningTree, top: int, new_top: int, parent: int, arc: int, reverse: np.ndarray
) -> int:
    """Reverse the path from `new_top` up to `top`; returns the subtree's new last node."""
    total, node, end = tree.size[top], new_top, tree.last[new_top]
    # What has been moved so far: its size, and where it was in the thread.
    moved, before, last, after = uint32(0), end, end, tree.next[end]
    while True:
        above, arc_in = tree.parent[node], tree.arc_in[node]
        previous, size = tree.previous[node], tree.size[node]
        if node != new_top:
            _link(tree, end, node)
            end = before
            if tree.last[node] != last:
                _link(tree, end, after)
                end = last = tree.last[node]
                after = tree.next[last]
        tree.parent[node], tree.arc_in[node], tree.size[node] = parent, arc, total - moved
        if node == top:
            break
        parent, arc = node, int64(reverse[arc_in])
        node, moved, before = above, size, previous
    tree.last[node] = end
    while node != new_top:
        node = tree.parent[node]
        tree.last[node] = end
    return end


@helper
def shift_potentials(tree: SpanningTree, potential: np.ndarray, top: int, change: float) -> int:
    """Shift a subtree, or all other nodes the other way if they are fewer; returns how many."""
    nodes, count, first, last = len(potential), int64(tree.size[top]), top, tree.last[top]
    if 2 * count > nodes and abs(potential[nodes - 1] - change) < _MAX_DRIFT:
        count, change, first, last = nodes - count, -change, tree.next[last], tree.previous[top]
    # From both ends, so that two waits for memory overlap.
    for _ in range(count // 2):
        potential[first] += change
        potential[last] += change
        first, last = tree.next[first], tree.previous[last]
    potential[first] += change * (count % 2)
    return count

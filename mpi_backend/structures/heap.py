"""Addressable four-way min-heaps of (key, item), one or many in the same arrays.

Items are numbered from 0, and each is in at most one heap. Every operation names its heap by
`which`, which is 0 where there is only one, and takes O(log size) time. For a max-heap, negate the
keys. Four children to a slot halve the depth, and their keys lie together in memory.

Johnson, "Priority queues with update and finding minimum spanning trees", 1975.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mpi_backend.jit import helper, int64, kernel, uint32

ABSENT = -1


class Heap(NamedTuple):
    # By slot. Heap `which` has the `size[which]` slots from `start[which]` on.
    key: np.ndarray
    item: np.ndarray
    start: np.ndarray
    size: np.ndarray
    # By item: its slot, counted from the start of its heap, or `ABSENT`.
    slot: np.ndarray


def empty_heap(capacity: int | np.ndarray, key_type: Any = np.float64) -> Heap:
    """One heap, or one for each entry of `capacity`, for the items below the total capacity."""
    sizes = np.array(capacity, np.int64, ndmin=1)
    items, start = int(sizes.sum()), np.cumsum(sizes) - sizes
    key, item = np.zeros(items, key_type), np.zeros(items, np.int32)
    return Heap(key, item, start, np.zeros_like(sizes), np.full(items, ABSENT, np.int32))


@helper
def min_item(heap: Heap, which: int) -> int:
    return uint32(heap.item[uint32(heap.start[which])])


@helper
def min_key(heap: Heap, which: int) -> Any:
    return heap.key[uint32(heap.start[which])]


@helper
def insert(heap: Heap, which: int, item: int, key: Any) -> None:
    """Add an item. It never reads `slot`, so `size[which] = 0` clears a heap for it and `pop`."""
    heap.size[which] += 1
    _sift_up(heap, heap.start[which], heap.size[which] - 1, item, key)


@helper
def decrease_key(heap: Heap, which: int, item: int, key: Any) -> None:
    """Lower an item's key, or add the item if it is absent."""
    slot = int64(heap.slot[item])
    if slot == ABSENT:
        slot = heap.size[which]
        heap.size[which] += 1
    _sift_up(heap, heap.start[which], slot, item, key)


@helper
def change_key(heap: Heap, which: int, item: int, key: Any) -> None:
    """Raise or lower an item's key, or add the item if it is absent."""
    slot = int64(heap.slot[item])
    if slot == ABSENT:
        slot = heap.size[which]
        heap.size[which] += 1
    start = heap.start[which]
    _sift_up(heap, start, _sift_down(heap, start, heap.size[which], slot, key), item, key)


@helper
def pop(heap: Heap, which: int) -> int:
    """Remove the item with the least key, and return it."""
    item, start, size = min_item(heap, which), heap.start[which], heap.size[which] - 1
    last, key = heap.item[uint32(start + size)], heap.key[uint32(start + size)]
    _put(heap, start, _sift_down(heap, start, size, int64(0), key), last, key)
    heap.size[which], heap.slot[item] = size, ABSENT
    return item


@kernel
def remove(heap: Heap, which: int, item: int) -> None:
    heap.size[which] -= 1
    end = uint32(heap.start[which] + heap.size[which])
    if heap.item[end] != item:
        heap.slot[heap.item[end]] = heap.slot[item]
        change_key(heap, which, heap.item[end], heap.key[end])
    heap.slot[item] = ABSENT


@helper
def _put(heap: Heap, start: int, slot: int, item: int, key: Any) -> None:
    place = uint32(start + slot)
    heap.item[place], heap.key[place], heap.slot[uint32(item)] = item, key, slot


@helper
def _sift_up(heap: Heap, start: int, slot: int, item: int, key: Any) -> None:
    """Put an item in the vacant `slot` or above it."""
    while slot:
        parent = (slot - 1) >> 2
        above = uint32(start + parent)
        if not key < heap.key[above]:
            break
        _put(heap, start, slot, heap.item[above], heap.key[above])
        slot = parent
    _put(heap, start, slot, item, key)


@helper
def _sift_down(heap: Heap, start: int, size: int, slot: int, key: Any) -> int:
    """Move the vacant `slot` down past all smaller keys, and return where it ends."""
    while 4 * slot + 1 < size:
        child = 4 * slot + 1
        least = heap.key[uint32(start + child)]
        for other in range(child + 1, min(child + 4, size)):
            rival = heap.key[uint32(start + other)]
            child, least = other if rival < least else child, rival if rival < least else least
        if not least < key:
            break
        _put(heap, start, slot, heap.item[uint32(start + child)], least)
        slot = child
    return slot

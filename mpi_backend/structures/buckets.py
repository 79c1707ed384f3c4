"""Nodes in doubly linked lists, one list for each bucket."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper

NONE = -1


class Buckets(NamedTuple):
    first: np.ndarray
    next: np.ndarray
    previous: np.ndarray


def empty_buckets(count: int, nodes: int) -> Buckets:
    following, previous = np.empty((2, nodes), np.int32)
    return Buckets(np.full(count, NONE, np.int32), following, previous)


@helper
def link(buckets: Buckets, node: int, bucket: int) -> None:
    following = buckets.first[bucket]
    buckets.next[node], buckets.previous[node], buckets.first[bucket] = following, NONE, node
    if following != NONE:
        buckets.previous[following] = node


@helper
def unlink(buckets: Buckets, node: int, bucket: int) -> None:
    before, after = buckets.previous[node], buckets.next[node]
    if before == NONE:
        buckets.first[bucket] = after
    else:
        buckets.next[before] = after
    if after != NONE:
        buckets.previous[after] = before

"""The residual arcs that leave each node."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.generalized.form import Form
from mpi_backend.jit import kernel, uint32


class Incidence(NamedTuple):
    """Node i has the slots from `start[i]` to `start[i + 1]`. Fixed arcs have none."""

    start: np.ndarray
    # By slot: the residual arc, 2a from the tail of arc a or 2a + 1 from its head, and its far end.
    arc: np.ndarray
    target: np.ndarray
    # By residual arc.
    slot: np.ndarray


def incidence(form: Form) -> Incidence:
    movable, nodes = form.lower < form.upper, len(form.supply)
    degree = sum(np.bincount(end[movable], minlength=nodes) for end in (form.tail, form.head))
    start = np.append(0, np.cumsum(degree))
    arc, target = np.empty((2, start[-1]), np.int32)
    lists = Incidence(start, arc, target, np.empty(2 * len(movable), np.int32))
    _fill_slots(form.tail, form.head, movable, lists, start.copy())
    return lists


@kernel
def _fill_slots(
    tail: np.ndarray, head: np.ndarray, movable: np.ndarray, lists: Incidence, free: np.ndarray
) -> None:
    for arc in range(len(lists.slot)):
        a = arc >> 1
        if movable[a]:
            origin, target = (head[a], tail[a]) if arc & 1 else (tail[a], head[a])
            slot = uint32(free[origin])
            lists.arc[slot], lists.target[slot], lists.slot[arc] = arc, target, slot
            free[origin] += 1

"""The residual arcs that leave each node, and the balance of a flow there."""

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


def balance(form: Form, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each node's excess, and its throughput: the sum of the sizes of the terms of its row."""
    excess, throughput = form.supply.copy(), np.abs(form.supply)
    _add_flows(form.tail, form.head, form.gain, x, excess, throughput)
    excess[-1] = throughput[-1] = 0
    return excess, throughput


@kernel
def _add_flows(
    tail: np.ndarray,
    head: np.ndarray,
    gain: np.ndarray,
    x: np.ndarray,
    excess: np.ndarray,
    throughput: np.ndarray,
) -> None:
    for a in range(len(tail)):
        if x[a]:
            excess[tail[a]] -= x[a]
            excess[head[a]] += gain[a] * x[a]
            throughput[tail[a]] += abs(x[a])
            throughput[head[a]] += gain[a] * abs(x[a])

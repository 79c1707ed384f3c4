"""Solves A W A' p = b, where A is a network's matrix and W holds a weight for each arc.

This is a weighted Laplacian with gains. SciPy factors a small one. A large one goes to conjugate
gradients, preconditioned by its diagonal while that is enough, and then by an approximate Cholesky
factor. That does not fill in, whatever the graph, and it is exact on chains.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mpi_backend.generalized import tuning
from mpi_backend.generalized.elimination import Edges, Factor, factorise, substitute
from mpi_backend.generalized.form import Form
from mpi_backend.generalized.tuning import REGULARISATION
from mpi_backend.jit import kernel, uint32
from mpi_backend.monitor import Monitor


class _Iterate(NamedTuple):
    solution: np.ndarray
    residual: np.ndarray
    direction: np.ndarray
    scratch: np.ndarray


class SmallLaplacian:
    def __init__(self, form: Form) -> None:
        self.form = form
        tail, head, nodes = form.tail.astype(np.int64), form.head, form.ground
        head = np.where(tail == head, nodes, head)
        at_tail = np.where(form.tail == form.head, 1 - form.gain, 1.0)
        rows, columns = np.r_[tail, head, tail, head], np.r_[tail, head, head, tail]
        kept = (rows < nodes) & (columns < nodes)
        cross = -at_tail * form.gain
        products = np.r_[at_tail**2, form.gain**2, cross, cross][kept]
        keys = np.append((columns * nodes + rows)[kept], np.arange(nodes) * (nodes + 1))
        keys, place = np.unique(keys, return_inverse=True)
        arcs = np.tile(np.arange(len(tail)), 4)[kept]
        shape = len(keys), len(tail)
        self.entries = sparse.csr_array((products, (place[: len(arcs)], arcs)), shape)
        self.diagonal = place[len(arcs) :]
        self.matrix = sparse.csc_array((np.ones(len(keys)), np.divmod(keys, nodes)), (nodes, nodes))

    def set_weights(self, weight: np.ndarray) -> None:
        from scipy.sparse.linalg import splu

        self.matrix.data = data = self.entries @ weight
        diagonal = data[self.diagonal]
        data[self.diagonal] = np.where(diagonal > 0, diagonal * (1 + REGULARISATION), np.inf)
        try:
            self.factor = splu(self.matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise FloatingPointError(error) from None

    def solve(
        self, rhs: np.ndarray, tolerance: float, guess: np.ndarray | None = None
    ) -> np.ndarray:
        return np.append(self.factor.solve(rhs[:-1]), 0.0)


class LargeLaplacian:
    def __init__(self, form: Form, monitor: Monitor) -> None:
        self.form, self.monitor = form, monitor
        nodes = form.ground
        inner = (form.tail != form.head) & (form.tail < nodes) & (form.head < nodes)
        tail, head = form.tail[inner], form.head[inner]
        degree = np.bincount(tail, minlength=nodes) + np.bincount(head, minlength=nodes)
        # Nodes are renumbered in the order of their elimination: by degree, and then at random.
        self.order = np.argsort(degree + np.random.default_rng(0).random(nodes))
        self.place = np.full(nodes + 1, nodes, np.int32)
        self.place[self.order] = np.arange(nodes)
        at_tail, at_head = np.zeros((2, len(tail)))
        self.edges = Edges(self.place[tail], self.place[head], at_tail, at_head, np.zeros(nodes))
        self.factor = Factor.diagonal(nodes)
        self.eliminates = len(tail) <= tuning.SPARSE_DEGREE * nodes

    def set_weights(self, weight: np.ndarray) -> None:
        _load(self.form, weight, self.place, self.edges, self.factor.inverse_pivot)
        if self.eliminates:
            self.factor = factorise(self.edges, self.factor, self.monitor)

    def solve(
        self, rhs: np.ndarray, tolerance: float, guess: np.ndarray | None = None
    ) -> np.ndarray:
        """To a share `tolerance` of the right-hand side, in the preconditioner's norm."""
        nodes = len(self.order)
        start = np.zeros(nodes) if guess is None else guess[self.order]
        iterate = _Iterate(start, rhs[self.order], np.zeros(nodes), np.zeros(nodes))
        goal = tolerance**2 * substitute(self.factor, iterate.residual, iterate.scratch)
        if guess is not None:
            _multiply(self.edges, start, iterate.scratch)
            iterate.residual[:] -= iterate.scratch
        most = tuning.MOST_CG_STEPS if self.eliminates else tuning.MOST_DIAGONAL_STEPS
        chunk = min(most, 1 + tuning.ENTRIES_PER_CALL // (1 + nodes + len(self.edges.tail)))
        energy = math.inf
        for _ in range(0, most, chunk):
            self.monitor.check()
            energy, steps = _descend(self.edges, self.factor, iterate, energy, goal, chunk)
            if steps < chunk:
                break
        else:
            if not self.eliminates:
                self.eliminates = True
                self.factor = factorise(self.edges, self.factor, self.monitor)
                return self.solve(rhs, tolerance, np.append(start, 0.0)[self.place])
        return np.append(start, 0.0)[self.place]


Laplacian = SmallLaplacian | LargeLaplacian


def laplacian_of(form: Form, monitor: Monitor) -> Laplacian:
    small = form.ground <= tuning.SMALL_NODES and len(form.tail) <= tuning.SMALL_ARCS
    return SmallLaplacian(form) if small else LargeLaplacian(form, monitor)


@kernel
def _load(
    form: Form, weight: np.ndarray, place: np.ndarray, edges: Edges, inverse: np.ndarray
) -> None:
    """Fill `edges` from the weights, and `inverse` with the reciprocals of the diagonal."""
    nodes, e = len(inverse), 0
    for v in range(nodes):
        edges.grounding[v] = inverse[v] = 0.0
    for k in range(len(weight)):
        u, v, gain = (
            uint32(place[uint32(form.tail[k])]),
            uint32(place[uint32(form.head[k])]),
            form.gain[k],
        )
        if u < nodes and v < nodes and u != v:
            root = math.sqrt(weight[k])
            edges.at_tail[e], edges.at_head[e] = root, root * gain
            inverse[u] += weight[k]
            inverse[v] += weight[k] * gain * gain
            e += 1
        elif u < nodes:
            edges.grounding[u] += weight[k] * ((1 - gain) ** 2 if u == v else 1.0)
        elif v < nodes:
            edges.grounding[v] += weight[k] * gain * gain
    for v in range(nodes):
        diagonal = inverse[v] + edges.grounding[v]
        edges.grounding[v] += REGULARISATION * diagonal
        inverse[v] = 1 / diagonal if diagonal > 0 else 0.0


@kernel
def _multiply(edges: Edges, vector: np.ndarray, product: np.ndarray) -> float:
    """Edge by edge, which loses no small weight beside a large one. Returns vector @ product."""
    energy = 0.0
    for v in range(len(vector)):
        product[v] = edges.grounding[v] * vector[v]
        energy += product[v] * vector[v]
    for e in range(len(edges.tail)):
        u, v = uint32(edges.tail[e]), uint32(edges.head[e])
        at_tail, at_head = edges.at_tail[e], edges.at_head[e]
        difference = at_tail * vector[u] - at_head * vector[v]
        product[u] += at_tail * difference
        product[v] -= at_head * difference
        energy += difference * difference
    return energy


@kernel
def _descend(
    edges: Edges, factor: Factor, iterate: _Iterate, before: float, goal: float, most: int
) -> tuple[float, int]:
    """Steps of conjugate gradients. `before` is the residual's energy at the last one."""
    solution, residual, direction, scratch = iterate
    for step in range(most):
        energy = substitute(factor, residual, scratch)
        if not energy > goal:
            return energy, step
        for v in range(len(solution)):
            direction[v] = scratch[v] + energy / before * direction[v]
        length, before = energy / _multiply(edges, direction, scratch), energy
        for v in range(len(solution)):
            solution[v] += length * direction[v]
            residual[v] -= length * scratch[v]
    return before, most

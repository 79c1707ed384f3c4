"""Dropping rows that the others imply, such as a total over rows or a budget that cannot bind.

The rows that keep a program from being a network are set apart. One of them is implied if it is a
combination of the other rows, plus a remainder that the bounds keep small enough.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_auction.detection.network import Network, find_network
from pyomo_auction.presolve.check import POSTSOLVE_ROUNDING
from pyomo_auction.presolve.program import Program, interval_product
from pyomo_auction.presolve.rows import drop_rows

# Potentials take a number for each node and each suspect: this many for each entry of the matrix.
_MOST_WORK_PER_ENTRY = 16


def drop_implied_rows(program: Program) -> Program:
    """Drop the first set of suspects that is implied in full, or else the most of any set."""
    best = np.zeros(len(program.rows), bool)
    for suspect in suspects(program):
        implied = suspect.copy()
        implied[suspect] = _are_implied(program.with_rows(suspect), program.with_rows(~suspect))
        if implied[suspect].all():
            return drop_rows(program, implied)
        best = max(best, implied, key=np.count_nonzero)
    return drop_rows(program, best)


def suspects(program: Program) -> Iterator[np.ndarray]:
    """Sets of rows without which the rest may be a network, by several guesses."""
    uneven, size, late = ~program.is_unit, program.row_size, np.arange(len(program.rows))
    crowded = program.column_size[program.matrix.indices] > 2
    share = program.per_row(np.add, 1.0 * crowded, 0.0) / size
    guesses = [uneven]
    # Such a row crowds all its variables, and is long, or is written after or before the rest.
    for keys in ((late, size, share), (late,), (-late,)) if crowded.any() else ():
        order = np.lexsort((*keys, uneven))
        by_column = program.matrix[order].tocsc()
        place = np.arange(by_column.nnz) - np.repeat(by_column.indptr[:-1], program.column_size)
        third = np.isin(late, order[by_column.indices[place >= 2]])
        guesses += [third | uneven, third]
    for guess in {each.tobytes(): each for each in guesses}.values():
        if guess.any() and not guess.all():
            yield guess


def _are_implied(extra: Program, kept: Program) -> np.ndarray:
    bounds, holds = _implied_bounds(kept), np.zeros((2, len(extra.rows)), bool)
    for multipliers in _combinations(extra, kept):
        kept.checkpoint()
        rest = extra.matrix - multipliers @ kept.matrix
        noise = POSTSOLVE_ROUNDING * np.repeat(extra.magnitudes[0], np.diff(rest.indptr))
        rest.data[np.abs(rest.data) <= noise] = 0.0
        least, most = interval_product(multipliers, kept.row_limits) + interval_product(
            rest, bounds
        )
        error = extra.row_error + abs(multipliers) @ kept.row_error.max(axis=0)
        holds |= [least >= extra.row_lower - error[0], most <= extra.row_upper + error[1]]
        if holds.all():
            break
    return holds[0] & holds[1]


def _implied_bounds(program: Program) -> np.ndarray:
    """The bounds of the variables, tightened by each row on its own."""
    data, column = program.matrix.data, program.matrix.indices
    least, most = program.activity
    lower, upper = program.lower.copy(), program.upper.copy()
    for slack, way in ((program.row_upper - least, data), (most - program.row_lower, -data)):
        step = program.spread(slack) / way
        up, down = np.isfinite(step) & (way > 0), np.isfinite(step) & (way < 0)
        np.minimum.at(upper, column[up], program.lower[column[up]] + step[up])
        np.maximum.at(lower, column[down], program.upper[column[down]] + step[down])
    return np.array([lower, upper])


def _combinations(extra: Program, kept: Program) -> Iterator[Any]:
    """Multipliers of the kept rows, for each extra row. Any will do, as they are checked."""
    shape = len(extra.rows), len(kept.rows)
    yield sparse.csr_array(shape)
    work = _MOST_WORK_PER_ENTRY * (extra.matrix.nnz + kept.matrix.nnz)
    if (network := find_network(kept)) is None:
        return
    # The rows of one side share no variable, and each can pay for its most expensive one.
    entries = extra.matrix.tocoo()
    for end in (network.tail, network.head):
        node = end[entries.col]
        inner = node < network.root
        cell, which = np.unique(
            entries.row[inner] * np.int64(shape[1]) + node[inner], return_inverse=True
        )
        row, node = np.divmod(cell, shape[1])
        if kept.row_size[node].sum() > work:
            continue
        for extreme, start in ((np.maximum, -np.inf), (np.minimum, np.inf)):
            rate = np.full(len(cell), start)
            extreme.at(rate, which, entries.data[inner])
            yield sparse.csr_array((rate * kept.row_sign[node], (row, node)), shape)
    if shape[0] * shape[1] <= work:
        for potential in _potentials(extra, network):
            multipliers = sparse.csr_array(potential.T * network.sign)
            if kept.row_size[multipliers.indices].sum() <= work:
                yield multipliers


def _potentials(extra: Program, network: Network) -> Iterator[np.ndarray]:
    """By node and extra row, potentials whose differences are that row on a spanning forest."""
    # Importing this takes longer than a small solve.
    from scipy.sparse import csgraph

    root, component = network.root, network.component
    tail, head = network.tail.astype(np.int64), network.head.astype(np.int64)
    # A component without an arc to the root is hung from it by its first row.
    reaches = component[np.minimum(tail, head)[(tail == root) != (head == root)]]
    is_closed = ~np.isin(component, reaches)
    tops = np.unique(component[is_closed])
    tail, head = np.append(tail, tops), np.append(head, np.full(len(tops), root))
    graph = sparse.csr_array((np.ones(len(tail)), (tail, head)), (root + 1, root + 1))
    parent = csgraph.breadth_first_order(graph, root, directed=False)[1].clip(0)
    parent[root] = root

    potential = np.zeros((root + 1, len(extra.rows)))
    arcs, by_column = slice(len(network.tail)), extra.matrix.T.tocsr()
    for child, other, way in ((tail, head, 1.0), (head, tail, -1.0)):
        in_tree = np.flatnonzero((parent[child] == other)[arcs] & (child != root)[arcs])
        nodes, first = np.unique(child[in_tree], return_index=True)
        potential[nodes] = way * by_column[in_tree[first]].toarray()
    while (parent != root).any():
        potential, parent = potential + potential[parent], parent[parent]
    yield (potential := potential[:root])
    # There the potentials are free up to a constant, which matters if the rows are inequalities.
    for extreme in (np.minimum, np.maximum) if len(tops) else ():
        shift = np.zeros_like(potential)
        extreme.at(shift, component[is_closed], potential[is_closed])
        yield potential - shift[component]

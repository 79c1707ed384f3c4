"""Bottleneck assignment: an assignment whose objective is a variable t that other rows hold back.

Turned so that t is minimised, such a row says that t is at least a level which depends on the pairs
chosen. If at most one of its pairs can be, it has one level for each and a base level for none.
A pair weighs the highest level that choosing it implies, and t is the weight of the heaviest.
"""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

import numpy as np

from mpi_backend.assignment.problem import Assignment
from mpi_backend.solution import Solution
from pyomo_auction.detection.bipartite import Pairs, Sums
from pyomo_auction.detection.match import Match
from pyomo_auction.detection.network import Network, find_network
from pyomo_auction.presolve.names import ROOT, Names
from pyomo_auction.presolve.program import LOWER, UPPER, Program, expand
from pyomo_auction.presolve.rounding import INTEGER_TOLERANCE, divide, rounding_in


class _NoBottleneck(Exception):
    """The model has an assignment and such a t; the message says what else it has."""


def match_bottleneck(program: Program) -> Match | None:
    with contextlib.suppress(_NoBottleneck):
        return _find(program)
    return None


def bottleneck_obstacle(program: Program) -> str | None:
    """What stands in the way, if the program comes near to being one."""
    try:
        _find(program)
    except _NoBottleneck as obstacle:
        return f"{obstacle}, so the model is not a bottleneck assignment"
    return None


def _find(program: Program) -> Match | None:
    if np.count_nonzero(program.cost) != 1:
        return None
    is_t = program.cost != 0
    factor = program.matrix @ (np.sign(program.cost))
    if not factor.any():
        return None
    others = program.with_columns(~is_t)
    network = find_network(others.with_rows(factor == 0))
    if network is None or (sums := Sums.of(network)) is None:
        return None
    levels = _Levels.of(others.with_rows(factor != 0), factor[factor != 0], network)
    # A row that may hold more than one pair is as good as full with one, unless more lower t.
    sums.stops_at_low = (sums.low == sums.high) | (levels.by_entry >= levels.base_by_entry).all()
    persons = sums.persons(weight=np.bincount(levels.sum_hosts(), minlength=network.root) - 0.5)
    if persons is None:
        return None
    if not (binary := network.program.integer).all():
        name = network.program.column_names(binary.argmin())
        raise _NoBottleneck(f"variable {name} is not binary and could split a cost")
    table = _Table.of(sums, persons)
    return None if table is None else _match(program, table, levels)


@dataclass(frozen=True, eq=False)
class _Levels:
    """The rows that hold t back, without t. Levels are values of t, signed so as to minimise."""

    rows: Program
    base: np.ndarray
    by_entry: np.ndarray
    # How far rounding may have moved each row's levels.
    error: np.ndarray
    # By side of the assignment and row: the constraint that has all its variables, or -1.
    hosts: np.ndarray

    @classmethod
    def of(cls, rows: Program, factor: np.ndarray, network: Network) -> _Levels:
        low, high = rows.signed_limits(factor)
        for row in np.flatnonzero(np.isfinite(high) | np.isinf(low))[:1]:
            name = rows.row_names(row)
            raise _NoBottleneck(f"constraint {name} limits the objective from the wrong side")
        scale, data = np.abs(factor), rows.matrix.data * rows.spread(np.sign(factor))
        by_entry = divide(rows.spread(low) - data, rows.spread(scale))
        error = np.where(factor > 0, *rows.row_error) + rows.per_row(
            np.maximum, rounding_in(data), 0
        )
        hosts = []
        for end in (network.tail, network.head):
            node = end[rows.matrix.indices]
            least, most = (rows.per_row(each, node, -1) for each in (np.minimum, np.maximum))
            hosts.append(np.where((least == most) & (least < network.root), least, -1))
        return cls(rows, divide(low, scale), by_entry, error / scale, np.array(hosts))

    @property
    def base_by_entry(self) -> np.ndarray:
        return self.rows.spread(self.base)

    def sum_hosts(self) -> np.ndarray:
        """The constraints whose cost sums are limited, which had best be the persons."""
        return self.hosts[(self.hosts >= 0) & (self.rows.row_size > 1)]


@dataclass(frozen=True, eq=False)
class _Table:
    """A cell for each variable, and then one for each person that may stay out without any.

    Each way to stay out has a column of its own, so every person is matched.
    """

    pairs: Pairs
    labels: dict[str, Names]
    # By side and cell: the constraint that it counts in, or -1.
    nodes: np.ndarray
    # The constraints in which exactly one cell is chosen.
    is_full: np.ndarray

    @classmethod
    def of(cls, sums: Sums, persons: np.ndarray) -> _Table | None:
        network, program = sums.network, sums.program
        leads = np.append(persons, False)[network.tail]
        person = np.where(leads, network.tail, network.head)
        if not np.append(persons, False)[person].all():
            return None
        idle = np.flatnonzero(persons & (sums.low <= 0))
        other = np.append(network.tail + network.head - person, np.full(len(idle), network.root))
        person, out = np.append(person, idle), other == network.root
        rows, objects = int(persons.sum()), int((~persons).sum())
        column = np.where(out, objects + np.cumsum(out), np.cumsum(np.append(~persons, 0))[other])
        columns = objects + int(out.sum())
        # With too few columns the smaller side would be matched; empty ones keep it infeasible.
        pairs = Pairs(np.cumsum(persons)[person] - 1, column - 1, (rows, max(rows, columns)))
        if not pairs.are_distinct():
            return None
        named = np.append(program.rows[~persons], np.full(pairs.shape[1] - objects, ROOT))
        labels = {"row": program.row_names(persons), "column": Names.of_rows(program.flat, named)}
        nodes = np.array([person, np.where(out, -1, other)])
        return cls(pairs, labels, nodes, persons | (rows >= columns and not out.any()))


def _match(program: Program, table: _Table, levels: _Levels) -> Match:
    t = int(np.flatnonzero(program.cost)[0])
    sign = np.sign(program.cost[t])
    t_lower, t_upper = np.sort([sign * program.lower[t], sign * program.upper[t]])
    weight, error = _weights(table, levels, t_lower, integer=program.integer[t])
    allowed = weight - error <= t_upper + program.column_error[UPPER if sign > 0 else LOWER, t]
    pairs = Pairs(table.pairs.row[allowed], table.pairs.column[allowed], table.pairs.shape)
    cost = pairs.matrix(sign * np.minimum(weight, t_upper)[allowed] + 0.0)
    problem = Assignment(cost, maximize=sign < 0, bottleneck=True)._labelled(**table.labels)

    def values(solution: Solution) -> np.ndarray:
        chosen = solution.x[table.pairs.row] == table.pairs.column
        return expand(chosen[: len(program.cost) - 1], program.cost == 0, solution.objective)

    summary = "Bottleneck assignment of {:,} rows to {:,} columns, with {:,} allowed pairs."
    proviso = "" if allowed.all() else f", within the bounds of {program.column_names(t)}"
    return Match(
        program,
        problem,
        summary.format(*pairs.shape, problem.edges),
        values,
        duals=None,
        farkas=lambda _: None,
        scale=float(program.cost[t]),
        proviso=proviso,
    )


def _weights(
    table: _Table, levels: _Levels, t_lower: float, *, integer: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The least t that each cell allows, and how far rounding may have raised that."""
    rows, hosts = levels.rows, levels.hosts
    # A row without variables counts as hosted nowhere, and its base always holds.
    full_host = np.where((hosts >= 0) & table.is_full[hosts], hosts, -1).max(axis=0)
    for row in np.flatnonzero((hosts < 0).all(axis=0) & (rows.row_size > 0))[:1]:
        name = rows.row_names(row)
        raise _NoBottleneck(f"constraint {name} adds up pairs that can be chosen together")
    rises = rows.all_in_row(levels.by_entry >= levels.base_by_entry)
    for row in np.flatnonzero((full_host < 0) & ~rises)[:1]:
        name = rows.row_names(row)
        raise _NoBottleneck(f"constraint {name} binds most when none of its pairs is chosen")

    def heaviest(by_entry: np.ndarray, base: np.ndarray) -> np.ndarray:
        weight = np.full(table.nodes.shape[1], base[rises].max(initial=t_lower))
        np.maximum.at(weight, rows.matrix.indices, by_entry)
        if not rises.all():
            weight = np.maximum(
                weight, _passed_over(table, rows, base, np.where(rises, -1, full_host))
            )
        # A cell that no row bears on is chosen along with one that some row does.
        return np.maximum(weight, weight[weight > -np.inf].min())

    error = np.minimum(levels.error, INTEGER_TOLERANCE) if integer else levels.error
    least = heaviest(levels.by_entry - rows.spread(error), levels.base - error)
    if integer:
        return np.ceil(least), np.zeros(len(least))
    weight = heaviest(levels.by_entry, levels.base)
    return weight, weight - least + rounding_in(weight)


def _passed_over(table: _Table, rows: Program, base: np.ndarray, host: np.ndarray) -> np.ndarray:
    """By cell, the highest base among the rows that are hosted with it and do not have it.

    Choosing the cell leaves those rows without a pair. Rows with a `host` of -1 are left out.
    """
    order = np.lexsort((-base, host))
    place, sorted_host = np.argsort(order), np.append(host[order], -1)
    entry_host, cell = rows.spread(host), rows.matrix.indices
    highest = np.full(table.nodes.shape[1], -np.inf)
    for node in table.nodes:
        # Each cell walks down the rows of its host for as long as they have it.
        first = np.asarray(np.searchsorted(sorted_host[:-1], node))
        here = (entry_host == node[cell]) & (entry_host >= 0)
        keys = np.sort(cell[here].astype(np.int64) * len(base) + rows.spread(place)[here])
        owner, at = np.divmod(keys, len(base))
        unbroken = at == first[owner] + np.arange(len(owner)) - np.searchsorted(owner, owner)
        stop = first + np.bincount(owner[unbroken], minlength=len(node))
        found = (sorted_host[stop] == node) & (node >= 0)
        highest[found] = np.maximum(highest[found], base[order[stop[found]]])
    return highest

"""Rounds of the exact finish. Trees are independent, so the members share them out."""

from __future__ import annotations

import numpy as np

from mpi_backend.allocation.curves import Curves
from mpi_backend.allocation.finish.forest import Forest, source_node
from mpi_backend.allocation.finish.pivots import improve
from mpi_backend.allocation.market import (
    Market,
    best_open_arc,
    level_noise,
    make_feasible,
    value_of,
    wide,
    worst_used_value,
)
from mpi_backend.jit import helper, kernel
from mpi_backend.team import SOLO, Team


def plant_forest(market: Market, largest: int) -> None:
    """Guess the tight arcs: trees of up to `largest` nodes, from the busiest arcs with room."""
    make_feasible(market)
    free = np.flatnonzero((market.flow > 0) & (market.flow < market.capacity))
    share = market.flow[free] / market.supply[market.source[free]]
    market.in_forest[:] = False
    _span(market, free[np.argsort(-share)], _singletons(market), largest)


def finish_round(
    market: Market, curves: Curves, team: Team, turn: int, tolerance: float, budget: int
) -> tuple[int, int, bool]:
    """Collective: pivot for about `budget` node visits, starting at source `turn`.

    Returns the pivots, the visits, and whether the market is at its optimum.
    """
    make_feasible(market)
    owner = _owners(market, team.size, turn, tolerance)
    if owner is None:
        team, owner = SOLO, np.zeros(len(market.level) + len(market.supply), np.int32)
    mine = owner == team.rank
    pivots, visits = improve(market, curves, Forest.empty(market), mine, turn, tolerance, budget)
    pivots, visits, unfinished = team.sum(np.array([pivots, visits, visits > budget])).tolist()
    if team.size > 1:
        _merge(market, mine, team)
        unfinished += count_conflicts(market, tolerance)
    return pivots, visits, not unfinished


def count_conflicts(market: Market, tolerance: float) -> int:
    """How many sources would gain more than twice the tolerance by moving flow."""
    make_feasible(market)
    return _join_conflicts(market, _singletons(market), 0, tolerance, 0)


def _singletons(market: Market) -> np.ndarray:
    """Disjoint sets of nodes: each entry is a parent, or minus the size of the set at its head."""
    return np.full(len(market.level) + len(market.supply), -1, np.int32)


def _owners(market: Market, members: int, turn: int, tolerance: float) -> np.ndarray | None:
    """Trees that want to trade go to one member, as far as that leaves the work balanced.

    None if a tree is more than a member's share. It could then take in only one other a round, so
    every member does all the pivots.
    """
    if members == 1:
        return None
    group = _singletons(market)
    _span(market, np.flatnonzero(market.in_forest), group, len(group))
    if -group.min(initial=0) > len(group) // members:
        return None
    _join_conflicts(market, group, turn, tolerance, len(group) // members)
    heads, owner = np.flatnonzero(group < -1), np.zeros(len(group), np.int32)
    _deal(group, heads[np.argsort(group[heads], kind="stable")], np.zeros(members), owner)
    return owner


def _merge(market: Market, mine: np.ndarray, team: Team) -> None:
    sinks = len(market.level)
    my_arcs = mine[sinks:][market.source]
    for array, own in (
        (market.flow, my_arcs),
        (market.in_forest.view(np.int8), my_arcs),
        (market.level, mine[:sinks]),
    ):
        array[:] = np.where(own, array, 0)
        team.add(array)


@kernel
def _span(market: Market, arcs: np.ndarray, group: np.ndarray, largest: int) -> None:
    for arc in arcs:
        market.in_forest[arc] = _unite(market, group, arc, largest)


@kernel
def _join_conflicts(
    market: Market, group: np.ndarray, turn: int, tolerance: float, largest: int
) -> int:
    """Unite along the arcs of sources that would rather move flow; returns how many those are."""
    conflicts, sources = 0, len(market.supply)
    for k in range(sources):
        i = (turn + k) % sources
        best, used = best_open_arc(market, i), worst_used_value(market, i)
        if best < 0 or not value_of(market, best) - used > 2 * tolerance + 10 * level_noise(used):
            continue
        # The first conflict is always within one member's reach, so every round makes progress.
        limit = largest if conflicts else len(group)
        conflicts += 1
        for arc in range(market.start[i], market.start[i + 1]):
            if arc == best or market.flow[arc] > 0:
                _unite(market, group, arc, limit)
    return conflicts


@kernel
def _deal(group: np.ndarray, heads: np.ndarray, load: np.ndarray, owner: np.ndarray) -> None:
    for head in heads:
        for member in range(len(load)):
            if load[member] < load[owner[head]]:
                owner[head] = member
        load[owner[head]] -= group[head]
    for node in range(len(group)):
        owner[node] = owner[_head(group, node)]


@helper
def _unite(market: Market, group: np.ndarray, arc: int, largest: int) -> bool:
    big, small = _head(group, wide(market.sink[arc])), _head(group, source_node(market, arc))
    if big == small or -(group[big] + group[small]) > largest:
        return False
    if group[big] > group[small]:
        big, small = small, big
    group[big] += group[small]
    group[small] = big
    return True


@helper
def _head(group: np.ndarray, node: int) -> int:
    while group[node] >= 0:
        node = group[node]
    return node

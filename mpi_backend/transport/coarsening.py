"""Coarser versions of a transport problem, and how a plan for one becomes a plan for the next.

Each side is halved again and again by a k-d tree. Rows that are not given as points are placed by
their costs to a few columns, the landmarks, so that rows with similar costs lie together.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.pairs.costs import Costs, PointCosts
from mpi_backend.pairs.tree import build_tree
from mpi_backend.pairs.tuning import MAX_SUMMABLE, NOISE
from mpi_backend.transport import tuning
from mpi_backend.transport.form import Shipments


class Forbidden(Exception):
    """A pair that coarsening relies on is forbidden, or its cost could overflow a sum."""


class Clusters(NamedTuple):
    """One side's clusters at one depth of its tree."""

    mass: np.ndarray
    # The row, or the column, whose costs stand for those of each cluster.
    representative: np.ndarray
    # Where each cluster starts in the order of the leaves.
    start: np.ndarray


def summable(cost: np.ndarray) -> np.ndarray:
    cost = cost.astype(np.float64, copy=False)
    if not (np.abs(cost) < MAX_SUMMABLE).all():
        raise Forbidden
    return cost


def neighbour_ratio(costs: Costs) -> float:
    """How far a row is from its nearest in a sample, as a share of the usual distance.

    It is about (1 / sample) ** (1 / dimensions), and 1 for random costs, since the nearest is found
    by one set of landmarks and measured by another. It is 0 if all rows are alike.
    """
    random, (rows, columns) = np.random.default_rng(0), costs.shape
    sample = random.choice(rows, min(rows, tuning.SAMPLED_ROWS), replace=False)
    cost = summable(costs.block(sample, random.choice(columns, 2 * tuning.SAMPLED_COLUMNS)))
    found, measured = (_placed(half).T.copy() for half in np.hsplit(cost, 2))
    distance = np.abs(found[:, None] - found[:, :, None]).max(axis=0)
    np.fill_diagonal(distance, np.inf)
    nearest, usual = (
        np.abs(measured - others).max(axis=0).mean()
        for others in (measured[:, distance.argmin(axis=1)], np.roll(measured, 1, axis=1))
    )
    return float(nearest / usual) if usual > NOISE * np.abs(cost).max() else 0.0


def _placed(cost: np.ndarray) -> np.ndarray:
    """Differences of costs, since adding a number to a row changes no plan."""
    return cost - np.roll(cost, 1, axis=1)


def coarsen(
    costs: Costs, mass: np.ndarray, capacity: np.ndarray, monitor: Monitor
) -> tuple[Costs, list[Clusters], list[Clusters]]:
    """The costs among all representatives, and each side's clusters from one to single nodes.

    Nodes without mass are left out.
    """
    rows, columns = np.flatnonzero(mass), np.flatnonzero(capacity)
    if isinstance(costs, PointCosts) and costs.has_tree:
        here, of_rows = _around_centroids(costs.matrix.rows, rows, mass, monitor)
        there, of_columns = _around_centroids(costs.matrix.columns, columns, capacity, monitor)
        return PointCosts(costs.matrix._with(here, there), costs.sign), of_rows, of_columns
    of_rows = _around_members(costs, rows, columns, mass, monitor)
    return costs, of_rows, _around_members(costs.transposed, columns, rows, capacity, monitor)


def _around_centroids(
    points: np.ndarray, nodes: np.ndarray, mass: np.ndarray, monitor: Monitor
) -> tuple[np.ndarray, list[Clusters]]:
    """The centroids join the points."""
    extended = [points]

    def represent(centroid: np.ndarray, *_: np.ndarray) -> np.ndarray:
        extended.append(centroid)
        return sum(map(len, extended[:-1])) + np.arange(len(centroid))

    levels = _halve(points[nodes], nodes, mass, represent, monitor)
    return np.concatenate(extended), levels


def _around_members(
    costs: Costs, rows: np.ndarray, columns: np.ndarray, mass: np.ndarray, monitor: Monitor
) -> list[Clusters]:
    """The member nearest to a cluster's centroid stands for it."""

    def represent(
        centroid: np.ndarray, start: np.ndarray, place: np.ndarray, nodes: np.ndarray
    ) -> np.ndarray:
        size = np.diff(start, append=len(nodes))
        away = np.abs(place - centroid.repeat(size, axis=0)).T.copy().max(axis=0)
        nearest = np.flatnonzero(away == np.minimum.reduceat(away, start).repeat(size))
        return nodes[nearest[np.searchsorted(nearest, start)]]

    # Outlying rows lead to both ends of a line, which alone tell all its points apart.
    some = np.random.default_rng(0).choice(columns, tuning.PROBES)
    probes = costs.block(rows[costs.block(rows, some).argmax(axis=0)], columns)
    landmarks = np.append(columns[np.append(probes.argmax(axis=1), probes.argmin(axis=1))], some)
    return _halve(_placed(summable(costs.block(rows, landmarks))), rows, mass, represent, monitor)


def _halve(
    place: np.ndarray,
    nodes: np.ndarray,
    mass: np.ndarray,
    represent: Callable[..., np.ndarray],
    monitor: Monitor,
) -> list[Clusters]:
    order = build_tree(place, monitor.local_stop, leaf_size=1).order
    monitor.check()
    place, nodes, mass, levels = place[order], nodes[order], mass[nodes[order]], []
    weighted = place * (mass / mass.sum())[:, None]
    for depth in range((len(nodes) - 1).bit_length()):
        start = np.arange(1 << depth) * len(nodes) >> depth
        total = np.add.reduceat(mass, start)
        centroid = np.add.reduceat(weighted, start) * (mass.sum() / total)[:, None]
        levels.append(Clusters(total, represent(centroid, start, place, nodes), start))
    return [*levels, Clusters(mass, nodes, np.arange(len(nodes)))]


def north_west_corner(supply: np.ndarray, demand: np.ndarray) -> Shipments:
    """The plan that serves both sides in order. Their totals are equal."""
    ends = np.cumsum(supply), np.cumsum(demand)
    cuts = np.sort(np.concatenate(ends), kind="stable")
    amount = np.diff(cuts, prepend=0)
    row, column = (np.searchsorted(end, cuts[amount > 0]) for end in ends)
    return Shipments(row, column, amount[amount > 0])


def split_rows(
    plan: Shipments,
    coarse: Clusters,
    fine: Clusters,
    slack: int,
    cost: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> Shipments:
    """Share each cluster's shipments between its halves at least cost; a forest stays a forest.

    After the clusters comes one more row, with the mass `slack`. `cost` is that of fine rows.
    """
    first = np.append(np.searchsorted(fine.start, coarse.start), len(fine.start) + np.arange(2))
    one, other = cost(first[plan.row], plan.column), cost(first[plan.row + 1] - 1, plan.column)
    # Ties are broken as a strictly convex cost would, which keeps a plan on a line in order.
    total = one + other
    preference = (one - other) * (1 + tuning.CONVEXITY * total / (np.abs(total).max() or 1))
    order = np.lexsort((preference, plan.row))
    row, shipment, amount = north_west_corner(np.append(fine.mass, slack), plan.amount[order])
    return Shipments(row, plan.column[order[shipment]], amount)

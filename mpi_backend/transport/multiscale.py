"""Transport from coarse to fine, for costs under which similar rows ship to similar columns.

The optimal plan between clusters is split into a feasible plan between their parts, which is the
first basis of the next level. There the simplex method works on each row's best few pairs, and
scans at the new prices renew them until none can enter. Pivots do not slow down for long distances,
ties or tiny masses, as bids do. Poor clusters cost only time.

Mérigot, "A Multiscale Approach to Optimal Transport", 2011. Schmitzer, "A Sparse Multiscale
Algorithm for Dense Optimal Transport", 2016.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.pairs.costs import Block, Costs, DenseCosts, SparseCosts
from mpi_backend.pairs.ownership import OwnedRows
from mpi_backend.pairs.shards import ShardedCosts
from mpi_backend.structures.shortlists import Shortlists, empty_shortlists
from mpi_backend.transport import coarsening, tuning
from mpi_backend.transport.coarsening import Clusters, Forbidden
from mpi_backend.transport.form import Shipments, TransportForm
from mpi_backend.transport.sparse_simplex import Arcs, SparseSimplex


class _Level(NamedTuple):
    """Each side ends in a slack node, whose pairs cost nothing and which evens up the totals."""

    costs: Costs
    rows: Clusters
    columns: Clusters

    def is_pair(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        return (row < len(self.rows.mass)) & (column < len(self.columns.mass))

    def cost(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        here = self.rows.representative.take(row, mode="clip")
        there = self.columns.representative.take(column, mode="clip")
        cost = np.where(self.is_pair(row, column), self.costs.at(here, there)[0], 0)
        return coarsening.summable(cost)


class Multiscale:
    def __init__(self, form: TransportForm, monitor: Monitor) -> None:
        self.form, self.monitor, self.pivots = form, monitor, 0
        self._mass, self._capacity = _balanced(form)
        surplus = int(self._mass.sum() - self._capacity.sum())
        self._slack = max(0, -surplus), max(0, surplus)
        self.finest: tuple[_Level, SparseSimplex] | None = None

    def applies(self) -> bool:
        """Collective: whether the problem is large and feasible, and has all its pairs."""
        rows, shortage = self.form.rows, self._slack[not self.form.fill_columns]
        complete = not rows.team.any(isinstance(rows.own, SparseCosts))
        large = (
            rows.pairs > tuning.MOST_SIMPLEX_ENTRIES or max(rows.shape) > tuning.MOST_SIMPLEX_SIDE
        )
        return bool(
            complete and large and not shortage and self._mass.any() and self._capacity.any()
        )

    def beats_auction(self) -> bool:
        """Whether costs are those of a line or a plane, or many nodes are too light for bids."""
        if min(self.form.rows.shape) < tuning.MIN_SIDE:
            return False
        mass = np.sort(np.append(self._mass, self._capacity))
        mass = mass[mass > 0]
        light = np.cumsum(mass) < tuning.UNPLACED_SHARE * mass.sum()
        try:
            planar = coarsening.neighbour_ratio(self._costs) < tuning.PLANAR_RATIO
        except Forbidden:
            return False
        return planar or bool(light.mean() > tuning.LIGHT_SHARE)

    def beats_start(self, plan: Shipments) -> bool:
        """Whether an earlier plan misplaces so much that the master would be slow to repair it."""
        needed = min(self._mass.sum(), self._capacity.sum())
        misplaced = max(0.0, needed - plan.amount.sum(dtype=np.float64))
        for node, mass in ((plan.row, self._mass), (plan.column, self._capacity)):
            misplaced += (np.bincount(node, plan.amount, len(mass)) - mass).clip(0).sum()
        far = misplaced > tuning.MAX_MISPLACED_SHARE * needed
        return bool(far) and self.applies() and self.beats_auction()

    @property
    def _costs(self) -> Costs:
        return self.form.rows.whole or ShardedCosts(self.form.rows)

    def run(self) -> bool:
        """False if forbidden pairs stand in the way."""
        try:
            costs, rows, columns = coarsening.coarsen(
                self._costs, self._mass, self._capacity, self.monitor
            )
            self._descend(costs, rows, columns)
        except Forbidden:
            self.finest = None
        return self.finest is not None

    def _descend(self, costs: Costs, rows: list[Clusters], columns: list[Clusters]) -> None:
        level, height = _Level(costs, rows[0], columns[0]), max(len(rows), len(columns)) - 1
        totals = map(np.append, (rows[0].mass, columns[0].mass), self._slack)
        plan, price = coarsening.north_west_corner(*totals), np.zeros(2)
        for depth in range(height + 1):
            self.monitor.check()
            finer = _Level(costs, rows[: depth + 1][-1], columns[: depth + 1][-1])
            plan, row_dual, price = self._refine(plan, price, level, finer)
            level, last = finer, depth == height
            if last or (depth >= tuning.FIRST_DEPTH and not (height - depth) % tuning.DEPTH_STEP):
                simplex = SparseSimplex(plan, row_dual, price)
                self.finest = (level, simplex) if last else None
                self._optimise(level, simplex, last=last)
                plan, price = _used(simplex.basic_pairs()), simplex.price

    def _refine(
        self, plan: Shipments, price: np.ndarray, coarse: _Level, fine: _Level
    ) -> tuple[Shipments, np.ndarray, np.ndarray]:
        """Split the rows and then the columns, each with duals that fit its own shipments."""
        between = coarse._replace(rows=fine.rows)
        plan = coarsening.split_rows(plan, coarse.rows, fine.rows, self._slack[0], between.cost)
        row_dual = _least(
            len(fine.rows.mass), plan.row, between.cost(*plan[:2]) + price[plan.column]
        )
        column, row, amount = coarsening.split_rows(
            Shipments(plan.column, plan.row, plan.amount),
            coarse.columns,
            fine.columns,
            self._slack[1],
            lambda column, row: fine.cost(row, column),
        )
        price = -_least(len(fine.columns.mass), column, fine.cost(row, column) - row_dual[row])
        return Shipments(row, column, amount), row_dual, price

    def _optimise(self, level: _Level, simplex: SparseSimplex, *, last: bool) -> None:
        pricing = _Pricing(level, self.form.rows, self._slack, self.monitor, last=last)
        enough = 0 if last else tuning.COARSE_PIVOTS_PER_ROW * len(simplex.row_dual)
        for rounds in range(tuning.MAX_ROUNDS):
            basic = simplex.basic_pairs()
            # The estimates choose better pairs than the first basis, whose errors add up.
            estimates = None if rounds else (simplex.row_dual.copy(), simplex.price.copy())
            simplex.compute_duals(level.cost(basic.row, basic.column))
            arcs = pricing.arcs(basic, *(estimates or (simplex.row_dual, simplex.price)))
            self.pivots += (pivots := simplex.optimise(arcs, self.monitor))
            if rounds and pivots <= enough:
                return

    def answer(self) -> tuple[Shipments, np.ndarray] | None:
        """The plan and the prices so far, once the finest level is reached."""
        if self.finest is None:
            return None
        level, simplex = self.finest
        rows, columns = level.rows.representative, level.columns.representative
        # Unused supply is worth nothing, and no supply is worth less.
        zero = simplex.row_dual[:-1].max() if self.form.fill_columns else simplex.price[:-1].min()
        price = np.zeros(len(self._capacity))
        if len(columns) < len(price):
            # A column without capacity gets the least price at which no row prefers it.
            profit = np.full(len(self._mass), np.inf)
            profit[rows] = zero - simplex.row_dual[:-1]
            price = np.nan_to_num(-self._costs.transposed.minima(profit), neginf=0)
        price[columns] = simplex.price[:-1] - zero
        row, column, amount = _used(simplex.basic_pairs())
        real = level.is_pair(row, column)
        row, column = rows[row[real]], columns[column[real]]
        order = np.lexsort((column, row))
        plan = Shipments(row[order], column[order], amount[real][order])
        return plan, price if self.form.fill_columns else price.clip(0)


class _Pricing:
    """Finds the pairs of a level that are best at given duals."""

    def __init__(
        self,
        level: _Level,
        given: OwnedRows,
        slack: tuple[int, int],
        monitor: Monitor,
        *,
        last: bool,
    ) -> None:
        self._level, self._slack, self._monitor = level, slack, monitor
        self._team = given.team
        self._rows, self._columns = level.rows.representative, level.columns.representative
        if last and isinstance(level.costs, DenseCosts | ShardedCosts):
            # A stored matrix is read where it lies.
            self._scanned = given
        else:
            self._scanned, self._rows = self._part(level.costs, self._rows, self._columns)
            self._columns = np.arange(len(self._columns))

    def _part(
        self, costs: Costs, rows: np.ndarray, columns: np.ndarray
    ) -> tuple[OwnedRows, np.ndarray]:
        """The costs among some rows and columns, and the places of those rows."""
        if isinstance(costs, ShardedCosts):
            return costs.part(rows, columns)
        return OwnedRows(costs.take(rows, columns), self._team, sharded=False), np.arange(len(rows))

    def arcs(self, basic: Shipments, row_dual: np.ndarray, price: np.ndarray) -> Arcs:
        level, rows, columns = self._level, len(self._rows), len(self._columns)
        parts = [self._best_columns(price[:-1])]
        # Such a row's list is full of its basic pairs, so the columns have to name it.
        heavy = np.flatnonzero(np.bincount(basic.row)[:rows] > tuning.HEAVY_ROW)
        if len(heavy):
            column, row, cost = self._best_rows(level.rows.representative[heavy], -row_dual[heavy])
            parts.append((heavy[row], column, cost))
        if self._slack[0]:
            parts.append((np.full(columns, rows), np.arange(columns), np.zeros(columns)))
        if self._slack[1]:
            parts.append((np.arange(rows), np.full(rows, columns), np.zeros(rows)))
        *ends, costs = zip(*parts, strict=True)
        row, column = (np.concatenate(end, dtype=np.uint32, casting="unsafe") for end in ends)
        return Arcs(row, column, np.concatenate(costs))

    def _best_columns(self, price: np.ndarray) -> Block:
        count, width = self._scanned.shape
        lists, priced = empty_shortlists(count, tuning.ROW_PAIRS), np.full(width, np.inf)
        priced[self._columns] = price
        self._scanned.rescan_in_batches(lists, np.sort(self._rows), priced, self._monitor)
        return _listed(lists, self._rows, self._columns, width)

    def _best_rows(self, rows: np.ndarray, price: np.ndarray) -> Block:
        """Each column's best pairs with these rows, as columns, positions in `rows` and costs."""
        costs, columns = self._level.costs, self._level.columns.representative
        lists = empty_shortlists(len(columns), tuning.COLUMN_PAIRS)
        everyone = np.arange(len(columns))
        if isinstance(costs, ShardedCosts):
            scanned, places = costs.part(rows, columns)
            scanned.rescan_columns(lists, everyone, price[np.argsort(places)])
        else:
            scanned, places = self._part(costs.transposed, columns, rows)[0], np.arange(len(rows))
            scanned.rescan_in_batches(lists, everyone, price, self._monitor)
        return _listed(lists, everyone, places, len(rows))


def _listed(lists: Shortlists, rows: np.ndarray, columns: np.ndarray, width: int) -> Block:
    """The pairs on the lists of `rows`, as positions in `rows` and `columns`, and their costs."""
    position, length = np.zeros(width, np.uint32), lists.length[rows]
    position[columns] = np.arange(len(columns))
    listed = np.arange(len(lists.filling)) < length[:, None]
    row = np.arange(len(rows), dtype=np.uint32).repeat(length)
    return row, position[lists.column[rows][listed]], lists.cost[rows][listed]


def _balanced(form: TransportForm) -> list[np.ndarray]:
    """The masses and the capacities, with equal totals if only rounding sets those apart."""
    sides = [form.mass, form.capacity]
    surplus = form.mass.sum() - form.capacity.sum()
    larger = int(surplus < 0)
    tolerance = np.minimum(np.split(form.tolerance, [len(form.mass)])[larger], sides[larger])
    if 0 < abs(surplus) <= tolerance.sum():
        order = np.argsort(-tolerance, kind="stable")
        sides[larger] = sides[larger].copy()
        sides[larger][order] -= np.diff(tolerance[order].cumsum().clip(0, abs(surplus)), prepend=0)
    return sides


def _used(plan: Shipments) -> Shipments:
    return Shipments(*(field[plan.amount > 0] for field in plan))


def _least(clusters: int, node: np.ndarray, value: np.ndarray) -> np.ndarray:
    """The least value of each cluster and of the slack node; `node` must be sorted."""
    least, first = np.zeros(clusters + 1), np.flatnonzero(np.diff(node, prepend=-1))
    least[node[first]] = np.minimum.reduceat(value, first)
    return least

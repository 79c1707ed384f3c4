"""Transport from coarse to fine, for costs under which similar rows ship to similar columns.

The optimal plan between clusters is split into a feasible plan between their parts, which is the
first basis of the next level. There the simplex method works on each row's best few pairs, and
scans at the new prices renew them until none can enter. Pivots do not slow down for long distances,
ties or tiny masses, as bids do. Poor clusters cost only time.

Mérigot, "A Multiscale Approach to Optimal Transport", 2011. Schmitzer, "A Sparse Multiscale
Algorithm for Dense Optimal Transport", 2016.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.pairs.costs import Costs, DenseCosts, SparseCosts
from mpi_backend.pairs.ownership import OwnedRows
from mpi_backend.structures.shortlists import empty_shortlists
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
        """To a large and feasible problem that has all its pairs, on workers that hold them all."""
        rows, shortage = self.form.rows, self._slack[not self.form.fill_columns]
        complete = rows.whole and not isinstance(rows.whole, SparseCosts)
        large = (
            rows.pairs > tuning.MOST_SIMPLEX_ENTRIES or max(rows.shape) > tuning.MOST_SIMPLEX_SIDE
        )
        return bool(
            complete and large and not shortage and self._mass.any() and self._capacity.any()
        )

    def beats_auction(self) -> bool:
        """If the costs are those of a line or a plane, or the auction would overlook many nodes."""
        if min(self.form.rows.shape) < tuning.MIN_SIDE:
            return False
        mass = np.sort(np.append(self._mass, self._capacity))
        mass = mass[mass > 0]
        light = np.cumsum(mass) < tuning.UNPLACED_SHARE * mass.sum()
        try:
            flat = coarsening.neighbour_ratio(self._costs) < tuning.PLANAR_RATIO
        except Forbidden:
            return False
        return flat or bool(light.mean() > tuning.LIGHT_SHARE)

    def beats_start(self, plan: Shipments) -> bool:
        """If an earlier plan is for such other masses that the master would be slow to mend it."""
        needed = min(self._mass.sum(), self._capacity.sum())
        misplaced = max(0.0, needed - plan.amount.sum(dtype=np.float64))
        for node, mass in ((plan.row, self._mass), (plan.column, self._capacity)):
            misplaced += (np.bincount(node, plan.amount, len(mass)) - mass).clip(0).sum()
        far = misplaced > tuning.MAX_MISPLACED_SHARE * needed
        return bool(far) and self.applies() and self.beats_auction()

    @property
    def _costs(self) -> Costs:
        assert self.form.rows.whole
        return self.form.rows.whole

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
            *(coarse.columns, fine.columns, self._slack[1]),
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
        self._owned = functools.partial(OwnedRows, team=given.team, sharded=False)
        self._rows, self._columns = level.rows.representative, level.columns.representative
        if last and isinstance(level.costs, DenseCosts):
            # A stored matrix is read where it lies.
            self._scanned = given
        else:
            self._scanned = self._owned(level.costs.take(self._rows, self._columns))
            self._rows, self._columns = np.arange(len(self._rows)), np.arange(len(self._columns))

    def arcs(self, basic: Shipments, row_dual: np.ndarray, price: np.ndarray) -> Arcs:
        level, rows, columns = self._level, len(self._rows), len(self._columns)
        parts = [self._best(self._scanned, self._rows, self._columns, price[:-1], tuning.ROW_PAIRS)]
        # Such a row's list is full of its basic pairs, so the columns have to name it.
        heavy = np.flatnonzero(np.bincount(basic.row)[:rows] > tuning.HEAVY_ROW)
        if len(heavy):
            ends = level.columns.representative, level.rows.representative[heavy]
            scanned = self._owned(level.costs.transposed.take(*ends))
            everyone = np.arange(columns), np.arange(len(heavy))
            column, row, cost = self._best(
                scanned, *everyone, -row_dual[heavy], tuning.COLUMN_PAIRS
            )
            parts.append((heavy[row], column, cost))
        if self._slack[0]:
            parts.append((np.full(columns, rows), np.arange(columns), np.zeros(columns)))
        if self._slack[1]:
            parts.append((np.arange(rows), np.full(rows, columns), np.zeros(rows)))
        row, column, cost = zip(*parts, strict=True)
        row, column = (np.concatenate(e, dtype=np.uint32, casting="unsafe") for e in (row, column))
        return Arcs(row, column, np.concatenate(cost))

    def _best(
        self,
        scanned: OwnedRows,
        rows: np.ndarray,
        columns: np.ndarray,
        price: np.ndarray,
        width: int,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's best columns, as positions in `rows` and `columns`, and their costs."""
        lists, count = empty_shortlists(scanned.shape[0], width), scanned.shape[1]
        priced, position = np.full(count, np.inf), np.zeros(count, np.uint32)
        priced[columns], position[columns] = price, np.arange(len(columns))
        scanned.rescan_in_batches(lists, np.sort(rows), priced, self._monitor)
        length = lists.length[rows]
        listed = np.arange(width) < length[:, None]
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
    """For each cluster and the slack node, from values sorted by node."""
    least, first = np.zeros(clusters + 1), np.flatnonzero(np.diff(node, prepend=-1))
    least[node[first]] = np.minimum.reduceat(value, first)
    return least

"""The exact finish, by column generation (Dantzig and Wolfe's restricted master problem).

The master is the problem on a few promising pairs of each row, solved as a min-cost flow. Pricing
adds the pairs of negative reduced cost: first those on the shortlists, then those that a scan
finds, and last those that only exact arithmetic shows. When there are none, the master's duals are
feasible for all pairs. An infeasible master gets pairs across its minimum cut.

Every worker holds the master and solves it alike. Rows are scanned by their owners.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mpi_backend.flow.feasibility import find_cut
from mpi_backend.flow.min_cost.precision import RealCostSolver
from mpi_backend.flow.min_cost.scaling import CostScaling
from mpi_backend.flow.network import (
    UNLIMITED,
    ResidualNetwork,
    build_network,
    net_outflow,
    reachable,
)
from mpi_backend.flow.push_relabel import route_excess
from mpi_backend.flow.rounding import drop_rounding_residuals
from mpi_backend.monitor import Monitor
from mpi_backend.pairs.gap import PlanCertificate, negative_pairs
from mpi_backend.pairs.tuning import MAX_SUMMABLE, NOISE
from mpi_backend.solution import TooWide
from mpi_backend.structures.shortlists import Shortlists, listed_values
from mpi_backend.transport import tuning
from mpi_backend.transport.forest import local_order
from mpi_backend.transport.form import Shipments, Shortage, TransportForm
from mpi_backend.verification.exact import to_exact, to_float

Certify = Callable[[Shipments, np.ndarray], PlanCertificate]


class RestrictedMaster:
    def __init__(
        self, form: TransportForm, lists: Shortlists, shipped: Shipments, monitor: Monitor
    ) -> None:
        self.form, self.rows, self.monitor = form, form.rows, monitor
        self.lists = lists._replace(stride=np.ones(1, np.int64))
        self.key = shipped.row.astype(np.int64) * self.rows.shape[1] + shipped.column
        self.amount = shipped.amount
        self.relabels = self.rounds = 0
        self._cost, self._limit = np.zeros(0), np.inf
        self.feasible: Shipments | None = None
        # The network's nodes, and the number there of each row, each column and the root.
        rows, root = self.rows.shape[0], sum(self.rows.shape)
        self._order = np.append(local_order(shipped.row, rows + shipped.column, root), root)
        self._number = np.argsort(self._order)

    @property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        return np.divmod(self.key, max(1, self.rows.shape[1]))

    def optimise(
        self, price: np.ndarray, epsilon: float, certify: Certify
    ) -> tuple[Shipments, np.ndarray, PlanCertificate]:
        """Start from prices within about `epsilon` of the optimum; raises `Shortage`."""
        self.monitor.check()
        self.add_best_listed(price)
        exact = False
        while True:
            self.rounds += 1
            row_dual, optimal = self._solve(price, epsilon, exact=exact)
            price = to_float(optimal) if exact else optimal
            assert self.feasible
            finer = not exact and self._drop_expensive_pairs(row_dual, price)
            if not exact and self._add_listed_below(np.arange(len(row_dual)), row_dual, price):
                continue
            certificate = certify(self.feasible, price)
            self.monitor.report(certificate.objective, None)
            if certificate.closed:
                return self.feasible, price, certificate
            if not exact:
                unhappy = np.flatnonzero(certificate.least < row_dual - NOISE * np.abs(row_dual))
                self._rescan(unhappy, price)
                exact = not self._add_listed_below(unhappy, row_dual, price) and not finer
            elif not self._add_exactly_below(row_dual, optimal):
                certificate = certify(self.feasible, optimal)
                if not certificate.closed:
                    raise TooWide
                return self.feasible, optimal, certificate

    def _solve(
        self, price: np.ndarray, epsilon: float, *, exact: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Optimise the amounts on the master; return the rows' least values and the prices."""
        self.monitor.check()
        network, excess, costs = self._network()
        while find_cut(network, excess, self._tolerance(), self.monitor) is not None:
            if not self.make_feasible(price):
                raise TooWide
            network, excess, costs = self._network()
        (row, column), rows = self.pairs, self.rows.shape[0]
        cost = self.rows.sign * np.concatenate(costs, dtype=np.float64)
        row_dual, self._cost = self.rows.sign * self.form.outside, cost[: len(row)]
        empty, price = self.form.capacity[column] == 0, price.copy()
        np.minimum.at(row_dual, row, np.where(empty, np.inf, self._cost + price[column]))
        # No row may prefer a column without capacity, whose price would only rise in a price war.
        empty = np.flatnonzero(empty & np.isfinite(row_dual[row]))
        with np.errstate(over="ignore"):
            enough = np.nan_to_num(row_dual[row[empty]] - self._cost[empty])
        np.maximum.at(price, column[empty], enough)
        start = np.concatenate((np.where(np.isfinite(row_dual), row_dual, 0), price, [0]))
        scaling = CostScaling(network, excess, self.monitor)
        pricing = RealCostSolver(scaling, cost)
        duals = pricing.solve(start[self._order], epsilon)
        flow = UNLIMITED - network.residual[network.forward]
        if drop_rounding_residuals(network, excess, self._tolerance(), cost, flow, self.monitor):
            duals = pricing.solve()
        if exact:
            sign = int(self.rows.sign)
            parts = [pricing.in_batches(lambda c: sign * to_exact(c), part) for part in costs]
            duals = pricing.solve_exactly(np.concatenate(parts))
        self.relabels += scaling.relabels
        self.amount = UNLIMITED - network.residual[network.forward[: len(row)]]
        used = self.amount > 0
        self.feasible = Shipments(row[used], column[used], self.amount[used])
        duals = duals[self._number[:-1]] - duals[-1]
        return duals[:rows], duals[rows:] if self.form.fill_columns else duals[rows:].clip(0)

    def _network(self) -> tuple[ResidualNetwork, np.ndarray, list[np.ndarray]]:
        """Rows, columns and a root, which takes what is left out and fills what stays empty."""
        form, (row, column), (rows, columns) = self.form, self.pairs, self.rows.shape
        optional = np.flatnonzero(np.isfinite(form.outside))
        spare = np.arange(0 if form.fill_columns else columns)
        root = rows + columns
        tail = np.concatenate((row, optional, np.full(len(spare), root)))
        head = np.concatenate((rows + column, np.full(len(optional), root), rows + spare))
        costs = [self.rows.cost_of(row, column)[0], form.outside[optional], 0 * spare]
        supply = np.concatenate((form.mass, -form.capacity, [0]))
        supply[root] = -supply.sum()
        left = supply - net_outflow(root + 1, row, rows + column, self.amount)
        flow = np.concatenate((self.amount, left[optional].clip(0), (-left[rows + spare]).clip(0)))
        tail, head = self._number[tail], self._number[head]
        network = build_network(root + 1, tail, head, UNLIMITED - flow, flow)
        return network, supply[self._order] - net_outflow(root + 1, tail, head, flow), costs

    def _tolerance(self) -> np.ndarray:
        return np.append(self.form.tolerance, self.form.tolerance.sum())[self._order]

    def _add(self, row: np.ndarray, column: np.ndarray) -> bool:
        """Whether any of the pairs is new."""
        key = np.sort(row.astype(np.int64) * self.rows.shape[1] + column)
        place = np.searchsorted(self.key, key)
        new = (np.append(self.key, -1)[place] != key) & (np.diff(key, prepend=-1) != 0)
        self.monitor.check()
        self.key = np.insert(self.key, place[new], key[new])
        self.amount = np.insert(self.amount, place[new], 0)
        return bool(new.any())

    def _drop_expensive_pairs(self, row_dual: np.ndarray, price: np.ndarray) -> bool:
        """Unused pairs far above all prices only coarsen the grid. Each drop needs a new low."""
        limit = tuning.EXPENSIVE * max(
            np.abs(row_dual).max(initial=0), np.abs(price).max(initial=0)
        )
        expensive = (self._cost > limit) & (self.amount == 0)
        if not (expensive.any() and limit < self._limit / 2):
            return False
        self._limit, self.key, self.amount = limit, self.key[~expensive], self.amount[~expensive]
        return True

    def _rescan(self, rows: np.ndarray, price: np.ndarray) -> None:
        self.rows.rescan_in_batches(self.lists, rows, price, self.monitor)

    def add_best_listed(self, price: np.ndarray) -> None:
        values = listed_values(self.lists, self.rows.mine, price)
        kept = min(tuning.PAIRS_PER_ROW, values.shape[1]) - 1
        worst = np.minimum(np.sort(values)[:, kept], np.finfo(float).max)
        row, slot = np.nonzero(values <= worst[:, None])
        self.monitor.check()
        self._add_listed(row + self.rows.start, slot)

    def _add_listed_below(self, rows: np.ndarray, row_dual: np.ndarray, price: np.ndarray) -> bool:
        rows = rows[self.rows.owns(rows)]
        clearly = row_dual[rows] - NOISE * np.abs(row_dual[rows])
        place, slot = np.nonzero(listed_values(self.lists, rows, price) < clearly[:, None])
        return self._add_listed(rows[place], slot)

    def _add_listed(self, row: np.ndarray, slot: np.ndarray) -> bool:
        """Collective: each worker names slots on the lists of its own rows."""
        pairs = np.column_stack((row, self.lists.column[row, slot]))
        return self._add(*self.rows.team.concatenate(pairs).T)

    def _add_exactly_below(self, row_dual: np.ndarray, price: np.ndarray) -> bool:
        found = [np.empty((0, 2), np.int64)]
        for row, column, reduced in negative_pairs(self.rows, row_dual, price):
            # A multiplicative hash breaks ties, so that the rows do not all pick alike.
            order = np.lexsort(((row * 40503 + column * 2654435761) % 65521, reduced, row))
            best = order[np.arange(len(row)) - np.searchsorted(row, row) < tuning.PAIRS_PER_ROW]
            found.append(np.column_stack((row[best], column[best])))
            if self.monitor.local_stop():
                break
        self.monitor.check()
        return self._add(*self.rows.team.concatenate(np.concatenate(found)).T)

    def make_feasible(self, price: np.ndarray) -> bool:
        """Add pairs until the master is feasible, or raise `Shortage`; True if any were needed."""
        rows, fill, rounds = self.rows.shape[0], self.form.fill_columns, 0
        while (inside := self._cut()) is not None:
            # Only a pair that crosses the cut can help.
            bidders, wanted = np.flatnonzero(inside[:rows] != fill), inside[rows:] == fill
            if rounds == tuning.ROUNDS_BEFORE_COUNTING:
                price = self._scarcest_first()
                self._rescan(np.arange(rows), price)
                self.add_best_listed(price)
                rounds += 1
                continue
            self._rescan(bidders, np.where(wanted, price, np.inf))
            kept = self.lists.length[bidders, None].clip(0, tuning.PAIRS_PER_ROW)
            place, slot = np.nonzero(np.arange(self.lists.column.shape[1]) < kept)
            if not self._add(bidders[place], self.lists.column[bidders[place], slot]):
                sides = (np.flatnonzero(inside[:rows]), np.flatnonzero(inside[rows:]))
                raise Shortage(*(sides[::-1] if fill else sides))
            # The cheapest pairs may all lead to the same few columns; random ones will not.
            if (rounds := rounds + 1) > 1:
                row = bidders.repeat(tuning.PAIRS_PER_ROW)
                column = np.random.default_rng(rounds).choice(np.flatnonzero(wanted), len(row))
                allowed = self.rows.cost_of(row, column)[1]
                self._add(row[allowed], column[allowed])
            self.monitor.check()
        return rounds > 0

    def _scarcest_first(self) -> np.ndarray:
        """Prices at which rows choose the columns that few rows reach, as nested patterns need."""
        reached_by, largest = np.zeros(self.rows.shape[1]), 1.0
        for _, column, cost in self.rows.own.blocks():
            reached_by += np.bincount(column, minlength=len(reached_by))
            largest = max(largest, np.abs(1.0 * cost).max(initial=0))
            if self.monitor.local_stop():
                break
        self.monitor.check()
        return self.rows.team.sum(reached_by) * 2 * min(self.rows.team.max(largest), MAX_SUMMABLE)

    def _cut(self) -> np.ndarray | None:
        """The nodes that must be served and cannot be in the master, with all that they reach."""
        form, (row, column), (rows, columns) = self.form, self.pairs, self.rows.shape
        supply = np.append(form.mass, -form.capacity)
        flow, ends = self.amount, (row, rows + column)
        if form.fill_columns:
            supply, ends = -supply, ends[::-1]
        else:
            supply[:rows] *= np.isinf(form.outside)
            flow = flow * np.isinf(form.outside)[row]
        network = build_network(rows + columns, *ends, UNLIMITED - flow, flow)
        excess = supply - net_outflow(rows + columns, *ends, flow) - form.tolerance // 2
        route_excess(network, excess, self.monitor)
        return reachable(network, excess > 0) if (excess > 0).any() else None

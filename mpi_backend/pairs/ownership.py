"""Which worker of a team scans which rows, and how their shortlists reach the others."""

from __future__ import annotations

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.pairs import tuning
from mpi_backend.pairs.costs import Costs
from mpi_backend.structures.shortlists import Shortlists, empty_shortlists
from mpi_backend.team import Team
from mpi_backend.team.agreement import require_same


class OwnedRows:
    """A cost matrix whose rows the workers have shared out."""

    def __init__(self, costs: Costs, team: Team, *, sharded: bool) -> None:
        self.team, self.sign = team, costs.sign
        # The full matrix, where this worker was given it. Then it can scan any row unaided.
        self.unsharded = None if sharded and team.size > 1 else costs
        if self.unsharded:
            self._cuts = team.partition(costs.row_start()) if team.size > 1 else [0, costs.shape[0]]
        else:
            require_same(team, (costs.shape[1], costs.sign), "numbers of columns or senses")
            self._cuts = np.append(0, np.cumsum(team.concatenate(np.array([costs.shape[0]]))))
        self.start, self.stop = int(self._cuts[team.rank]), int(self._cuts[team.rank + 1])
        self.mine = slice(self.start, self.stop)
        self.own = costs.slice(self.start, self.stop) if self.unsharded else costs
        self.shape = (int(self._cuts[-1]), costs.shape[1])
        self.pairs = int(team.sum(self.own.pairs))
        self.scan_size = team.max(costs.scan_size(self.pairs // max(1, self.shape[0])))
        self.shares_scans = team.size > 1 and (
            not self.unsharded or self.scan_size >= tuning.SHORT_ROW
        )
        self._scanned = self.own if self.shares_scans else costs
        self.floats = team.any(costs.matrix.dtype.kind == "f")
        # Marks the rows that this worker has scanned without telling; whether any worker has.
        self.unsent, self.lists_differ = np.zeros(self.shape[0], bool), False

    def all_rows(self, given: np.ndarray) -> np.ndarray:
        """A value for every row, from the values for the rows that this worker was given."""
        if self.unsharded:
            return given
        floats = self.team.any(given.dtype.kind == "f")
        return self.team.concatenate(given.astype(np.float64 if floats else np.int64))

    def given_rows(self, values: np.ndarray) -> np.ndarray:
        """The reverse of `all_rows`."""
        return values if self.unsharded else values[self.mine]

    def owns(self, rows: np.ndarray) -> np.ndarray:
        return (self.start <= rows) & (rows < self.stop)

    def interleaved(self, rows: np.ndarray) -> np.ndarray:
        """Reorder sorted rows so that the owners alternate, and any run of scans is shared out."""
        if not self.shares_scans:
            return rows
        owner = np.searchsorted(self._cuts, rows, side="right") - 1
        position = np.arange(len(rows)) - np.searchsorted(owner, owner)
        return rows[np.argsort(position / np.bincount(owner)[owner], kind="stable")]

    def shortlists(self) -> Shortlists:
        degree = self.pairs / max(1, self.shape[0])
        wanted = max(tuning.MIN_WIDTH, degree / tuning.ENTRIES_PER_SLOT)
        useful = degree if self.unsharded else degree / tuning.MIN_ENTRIES_PER_SHARED_SLOT
        return empty_shortlists(self.shape[0], min(wanted, useful, tuning.MAX_WIDTH))

    def rescan(self, lists: Shortlists, bidders: np.ndarray, price: np.ndarray) -> None:
        """Collective: the owners scan for these bidders, and all workers get the new lists."""
        if not self.shares_scans:
            return self._scanned.rescan(0, price, lists, bidders)
        mine = bidders[self.owns(bidders)]
        self.own.rescan(self.start, price, lists, mine)
        self._send(lists, mine)

    def rescan_in_batches(
        self, lists: Shortlists, bidders: np.ndarray, price: np.ndarray, monitor: Monitor
    ) -> None:
        """Collective: `rescan` for any number of sorted rows, within the time limit."""
        # The first use may build a tree.
        self._scanned.scanner(None, monitor.local_stop)
        size = tuning.MAX_ENTRIES_PER_ROUND // (self.scan_size + tuning.SCAN_OVERHEAD)
        size, bidders = max(size, self.team.size), self.interleaved(bidders)
        for start in range(0, max(1, len(bidders)), size):
            monitor.check()
            self.rescan(lists, bidders[start : start + size], price)

    def share_lists(self, lists: Shortlists) -> None:
        """Collective: bring every worker's copy of the lists up to date."""
        if self.lists_differ:
            self._send(lists, np.flatnonzero(self.unsent))
            self.unsent[:] = self.lists_differ = False

    def _send(self, lists: Shortlists, mine: np.ndarray) -> None:
        fields, width = (lists.length, lists.bound, lists.column, lists.cost), len(lists.filling)
        message = np.column_stack((mine, *(field[mine] for field in fields)))
        for worker, part in enumerate(self.team.gather(message)):
            if worker != self.team.rank and len(part):
                rows = part[:, 0].astype(np.int64)
                lists.length[rows], lists.bound[rows] = part[:, 1], part[:, 2]
                lists.column[rows], lists.cost[rows] = part[:, 3:-width], part[:, -width:]

    def rescan_columns(self, lists: Shortlists, objects: np.ndarray, price: np.ndarray) -> None:
        """Collective: the same for objects that bid for rows, of which each worker has a part."""
        if self.unsharded:
            return self.unsharded.transposed.rescan(0, price, lists, objects)
        own_price = price[self.mine]
        self.own.transposed.rescan(0, own_price, lists, objects)
        width = lists.column.shape[1]
        listed = np.arange(width) < lists.length[objects, None]
        row = np.hstack(self.team.gather(np.where(listed, lists.column[objects] + self.start, 0)))
        cost = np.hstack(self.team.gather(np.where(listed, lists.cost[objects], np.inf)))
        order = np.argsort(cost + price[row], axis=1, kind="stable")
        row, cost = (np.take_along_axis(part, order, axis=1) for part in (row, cost))
        dropped = cost[:, width] + price[row[:, width]]
        lists.bound[objects] = np.minimum(self.team.min(lists.bound[objects]), dropped)
        lists.column[objects], lists.cost[objects] = row[:, :width], cost[:, :width]
        lists.length[objects] = np.isfinite(cost[:, :width]).sum(axis=1)

    def cost_of(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Collective: `Costs.at` for pairs sorted by row, which all workers name alike."""
        if self.unsharded:
            return self.unsharded.at(row, column)
        mine = self.owns(row)
        cost, allowed = self.own.at(row[mine] - self.start, column[mine])
        return self.all_rows(cost), self.team.concatenate(allowed)

    def integral(self) -> bool:
        """Collective: whether all costs are integers."""
        return not self.team.any(not self.own.integral())

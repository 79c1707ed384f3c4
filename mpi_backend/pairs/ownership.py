"""Which worker of a team scans which rows, and how their shortlists reach the others."""

from __future__ import annotations

import functools

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.pairs import tuning
from mpi_backend.pairs.costs import Costs
from mpi_backend.pairs.tree import build_tree
from mpi_backend.structures.shortlists import Shortlists, empty_shortlists
from mpi_backend.team import Team
from mpi_backend.team.agreement import is_same, require_same

_LIST_FIELDS = ("length", "bound", "column", "cost")


class OwnedRows:
    """A cost matrix whose rows the workers have shared out."""

    def __init__(self, costs: Costs, team: Team, *, sharded: bool) -> None:
        self.team, self.sign = team, costs.sign
        # The full matrix, where this worker was given it. Then it can scan any row unaided.
        self.unsharded = None if sharded and team.size > 1 else costs
        # The same, or what `gather_points` has put together.
        self.whole = self.unsharded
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
        # An empty array is of floats by default, which must not round the other shards' integers.
        kinds = np.array([costs.pairs > 0 and costs.matrix.dtype.kind == "f", costs.has_tree])
        self.floats, self._has_tree = team.max(kinds).tolist()
        # Marks the rows that this worker has scanned without telling; whether any worker has.
        self.unsent, self.lists_differ = np.zeros(self.shape[0], bool), False

    def gather_points(self) -> None:
        """Collective: shards of points in a few dimensions take little room, so all get them."""
        own, team = self.own, self.team
        if self.whole or team.any(not own.has_tree):
            return
        if is_same(team, [own.matrix.columns, own.matrix.metric]):
            self.whole = own.for_points(team.concatenate(own.matrix.rows))

    @property
    def in_kernels(self) -> Costs | None:
        """All the costs, if this worker's kernels can scan any row."""
        return self.whole if self.whole and self.whole.in_kernels else None

    def all_rows(self, given: np.ndarray) -> np.ndarray:
        """A value for every row, from the values for the rows that this worker was given."""
        if self.unsharded:
            return given
        floats = self.team.any(given.size > 0 and given.dtype.kind == "f")
        return self.team.concatenate(given.astype(np.float64 if floats else np.int64))

    def given_rows(self, values: np.ndarray) -> np.ndarray:
        """The reverse of `all_rows`."""
        return values if self.unsharded else values[self.mine]

    def owns(self, rows: np.ndarray) -> np.ndarray:
        return (self.start <= rows) & (rows < self.stop)

    def owner(self, rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._cuts, rows, side="right") - 1

    def neighbourhoods(self, monitor: Monitor) -> list[np.ndarray]:
        """Collective: rows for each worker that it can scan, near each other if they are points."""
        order = np.arange(self.shape[0])
        if self.whole and self.whole.has_tree and len(order):
            points = self.whole.matrix.rows
            order = build_tree(points, monitor.local_stop, tuning.NEIGHBOURHOOD_LEAF).order
            monitor.check()
        return np.split(order, self._cuts[1:-1])

    def interleaved(self, rows: np.ndarray) -> np.ndarray:
        """Reorder sorted rows so that the owners alternate, and any run of scans is shared out."""
        if not self.shares_scans:
            return rows
        owner = self.owner(rows)
        position = np.arange(len(rows)) - np.searchsorted(owner, owner)
        return rows[np.argsort(position / np.bincount(owner)[owner], kind="stable")]

    def shortlists(self) -> Shortlists:
        widest = tuning.MAX_TREE_WIDTH if self._has_tree else tuning.MAX_WIDTH
        degree = self.pairs / max(1, self.shape[0])
        wanted = max(tuning.MIN_WIDTH, degree / tuning.ENTRIES_PER_SLOT)
        useful = degree if self.unsharded else degree / tuning.MIN_ENTRIES_PER_SHARED_SLOT
        return empty_shortlists(self.shape[0], min(wanted, useful, widest))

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
        parts, rank = self.team.gather(pack_lists(lists, mine)), self.team.rank
        unpack_lists(lists, parts[:rank] + parts[rank + 1 :])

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
        cost = cost.astype(np.float64 if self.floats else np.int64)
        return self.team.concatenate(cost), self.team.concatenate(allowed)

    def integral(self) -> bool:
        """Collective: whether all costs are integers."""
        return not self.team.any(not self.own.integral())


@functools.cache
def _record(width: int) -> np.dtype:
    head = [("bidder", np.int32), ("length", np.int32), ("bound", np.float64)]
    return np.dtype([*head, ("column", np.int32, width), ("cost", np.float64, width)])


def pack_lists(lists: Shortlists, bidders: np.ndarray) -> np.ndarray:
    """Some lists as bytes."""
    records = np.empty(len(bidders), _record(len(lists.filling)))
    records["bidder"] = bidders
    for name in _LIST_FIELDS:
        records[name] = getattr(lists, name).take(bidders, axis=0)
    return records.view(np.uint8)


def unpack_lists(lists: Shortlists, messages: list[np.ndarray]) -> None:
    if not (messages := [message for message in messages if len(message)]):
        return
    joined = np.concatenate(messages) if len(messages) > 1 else messages[0]
    records = joined.view(_record(len(lists.filling)))
    bidders = records["bidder"].astype(np.int64)
    for name in _LIST_FIELDS:
        getattr(lists, name)[bidders] = records[name]

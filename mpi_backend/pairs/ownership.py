"""Which member of a team scans which rows, and how their shortlists reach the others."""

from __future__ import annotations

import numpy as np

from mpi_backend.jit import kernel
from mpi_backend.jit.lanes import WIDTH
from mpi_backend.pairs.costs import Costs
from mpi_backend.pairs.matrix import SHORT_ROW
from mpi_backend.pairs.rows import rescan_all
from mpi_backend.pairs.shortlists import Shortlists, empty_shortlists, whole_vectors
from mpi_backend.team import Team
from mpi_backend.team.agreement import require_same

_LEAST_WIDTH, _MOST_WIDTH = 16, 96
_ENTRIES_PER_SLOT = 64


class OwnedRows:
    """A cost matrix whose rows the members have shared out."""

    def __init__(self, costs: Costs, team: Team, *, sharded: bool) -> None:
        self.team = team
        # The whole matrix, where this member was given it. Then it can scan any row unaided.
        self.whole = None if sharded and team.size > 1 else costs
        if self.whole:
            self.edges = team.partition(costs.row_start()) if team.size > 1 else [0, costs.shape[0]]
        else:
            require_same(team, (costs.shape[1], costs.sign), "numbers of columns or senses")
            self.edges = np.append(0, np.cumsum(team.concatenate(np.array([costs.shape[0]]))))
        self.start, self.stop = int(self.edges[team.rank]), int(self.edges[team.rank + 1])
        self.mine = slice(self.start, self.stop)
        self.own = costs.slice(self.start, self.stop) if self.whole else costs
        self.shape = (int(self.edges[-1]), costs.shape[1])
        self.pairs = int(team.sum(self.own.pairs))
        self.sign = costs.sign
        self.scan_size = costs.scan_size(self.pairs // max(1, self.shape[0]))
        self.shares_scans = team.size > 1 and (not self.whole or self.scan_size >= SHORT_ROW)
        # Shards of which even the shortest of the usual lists would show most to every rank.
        self.thin = not self.whole and self.pairs < 1.5 * WIDTH * self.shape[0]
        # Their last bidders would need a round for nearly every bid, and are left to the finish.
        self.stragglers = self.shape[0] // 64 + 16 if self.thin else 0
        self.floats = team.any(costs.matrix.dtype.kind == "f")
        # Marks the rows that this member has scanned without telling; whether any member has.
        self.unshared, self.lists_differ = np.zeros(self.shape[0], bool), False

    def all_rows(self, given: np.ndarray) -> np.ndarray:
        """A value for every row, from the values for the rows that this member was given."""
        if self.whole:
            return given
        floats = self.team.any(given.dtype.kind == "f")
        return self.team.concatenate(given.astype(np.float64 if floats else np.int64))

    def given_rows(self, values: np.ndarray) -> np.ndarray:
        """The reverse of `all_rows`."""
        return values if self.whole else values[self.mine]

    def owns(self, rows: np.ndarray) -> np.ndarray:
        return (self.start <= rows) & (rows < self.stop)

    def in_turn(self, rows: np.ndarray) -> np.ndarray:
        """Reorder sorted rows so that the owners alternate, and any run of scans is shared out."""
        if not self.shares_scans:
            return rows
        member = np.searchsorted(self.edges, rows, side="right") - 1
        place = np.arange(len(rows)) - np.searchsorted(member, member)
        return rows[np.argsort(place / np.bincount(member)[member], kind="stable")]

    def even_shares(self, rows: np.ndarray) -> np.ndarray:
        """Those of the rows that their owners can scan without keeping the others waiting."""
        member = np.searchsorted(self.edges, rows, side="right") - 1
        order = np.argsort(member, kind="stable")
        place = np.arange(len(rows)) - np.searchsorted(member[order], member[order])
        return rows[order[place <= len(rows) // self.team.size]]

    def shortlists(self) -> Shortlists:
        degree = self.pairs / max(1, self.shape[0])
        width = min(degree, max(_LEAST_WIDTH, degree / _ENTRIES_PER_SLOT), _MOST_WIDTH)
        if self.whole:
            return empty_shortlists(self.shape[0], whole_vectors(width), self.shape[1])
        # Lists are on every rank, so those of shards must stay well short of the rows.
        width = max(1, int(degree / 3)) if self.thin else whole_vectors(min(width, degree / 6))
        return empty_shortlists(self.shape[0], width, self.shape[1])

    def rescan(self, lists: Shortlists, bidders: np.ndarray, price: np.ndarray) -> None:
        """Collective: the owners scan for these bidders, and all members get the new lists."""
        if self.whole and not self.shares_scans:
            return rescan_all(self.whole.rows(price), 0, price, lists, bidders)
        mine = bidders[self.owns(bidders)]
        rescan_all(self.own.rows(price), self.start, price, lists, mine)
        self._send(lists, mine)

    def share_lists(self, lists: Shortlists) -> None:
        """Collective: bring every member's copy of the lists up to date."""
        if self.lists_differ:
            self._send(lists, np.flatnonzero(self.unshared))
            self.unshared[:] = self.lists_differ = False

    def _send(self, lists: Shortlists, mine: np.ndarray) -> None:
        message = np.empty((len(mine), 3 + 2 * lists.column.shape[1]))
        _pack(lists, mine, message)
        for member, received in enumerate(self.team.gather(message)):
            if member != self.team.rank:
                _unpack(received, lists)

    def rescan_columns(self, lists: Shortlists, objects: np.ndarray, price: np.ndarray) -> None:
        """Collective: the same for objects that bid for rows, of which each member has a part."""
        own_price = price[self.mine]
        rescan_all(self.own.transposed.rows(own_price), 0, own_price, lists, objects)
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
        """Collective: `Costs.at` for pairs sorted by row, which all members name alike."""
        if self.whole:
            return self.whole.at(row, column)
        mine = self.owns(row)
        cost, allowed = self.own.at(row[mine] - self.start, column[mine])
        return self.all_rows(cost), self.team.concatenate(allowed)

    def whole_numbers(self) -> bool:
        return not self.team.any(not self.own.whole())


@kernel
def _pack(lists: Shortlists, bidders: np.ndarray, message: np.ndarray) -> None:
    for k, bidder in enumerate(bidders):
        line = message[k]
        line[0], line[1], line[2] = bidder, lists.length[bidder], lists.bound[bidder]
        for slot in range(lists.column.shape[1]):
            line[3 + 2 * slot] = lists.column[bidder, slot]
            line[4 + 2 * slot] = lists.cost[bidder, slot]


@kernel
def _unpack(message: np.ndarray, lists: Shortlists) -> None:
    for line in message:
        bidder = int(line[0])
        lists.length[bidder], lists.bound[bidder] = int(line[1]), line[2]
        for slot in range(lists.column.shape[1]):
            lists.column[bidder, slot] = int(line[3 + 2 * slot])
            lists.cost[bidder, slot] = line[4 + 2 * slot]

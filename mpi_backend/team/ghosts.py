"""A vector whose entries have owners, and of which each worker keeps only the part that it uses.

A worker's array has its private entries, then those that it owns and others use, and then its
ghosts: the copies of others' entries, in the order of their owners. Only shared entries travel, and
only between an owner and the neighbours that have its ghosts.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from mpi_backend.team.base import SOLO, Team

GHOSTS, EXPORTS = 0, 1


class Ghosts:
    """The layout of one worker's array. Making one, and all methods, are collective."""

    def __init__(
        self, team: Team, start: np.ndarray, exports: np.ndarray, export_start: np.ndarray
    ) -> None:
        """The ghosts of worker k's entries lie from `start[k]` to `start[k + 1]`.

        Its ghosts of this one's stand for `exports[export_start[k] : export_start[k + 1]]`.
        """
        self.team, self.start, self.exports, self.export_start = team, start, exports, export_start
        self.owned, self.length = int(start[0]), int(start[-1])
        cuts = np.array([start - self.owned, export_start])
        # For each worker, its part of the ghosts and its part of the exports.
        self.parts = [[slice(*ends) for ends in pairwise(row)] for row in cuts.tolist()]
        self._lengths = np.diff(cuts).tolist()
        self.neighbours = np.flatnonzero(np.diff(start + export_start)).tolist()
        self.most_neighbours = team.max(len(self.neighbours))
        # Threads have no messages of their own, so they read their part of what all have given.
        if self.most_neighbours and not team.has_messages:
            self._own_part = [all_[:, team.rank : team.rank + 2] for all_ in team.gather(cuts)]
        # What a single neighbour uses is all in one piece.
        self._exported = slice(self.owned - len(exports), self.owned)

    @staticmethod
    def alone(length: int) -> Ghosts:
        return Ghosts(SOLO, np.full(2, length), np.empty(0, np.int64), np.zeros(2, np.int64))

    def restricted(self, kept: np.ndarray) -> Ghosts:
        """For the entries marked `kept`, which must be the same on every copy."""
        owned = np.count_nonzero(kept[: self.owned])
        start = owned + _counts_before(self.parts[GHOSTS], kept[self.owned :])
        if self.most_neighbours <= 1:
            exports = np.arange(owned - np.count_nonzero(kept[self._exported]), owned)
            return Ghosts(self.team, start, exports, self.export_start.clip(0, 1) * len(exports))
        exported, number = kept.take(self.exports), np.cumsum(kept[: self.owned]) - 1
        exports = number.take(self.exports.compress(exported))
        return Ghosts(self.team, start, exports, _counts_before(self.parts[EXPORTS], exported))

    def collect(self, array: np.ndarray, operation: np.ufunc = np.add) -> np.ndarray:
        """The owned entries, each reduced over all its copies."""
        if not self.most_neighbours:
            return array
        owned = array[: self.owned].copy()
        self._collect_into(owned, array[self.owned : self.length], operation)
        return owned

    def _collect_into(self, owned: np.ndarray, ghosts: np.ndarray, operation: np.ufunc) -> None:
        received = np.empty(len(self.exports), owned.dtype)
        self._send(ghosts, GHOSTS, received)
        if self.most_neighbours == 1:
            operation(owned[self._exported], received, out=owned[self._exported])
        else:
            operation.at(owned, self.exports, received)

    def spread(self, owned: np.ndarray) -> np.ndarray:
        """These entries, followed by the ghosts."""
        if not self.most_neighbours:
            return owned
        array = np.empty(self.length, owned.dtype)
        array[: self.owned] = owned
        self._renew_ghosts(array)
        return array

    def combine(self, array: np.ndarray, operation: np.ufunc = np.add) -> np.ndarray:
        """Reduce all copies of each entry, in place, to the same bits on every worker."""
        if self.most_neighbours > 1:
            self._collect_into(array[: self.owned], array[self.owned : self.length], operation)
            self._renew_ghosts(array)
        elif self.most_neighbours:
            # A pair of workers needs only one round, since two terms commute.
            shared = array[self._exported.start : self.length]
            if self.team.has_messages:
                received = self.team.start_swap(dict.fromkeys(self.neighbours, shared))()
            else:
                given = self.team.gather(shared)
                received = [given[k] for k in self.neighbours]
            for part in received:
                for ours, theirs in self.paired_with(array, part):
                    operation(ours, theirs, out=ours)
        return array

    def paired_with(self, array: np.ndarray, theirs: np.ndarray) -> list[Any]:
        """Parts of `array`, each beside its like in the only neighbour's shared entries."""
        ghosts = array[self.owned : self.length]
        return [(ghosts, theirs[: len(ghosts)]), (array[self._exported], theirs[len(ghosts) :])]

    def repeated_sums(self, array: np.ndarray) -> AbstractContextManager[Callable[[], object]]:
        """Within it, and with no other use of the team, a quick `combine` of this array.

        The copies of a sum may differ in their last bits.
        """
        if not self.team.has_messages:
            return nullcontext(partial(self.combine, array))
        from mpi_backend.team.links import repeated_sums

        return repeated_sums(self, array)

    def _renew_ghosts(self, array: np.ndarray) -> None:
        sent = array[self._exported] if self.most_neighbours == 1 else array.take(self.exports)
        self._send(sent, EXPORTS, array[self.owned : self.length])

    def _send(self, array: np.ndarray, side: int, received: np.ndarray) -> None:
        """Send each worker its part of these ghosts or exports, and receive the other side's."""
        team: Any = self.team
        if team.has_messages:
            team.exchange_into(received, self._lengths[1 - side], array, self._lengths[side])
        else:
            given = zip(team.gather(array), self._own_part, strict=True)
            np.concatenate([sent[slice(*ends[side])] for sent, ends in given], out=received)


def _counts_before(parts: list[slice], marked: np.ndarray) -> np.ndarray:
    return np.cumsum([0, *(np.count_nonzero(marked[part]) for part in parts)])


def assign_owners(used: np.ndarray, team: Team) -> tuple[Ghosts, np.ndarray]:
    """Collective: give each entry to a worker that marks it as `used`, or else to the first.

    Returns the layout, and for each of its places the entry's number in the whole vector.
    """
    entries = np.flatnonzero(used).astype(np.int32)
    users = team.max(team.rank + 1 if len(entries) else 1)
    # The highest claim wins. Claims rotate from entry to entry, so that all own about as many.
    claim, turn = np.zeros(len(used), np.min_scalar_type(users)), entries % users
    claim[entries] = (turn + team.rank) % users + 1
    claim = team.max(claim)
    owner = ((claim[entries] - 1 - turn) % users).astype(claim.dtype)
    counts = np.bincount(owner, minlength=team.size)
    ghosts = np.split(entries[np.argsort(owner, kind="stable")], np.cumsum(counts)[:-1])
    own, ghosts[team.rank], counts[team.rank] = ghosts[team.rank], entries[:0], 0

    asked = team.exchange(ghosts)
    exports, number = np.concatenate(asked), np.zeros(len(used), np.int32)
    number[exports] = 1
    is_shared = number[own] > 0
    unused = np.flatnonzero(claim == 0).astype(np.int32) if team.rank == 0 else entries[:0]
    own = np.concatenate([unused, own[~is_shared], own[is_shared]])
    number[own] = np.arange(len(own))
    start, export_start = np.cumsum([len(own), *counts]), np.cumsum([0, *map(len, asked)])
    layout = Ghosts(team, start, number[exports].astype(np.int64), export_start)
    return layout, np.concatenate([own, *ghosts])

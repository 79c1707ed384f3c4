"""Sums over the copies of shared entries, for ranks that repeat them in every iteration.

The messages are set up once, as persistent requests. So a round costs a few calls whatever the
number of neighbours, and only neighbours wait for each other.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, cast

import numpy as np

from mpi_backend.team.ghosts import EXPORTS, GHOSTS, Ghosts
from mpi_backend.team.ranks import RankTeam
from mpi_backend.team.summing import add_and_take

# Entries. Sending and adding so many more costs about as much as one more message.
_ENTRIES_PER_MESSAGE = 1000
# Ranks. The users of an entry are the bits of one integer.
_MOST_DIRECT_RANKS = 63


@contextmanager
def repeated_sums(ghosts: Ghosts, array: np.ndarray) -> Iterator[Callable[[], None]]:
    """Collective: a quicker `ghosts.combine(array)`. Use the team for nothing else meanwhile."""
    team, exports, neighbours = cast(RankTeam, ghosts.team), ghosts.exports, ghosts.neighbours
    if ghosts.most_neighbours <= 1:
        # A rank that still waits for a swap would take these messages for a part of it.
        team.wait_for_all()
        shared = array[ghosts.owned - len(exports) : ghosts.length]
        inbox = np.empty_like(shared)
        swaps = [(dict.fromkeys(neighbours, shared), dict.fromkeys(neighbours, inbox))]
        pairs = ghosts.paired_with(array, inbox)

        def add_up() -> None:
            rounds[0]()
            for ours, theirs in pairs:
                ours += theirs
    elif _has_few_copies(ghosts):
        common = _in_common(ghosts)
        entries = np.concatenate(common).astype(np.uint32)
        ends = np.cumsum(list(map(len, common)))[:-1]
        outbox, inbox = boxes = np.zeros((2, len(entries)), array.dtype)
        sent, received = ({k: a for k, a in enumerate(np.split(b, ends)) if len(a)} for b in boxes)
        swaps, nothing = [(sent, received)], inbox[:0]
        take, add = _adder(array, entries, nothing, outbox), _adder(array, entries, inbox, nothing)

        def add_up() -> None:
            take()
            rounds[0]()
            add()
    else:
        inbox = np.empty(len(exports), array.dtype)
        copies = {k: array[ghosts.owned :][ghosts.parts[GHOSTS][k]] for k in neighbours}
        terms = {k: inbox[ghosts.parts[EXPORTS][k]] for k in neighbours}
        swaps = [(copies, terms), (terms, copies)]
        add = _adder(array, exports.astype(np.uint32), inbox, inbox)

        def add_up() -> None:
            rounds[0]()
            add()
            rounds[1]()

    with ExitStack() as stack:
        rounds: list[Callable[[], None]] = [
            stack.enter_context(team.repeated_swap(*arrays)) for arrays in swaps
        ]
        yield add_up


def _adder(*arrays: np.ndarray) -> Callable[[], None]:
    """`add_and_take` on these arrays, without the check of types, which is slow beside one call."""
    empty = [array[:0] for array in arrays]
    add_and_take(*empty)
    # A copy of the loaded kernel keeps to the types of its first call.
    kernel: Any = copy.copy(add_and_take)
    kernel.unchecked(*empty)
    return partial(kernel.unchecked, *arrays)


def _has_few_copies(ghosts: Ghosts) -> bool:
    """Collective: whether one round between all users of each entry beats two through its owner.

    No rank passes it while another still waits for a swap.
    """
    count = np.bincount(ghosts.exports)
    further = ghosts.team.max(int((count * (count - 1)).sum()))
    few = further <= _ENTRIES_PER_MESSAGE * ghosts.most_neighbours
    return few and ghosts.team.size <= _MOST_DIRECT_RANKS


def _in_common(ghosts: Ghosts) -> list[np.ndarray]:
    """Collective: for each other rank, the entries that it uses too, in the order of owners."""
    team, owned = ghosts.team, ghosts.owned
    own_bit, later = 1 << team.rank, ghosts.start[team.rank]
    order = np.r_[owned:later, :owned, later : ghosts.length]
    others = ghosts.combine(np.full(ghosts.length, own_bit))[order] - own_bit
    return [order[(others & (1 << k)) > 0] for k in range(team.size)]

"""Sums over the copies of shared entries, for ranks that repeat them in every iteration.

The messages are set up once, as persistent requests. So a round costs a few calls whatever the
number of neighbours, and only neighbours wait for each other.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import cast

import numpy as np

from mpi_backend.team.ghosts import EXPORTS, GHOSTS, Ghosts
from mpi_backend.team.ranks import RankTeam


@contextmanager
def repeated_sums(ghosts: Ghosts, array: np.ndarray) -> Iterator[Callable[[], None]]:
    """Collective: a quicker `ghosts.combine(array)`. Use the team for nothing else meanwhile."""
    team, exports, neighbours = cast(RankTeam, ghosts.team), ghosts.exports, ghosts.neighbours
    if ghosts.most_neighbours == 1:
        shared = array[ghosts.owned - len(exports) : ghosts.length]
        inbox = np.empty_like(shared)
        swaps = [(dict.fromkeys(neighbours, shared), dict.fromkeys(neighbours, inbox))]
        pairs = ghosts.paired_with(array, inbox)

        def add_up() -> None:
            rounds[0]()
            for ours, theirs in pairs:
                ours += theirs
    else:
        inbox = np.empty(len(exports), array.dtype)
        copies = {k: array[ghosts.owned :][ghosts.parts[GHOSTS][k]] for k in neighbours}
        terms = {k: inbox[ghosts.parts[EXPORTS][k]] for k in neighbours}
        swaps = [(copies, terms), (terms, copies)]

        def add_up() -> None:
            rounds[0]()
            np.add.at(array, exports, inbox)
            array.take(exports, out=inbox, mode="wrap")
            rounds[1]()

    with ExitStack() as stack:
        rounds: list[Callable[[], None]] = [
            stack.enter_context(team.repeated_swap(*arrays)) for arrays in swaps
        ]
        # A rank that still waits for a swap would take these messages for a part of it.
        team.wait_for_all()
        yield add_up

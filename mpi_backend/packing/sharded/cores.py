"""Better winners from cores: the most promising bids that fit on every member."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.packing.market import with_bids
from mpi_backend.packing.relaxation import Start
from mpi_backend.packing.sharded.shard import Incumbent, Shard
from mpi_backend.packing.winners.root import Root
from mpi_backend.packing.winners.rounding import by_merit
from mpi_backend.packing.winners.search import WinnerSearch

# The rounds for a core double whenever one is cut short.
_FIRST_ROUNDS = 32


def search_cores(
    shard: Shard, root: Root, best: Incumbent, options: Options, monitor: Monitor
) -> Iterator[tuple[int, bool]]:
    """Collective, a round at a time. Yields the work, and whether cores can be searched through."""
    random, rounds, easy = np.random.default_rng(options.seed), _FIRST_ROUNDS, False
    x, prices, surplus = root.point
    for count in itertools.count():
        # After the first core, chance lets every bid have its turn.
        luck = random.exponential(size=len(x)) if count else 1.0
        hopeful = shard.useful & root.hopeful(shard.step, best.value)
        order = by_merit(x * luck, surplus / luck)
        core = _core(shard, order[(hopeful & ~best.winners)[order]], best.winners)
        winners = best.winners.copy()
        market, _, goods = shard.gather(core)
        start = Start(x[core], shard.team.concatenate(prices[goods]), None)
        seeded = dataclasses.replace(options, seed=options.seed + count)
        search = WinnerSearch(market, start, seeded, shard.team, monitor)
        search.offer(winners[core])
        value = -math.inf
        for _ in range(rounds):
            work = search.work
            if not search.settled(0.0):
                search.advance(0.0)
            if search.value > value:
                winners[core], value = search.winners, search.value
                best.offer(winners, x, surplus)
            yield search.work - work, easy or search.settled(0.0)
            if easy := search.settled(0.0):
                break
        else:
            rounds *= 2


def _core(shard: Shard, challengers: np.ndarray, winners: np.ndarray) -> np.ndarray:
    """The first challengers and the winners that they clash with; the other winners can stay."""
    merit, held = np.full(len(winners), -math.inf), np.flatnonzero(winners)
    merit[challengers] = -np.arange(len(challengers))
    start, item = with_bids(shard.market, held).bids_on
    threat = np.full(len(held), -math.inf)
    np.maximum.at(threat, item, shard.best_on_goods(merit).repeat(np.diff(start)))
    merit[held] = shard.team.max(threat) + 0.5
    bids = np.flatnonzero(merit > -math.inf)
    return np.sort(shard.fitting(bids[np.argsort(-merit[bids], kind="stable")]))

"""Row weighting local search for covering: needs, no stocks, and integer bids that all cost.

The search keeps its cost below the best cover's. Each step adds the best bid on a good that is
short, drops the bids that are missed least until the cost is low enough again, and raises the
weights of the goods that are still short. Invariant: `gain` and `loss` are the changes in weighted
shortfall that one more and one less of each bid would bring.

Gao, Yao, Weise and Li, "An Efficient Local Search Heuristic with Row Weighting for the Unicost Set
Covering Problem", 2015.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper, int64, kernel
from mpi_backend.packing import tuning
from mpi_backend.packing.tuning import DROP_SAMPLE, TABU_STEPS
from mpi_backend.packing.winners.core import Core, IndexSet, include, random_state, uniform


class Cover(NamedTuple):
    x: np.ndarray
    best: np.ndarray
    gain: np.ndarray
    loss: np.ndarray
    changed: np.ndarray  # per bid: the step in which it last did
    winners: IndexSet
    load: np.ndarray
    weight: np.ndarray  # per good: of a unit of shortfall
    largest: np.ndarray  # per good: of its quantities
    short: IndexSet
    steps: np.ndarray
    random: np.ndarray


class CoverSearch:
    """One run from `x`. The first weights follow the prices."""

    def __init__(
        self, core: Core, x: np.ndarray, prices: np.ndarray, random: np.random.Generator
    ) -> None:
        self._core, largest, bids, goods = core, core.largest, len(x), len(prices)
        worth = -prices * largest
        weight = np.rint(1 + tuning.PRICED_WEIGHT * worth / (worth.mean() or 1)) / largest
        gain, loss = np.zeros((2, bids))
        per_bid = x, x.copy(), gain, loss, np.full(bids, -1 - TABU_STEPS), IndexSet.of(x > 0)
        per_good = np.zeros(goods), np.zeros(goods), largest, IndexSet.of(np.zeros(goods, bool))
        self.state = Cover(*per_bid, *per_good, np.zeros(1, np.int64), random_state(random))
        _score_all(core, self.state, core.loads(x), weight)

    def advance(self, lead: float, done: int, length: float, budget: int) -> tuple[int, bool]:
        """Take a turn of `budget`; all turns of a run are alike."""
        return _weight_rows(self._core, self.state, lead, budget)


@kernel
def _score(core: Core, state: Cover, good: int, load: float, weight: float) -> int:
    """Give a good a new load and weight, and update its bids; returns the work."""
    start, item, quantity = core.bids_on
    was, now = core.need[good] - state.load[good], core.need[good] - load
    old, state.load[good], state.weight[good] = state.weight[good], load, weight
    include(state.short, good, now > core.tolerance[good])
    if max(was, now) <= -state.largest[good]:
        return 4
    units = gain = loss = 0.0
    for at in range(start[good], start[good + 1]):
        # A good's quantities are mostly all alike.
        if quantity[at] != units:
            units = quantity[at]
            gain = weight * min(max(now, 0.0), units) - old * min(max(was, 0.0), units)
            loss = weight * max(units + min(now, 0.0), 0.0) - old * max(units + min(was, 0.0), 0.0)
        state.gain[item[at]] += gain
        state.loss[item[at]] += loss
    return 8 + 2 * (int64(start[good + 1]) - int64(start[good]))


@kernel
def _score_all(core: Core, state: Cover, load: np.ndarray, weight: np.ndarray) -> None:
    for good in range(len(load)):
        _score(core, state, good, load[good], weight[good])


@kernel
def _step(core: Core, state: Cover, bid: int, step: float) -> int:
    start, item, quantity = core.bundles
    state.x[bid] += step
    state.changed[bid], work = state.steps[0], 0
    include(state.winners, bid, state.x[bid] > 0)
    for at in range(start[bid], start[bid + 1]):
        good = int64(item[at])
        work += _score(
            core, state, good, state.load[good] + step * quantity[at], state.weight[good]
        )
    return work


@helper
def _best_to_add(core: Core, state: Cover, good: int) -> int:
    """By gain for its cost, and then by age. A bid that has just left comes last."""
    start, item, _ = core.bids_on
    best, merit = -1, -np.inf
    tabu = state.steps[0] - 1 - int64(TABU_STEPS * uniform(state.random))
    for at in range(start[good], start[good + 1]):
        bid = int64(item[at])
        ratio = state.gain[bid] / -core.price[bid] if state.changed[bid] < tabu else 0.0
        better = ratio > merit or (ratio == merit and state.changed[bid] < state.changed[best])
        if better and state.x[bid] < core.upper[bid]:
            best, merit = bid, ratio
    return best


@helper
def _best_to_drop(core: Core, state: Cover, sample: int) -> int:
    """By loss for its cost, and then by age. A bid that has just entered comes last."""
    members, _, size = state.winners
    first = int64(uniform(state.random) * (size[0] - sample + 1))
    best, merit = members[first], np.inf
    for place in range(first, first + sample):
        bid = members[place]
        ratio = state.loss[bid] / -core.price[bid]
        better = ratio < merit or (ratio == merit and state.changed[bid] < state.changed[best])
        if better and state.changed[bid] < state.steps[0]:
            best, merit = bid, ratio
    return best


@kernel
def _weight_rows(core: Core, state: Cover, lead: float, budget: int) -> tuple[int, bool]:
    """`lead` is the revenue of `x` less the one to beat. Returns the work, and if `best` did."""
    short, winners, work, improved = state.short, state.winners, 0, False
    while work < budget:
        state.steps[0] += 1
        work += 50
        if short.size[0]:
            good = short.members[int64(uniform(state.random) * short.size[0])]
            bid = _best_to_add(core, state, good)
            if bid >= 0:
                work, lead = work + _step(core, state, bid, 1.0), lead + core.price[bid]
        elif lead > 0:
            lead, improved, work = 0.0, True, work + len(state.x) // 4
            for each in range(len(state.x)):
                state.best[each] = state.x[each]
        while lead <= 0 and winners.size[0]:
            sample = min(winners.size[0], DROP_SAMPLE)
            bid = _best_to_drop(core, state, sample)
            work, lead = work + 2 * sample + _step(core, state, bid, -1.0), lead - core.price[bid]
        for place in range(short.size[0]):
            good = short.members[place]
            weight = state.weight[good] + 1 / state.largest[good]
            work += _score(core, state, good, state.load[good], weight)
    return work, improved

"""Simulated annealing over ejection chains, with an adaptive penalty on each violated row.

The energy is the weighted violation less the revenue. The goods' prices split it into terms that
are all small near the optimum: each bid's reduced cost, and each good's slack or violation. A chain
starts with a random step of one bid. Each further step mends the good that the chain has harmed
most, with another of its bids. The search is depth first, and follows only chains whose steps and
mended goods cost less than the Metropolis threshold, which is Lin and Kernighan's gain criterion.

Yagiura, Ibaraki and Glover, "An Ejection Chain Approach for the Generalized Assignment Problem",
2004, is the source of the chains and the adaptive weights.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.jit import helper, int64, kernel
from mpi_backend.packing import tuning
from mpi_backend.packing.tuning import CHAIN_WORK, FEASIBLE_FALL, WEIGHT_RANGE, WEIGHT_RATE
from mpi_backend.packing.winners.core import Core, random_state, uniform

# A link's record: the good to mend, the scan of its bids, and the step last taken.
LINK = np.dtype(
    [(name, np.int64) for name in ("good", "at", "left", "bid")]
    + [(name, float) for name in ("missing", "settled", "change", "step", "old")]
)


class Chains(NamedTuple):
    x: np.ndarray
    best: np.ndarray
    reduced_cost: np.ndarray
    in_chain: np.ndarray
    load: np.ndarray
    price: np.ndarray  # per good
    weight: np.ndarray  # per good: the energy of a unit of violation, beyond the price
    floor: np.ndarray  # per good: the least weight
    energy: np.ndarray  # per good, at the present load
    before: np.ndarray  # per good: its energy when the chain began
    links: np.ndarray
    random: np.ndarray


class ChainSearch:
    """One run of cooling from `x`. The goods that are `hard` are never violated for gain."""

    def __init__(
        self,
        core: Core,
        x: np.ndarray,
        prices: np.ndarray,
        reduced_cost: np.ndarray,
        hard: np.ndarray,
        loss_per_good: float,
        random: np.random.Generator,
    ) -> None:
        self._core = core
        self._hot = loss_per_good * math.exp(random.uniform(*np.log(tuning.CHAIN_TEMPERATURE)))
        weight = tuning.FIRST_WEIGHT * self._hot / core.largest
        floor = tuning.LEAST_WEIGHT * weight
        floor[hard] = tuning.HARD_WEIGHT * max(np.abs(core.price).max(), self._hot)
        bundle = max(len(core.bundles.item) / len(x), 2)
        links = np.zeros(max(int(tuning.CHAIN_LENGTH / bundle**2), 2), LINK)
        load, energy, before = np.zeros((3, len(prices)))
        per_bid = x, x.copy(), reduced_cost, np.zeros(len(x), bool)
        per_good = load, prices, weight, floor, energy, before
        self.state = Chains(*per_bid, *per_good, links, random_state(random))

    def advance(self, lead: float, progress: float, budget: int) -> tuple[int, bool]:
        """`progress` goes from 0 to 1 during the run."""
        self.state.load[:] = self._core.loads(self.state.x)
        temperature = self._hot * tuning.CHAIN_COOLING**progress
        first, last = tuning.VIOLATION_ODDS
        odds = first * (last / first) ** progress
        return _anneal(self._core, self.state, lead, temperature, odds, budget)


@helper
def _violation(core: Core, good: int, load: float) -> float:
    return max(load - core.stock[good], core.need[good] - load, 0.0)


@helper
def _energy(core: Core, state: Chains, good: int, load: float) -> float:
    price = state.price[good]
    return (abs(price) + state.weight[good]) * _violation(core, good, load) - price * load


@helper
def _change(core: Core, state: Chains, bid: int, step: float) -> float:
    """Of the energy, if the bid took this step."""
    start, item, quantity = core.bundles
    change = -state.reduced_cost[bid] * step
    for at in range(start[bid], start[bid + 1]):
        good = item[at]
        load = state.load[good] + step * quantity[at]
        change += _energy(core, state, good, load) - state.energy[good]
    return change


@kernel
def _move(core: Core, state: Chains, bid: int, to: float) -> int:
    """Returns by how many the violated goods have grown."""
    start, item, quantity = core.bundles
    step, violated = to - state.x[bid], 0
    state.x[bid], state.in_chain[bid] = to, not state.in_chain[bid]
    for at in range(start[bid], start[bid + 1]):
        good = item[at]
        old, tolerance = state.load[good], core.tolerance[good]
        load = old + step * quantity[at]
        violated += int64(_violation(core, good, load) > tolerance)
        violated -= int64(_violation(core, good, old) > tolerance)
        state.load[good], state.energy[good] = load, _energy(core, state, good, load)
    return violated


@helper
def _first_step(core: Core, state: Chains, bid: int) -> float:
    """Up or down, by a size that is random on a logarithmic scale if there is a choice."""
    x, upper = state.x[bid], core.upper[bid]
    if upper == 1 and core.integer[bid]:
        return 1 - 2 * x
    rises = x == 0 or (x < upper and uniform(state.random) < 0.5)
    size = 2 * min(upper, 2 * x + 1) * uniform(state.random) ** 4
    size = np.ceil(size) if core.integer[bid] else size
    return min(size, upper - x) if rises else -min(size, x)


@helper
def _mending_step(core: Core, state: Chains, bid: int, units: float) -> float:
    """The step nearest to `units` that the bid can take."""
    if core.integer[bid]:
        units = math.copysign(max(np.floor(abs(units) + uniform(state.random)), 1.0), units)
    return min(max(units, -state.x[bid]), core.upper[bid] - state.x[bid])


@helper
def _open_link(core: Core, state: Chains, depth: int) -> None:
    """Choose the good that the first `depth` steps have harmed most."""
    start, item, _ = core.bundles
    link, harm, good = state.links[depth], 0.0, -1
    for earlier in range(depth):
        bid = state.links[earlier]["bid"]
        for at in range(start[bid], start[bid + 1]):
            rise = state.energy[item[at]] - state.before[item[at]]
            if rise > harm:
                harm, good = rise, int64(item[at])
    link["good"], link["left"] = good, 0
    if good >= 0:
        load, first = state.load[good], int64(core.bids_on.start[good])
        full = load > core.stock[good] or (load >= core.need[good] and state.price[good] > 0)
        link["missing"] = (core.stock[good] if full else core.need[good]) - load
        link["left"] = int64(core.bids_on.start[good + 1]) - first
        link["at"] = first + int64(uniform(state.random) * link["left"])


@helper
def _next_step(core: Core, state: Chains, depth: int, threshold: float) -> float:
    """Scan on for a step that meets the gain criterion; returns the chain's settled cost or inf."""
    start, item, quantity = core.bids_on
    link = state.links[depth]
    good, at, left, missing = link["good"], link["at"], link["left"], link["missing"]
    first, end, load = int64(start[good]), int64(start[good + 1]), state.load[good]
    base, found = link["settled"] - state.before[good], np.inf
    while left > 0:
        left, at = left - 1, at + 1 if at + 1 < end else first
        bid = item[at]
        room = core.upper[bid] - state.x[bid] if missing > 0 else -state.x[bid]
        if room == 0 or state.in_chain[bid]:
            continue
        step = room
        if core.upper[bid] != 1 or not core.integer[bid]:
            step = _mending_step(core, state, bid, missing / quantity[at])
        energy = _energy(core, state, good, load + step * quantity[at])
        settled = base + energy - state.reduced_cost[bid] * step
        if settled < threshold and energy < state.energy[good]:
            link["bid"], link["step"], found = bid, step, settled
            break
    link["at"], link["left"] = at, left
    return found


@kernel
def _try_chain(core: Core, state: Chains, bid: int, threshold: float) -> tuple[int, int, float]:
    """Make a chain from `bid` that changes the energy by less than `threshold`, if one is found.

    Returns the work, and the changes in the number of violated goods and in the revenue.
    """
    links, (start, item, _) = state.links, core.bundles
    step = _first_step(core, state, bid)
    links[0]["bid"], links[0]["step"], links[0]["change"], links[0]["left"] = bid, step, 0.0, 0
    settled, depth, work, violated = -state.reduced_cost[bid] * step, 0, 10, 0
    while True:
        link = links[depth]
        if settled < np.inf:
            bid, step = link["bid"], link["step"]
            change = link["change"] + _change(core, state, bid, step)
            size = 4 + 2 * (int64(start[bid + 1]) - int64(start[bid]))
            work += size
            if change < threshold or (depth + 1 < len(links) and min(settled, change) < threshold):
                link["old"] = state.x[bid]
                violated += _move(core, state, bid, min(state.x[bid] + step, core.upper[bid]))
                depth += 1
                work += (3 + depth // 2) * size
                if change < threshold:
                    break
                links[depth]["settled"], links[depth]["change"] = settled, change
                _open_link(core, state, depth)
                work += 3 * links[depth]["left"]
        elif depth > 0:
            depth -= 1
            violated += _move(core, state, links[depth]["bid"], links[depth]["old"])
        if depth == 0:
            return work, 0, 0.0
        settled = np.inf
        if links[depth]["left"] > 0 and work < CHAIN_WORK:
            settled = _next_step(core, state, depth, threshold)
    revenue = 0.0
    for place in range(depth):
        bid = links[place]["bid"]
        state.in_chain[bid] = False
        revenue += core.price[bid] * links[place]["step"]
        for at in range(start[bid], start[bid + 1]):
            state.before[item[at]] = state.energy[item[at]]
    return work, violated, revenue


@kernel
def _adapt_weights(core: Core, state: Chains, rise: float, fall: float) -> int:
    """Returns the number of violated goods."""
    violated = 0
    for good in range(len(state.load)):
        load, floor = state.load[good], state.floor[good]
        is_violated = _violation(core, good, load) > core.tolerance[good]
        violated += int64(is_violated)
        weight = state.weight[good] * (rise if is_violated else fall)
        state.weight[good] = min(max(weight, floor), WEIGHT_RANGE * floor)
        state.energy[good] = state.before[good] = _energy(core, state, good, load)
    return violated


@kernel
def _anneal(
    core: Core, state: Chains, lead: float, temperature: float, odds: float, budget: int
) -> tuple[int, bool]:
    """`lead` is the revenue of `x` less the one to beat. Returns the work, and if `best` did.

    The weights settle where each good is violated about `odds` times as often as not.
    """
    bids, work, improved = len(state.x), 0, False
    violated = _adapt_weights(core, state, 1.0, 1.0)
    while work < budget:
        for _ in range(bids):
            bid = int64(uniform(state.random) * bids)
            threshold = -temperature * math.log(1 - uniform(state.random))
            done, more_violated, revenue = _try_chain(core, state, bid, threshold)
            work, violated, lead = work + done, violated + more_violated, lead + revenue
            if violated == 0 and lead > 0:
                lead, improved, work = 0.0, True, work + bids // 4
                for each in range(bids):
                    state.best[each] = state.x[each]
            if work > 2 * budget:
                break
        fall = 1 - WEIGHT_RATE * (odds if violated else max(odds, FEASIBLE_FALL))
        violated = _adapt_weights(core, state, 1 + WEIGHT_RATE, fall)
        work += 4 * len(state.load)
    return work, improved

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

from mpi_backend.jit import helper, int64, kernel, uint32
from mpi_backend.packing import tuning
from mpi_backend.packing.tuning import CHAINS_PER_VISIT, FEASIBLE_FALL, WEIGHT_RANGE, WEIGHT_RATE
from mpi_backend.packing.winners.core import Core, random_state, uniform

# A link of a chain mends a `good` whose load is `missing` so much. Its scan is `at` an entry with
# some `left`, and last had a `bid` take a `step` from its `old` value. The earlier links made a
# `change` in energy, of which the part that no later link will undo is `settled`.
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
    least_weight: np.ndarray  # per good
    energy: np.ndarray  # per good, at the present load
    before: np.ndarray  # per good: its energy when the chain began
    hard: np.ndarray  # per good: whether its weight is too great for any chain to end there
    links: np.ndarray
    visits: np.ndarray  # to goods, so far
    random: np.ndarray


class Schedule(NamedTuple):
    """What stays the same during a turn."""

    temperature: float
    odds: float  # that a good is violated: the weights settle where this holds
    chain_work: int  # for the chains from one first step


class ChainSearch:
    """One run of cooling from `x`. `loss` is the energy a good that the search should get below."""

    def __init__(
        self,
        core: Core,
        x: np.ndarray,
        prices: np.ndarray,
        reduced_cost: np.ndarray,
        hard: np.ndarray,
        loss: float,
        random: np.random.Generator,
    ) -> None:
        self._core, self._soft = core, max(int(np.count_nonzero(~hard)), 1)
        self._hot = loss * random.uniform(*tuning.CHAIN_TEMPERATURE)
        weight = tuning.FIRST_WEIGHT * loss / core.largest
        least = tuning.LEAST_WEIGHT * weight
        least[hard] = tuning.HARD_WEIGHT * max(np.abs(core.price).max(), loss)
        bundle = max(len(core.bundles.item) / len(x), 2)
        links = np.zeros(max(int(tuning.CHAIN_LENGTH / bundle**2), 2), LINK)
        load, energy, before = np.zeros((3, len(prices)))
        per_bid = x, x.copy(), reduced_cost, np.zeros(len(x), bool)
        per_good = load, prices, weight, least, energy, before, hard
        self.state = Chains(*per_bid, *per_good, links, np.zeros(1, np.int64), random_state(random))

    def advance(self, lead: float, done: int, length: float, budget: int) -> tuple[int, bool]:
        """Take a turn of `budget`, after work `done` of the run's `length`."""
        self.state.load[:] = self._core.loads(self.state.x)
        progress, last = done / length, tuning.VIOLATED_GOODS / (self._soft + 1)
        schedule = Schedule(
            float(self._hot * tuning.CHAIN_COOLING**progress),
            float(last ** ((1 + progress) / 2)),
            int(np.clip(length / (tuning.CHAINS_PER_GOOD * self._soft), *tuning.CHAIN_WORK)),
        )
        return _anneal(self._core, self.state, schedule, lead, budget)


@helper
def _violation(core: Core, good: int, load: float) -> float:
    return max(load - core.stock[good], core.need[good] - load, 0.0)


@helper
def _is_violated(core: Core, good: int, load: float) -> bool:
    return _violation(core, good, load) > core.tolerance[good]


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


@helper
def _move(core: Core, state: Chains, bid: int, to: float) -> int:
    """Returns by how many the violated goods have grown."""
    start, item, quantity = core.bundles
    step, violated = to - state.x[bid], 0
    state.x[bid], state.in_chain[bid] = to, not state.in_chain[bid]
    for at in range(start[bid], start[bid + 1]):
        good = item[at]
        load = state.load[good] + step * quantity[at]
        violated += int64(_is_violated(core, good, load))
        violated -= int64(_is_violated(core, good, state.load[good]))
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
    good, at, left, missing = uint32(link["good"]), link["at"], link["left"], link["missing"]
    first, end, load = int64(start[good]), int64(start[good + 1]), state.load[good]
    base, found = link["settled"] - state.before[good], np.inf
    harmed, rises = state.energy[good], 1.0 if missing > 0 else 0.0
    while left > 0:
        left, at = left - 1, at + 1 if at + 1 < end else first
        bid, units = item[uint32(at)], quantity[uint32(at)]
        # A binary bid that cannot move takes a step of 0: a branch on that could not be predicted.
        step = rises - state.x[bid]
        if core.upper[bid] != 1 or not core.integer[bid]:
            step = _mending_step(core, state, bid, missing / units)
        energy = _energy(core, state, good, load + step * units)
        settled = base + energy - state.reduced_cost[bid] * step
        if max(settled - threshold, energy - harmed) < 0 and not state.in_chain[bid]:
            link["bid"], link["step"], found = bid, step, settled
            break
    link["at"], link["left"] = at, left
    return found


@kernel
def _try_chain(
    core: Core, state: Chains, bid: int, threshold: float, budget: int
) -> tuple[int, int, float]:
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
        if links[depth]["left"] > 0 and work < budget:
            settled = _next_step(core, state, depth, threshold)
    revenue = 0.0
    for place in range(depth):
        bid = links[place]["bid"]
        state.in_chain[bid] = False
        revenue += core.price[bid] * links[place]["step"]
        for at in range(start[bid], start[bid + 1]):
            state.before[item[at]] = state.energy[item[at]]
    return work, violated, revenue


@helper
def _reweight(core: Core, state: Chains, good: int, factor: float) -> None:
    least = state.least_weight[good]
    state.weight[good] = min(max(factor * state.weight[good], least), WEIGHT_RANGE * least)
    state.energy[good] = state.before[good] = _energy(core, state, good, state.load[good])


@kernel
def _anneal(
    core: Core, state: Chains, schedule: Schedule, lead: float, budget: int
) -> tuple[int, bool]:
    """Visit the goods in turn: try some chains, from the good if it is violated, and reweight it.

    `lead` is the revenue of `x` less the one to beat. Returns the work, and whether `best` did.
    """
    (start, item, _), bids, goods = core.bids_on, len(state.x), len(state.load)
    (temperature, odds, chain_work), work, violated, improved = schedule, goods, 0, False
    for good in range(goods):
        violated += int64(_is_violated(core, good, state.load[good]))
        _reweight(core, state, good, 1.0)
    while work < budget:
        good = state.visits[0] % goods
        state.visits[0] += 1
        first, count = int64(start[good]), int64(start[good + 1]) - int64(start[good])
        for _ in range(min(CHAINS_PER_VISIT, count)):
            if _is_violated(core, good, state.load[good]):
                bid = int64(item[first + int64(uniform(state.random) * count)])
            elif not state.hard[good]:
                bid = int64(uniform(state.random) * bids)
            else:
                break
            threshold = -temperature * math.log(1 - uniform(state.random))
            done, more_violated, revenue = _try_chain(core, state, bid, threshold, chain_work)
            work, violated, lead = work + done, violated + more_violated, lead + revenue
            if violated == 0 and lead > 0:
                lead, improved, work = 0.0, True, work + bids // 4
                for each in range(bids):
                    state.best[each] = state.x[each]
        fall = odds if violated else max(odds, FEASIBLE_FALL)
        rise = 1.0 if _is_violated(core, good, state.load[good]) else -fall
        _reweight(core, state, good, 1 + WEIGHT_RATE * rise)
        work += 8
    return work, improved

"""Accelerated projected gradient, for large markets with smooth costs.

Each bid follows from the last, so bids wait for memory and divide badly between machines. Here all
sources move at once: each shifts flow to its arcs of greater log value, and projects onto its
supply. A worker holds only its own sources' listed arcs, and an iteration adds up the demands of
shared sinks.

An epoch lists arcs anew, and replaces each sink's log price by a line in its demand. Its mean
prices give the bound, since the last ones oscillate. The gap falls about as 1 / iterations².

Nesterov, 1983, and Beck and Teboulle, 2009, for the momentum; Michelot, 1986, for the projection.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mpi_backend.allocation import tuning
from mpi_backend.allocation.state import AllocationState
from mpi_backend.convex.gap import ConvexGap, measure_gap
from mpi_backend.jit import helper, kernel
from mpi_backend.jit.lanes import (
    WIDTH,
    any_greater,
    blocks_for,
    gather,
    load,
    maximum,
    minimum,
    scatter_add,
    spread,
    store,
)
from mpi_backend.solution import Status
from mpi_backend.team import SOLO
from mpi_backend.team.ghosts import assign_owners


class Blocks(NamedTuple):
    """Sources in blocks of WIDTH lanes, with the arcs of a block interleaved. Padding is zero."""

    start: np.ndarray  # per block
    supply: np.ndarray  # per lane
    # Per arc.
    sink: np.ndarray
    gain: np.ndarray
    log_gain: np.ndarray
    step: np.ndarray
    flow: np.ndarray
    extrapolated: np.ndarray


class Lines(NamedTuple):
    """Per sink that this worker's blocks reach: log price = intercept - slope * demand."""

    intercept: np.ndarray
    slope: np.ndarray
    demand: np.ndarray
    log_price: np.ndarray
    mean_log_price: np.ndarray


def descend(state: AllocationState, log_price: np.ndarray) -> Status | None:
    """Collective: iterate until `state` holds a certified answer. None if bids must do it."""
    descent = Descent(state, log_price)
    for gap in descent.epochs():
        if gap is None or gap.closes(state.options):
            if state.certify(descent.flows(), descent.log_price).closes(state.options):
                return Status.OPTIMAL
            if gap is None:
                return state.agreed_stop()
    return None


def approach(state: AllocationState, log_price: np.ndarray, epsilon: float) -> bool:
    """Collective: open a market from which one phase at `epsilon` will do. False if it cannot."""
    descent = Descent(state, log_price)
    for gap in descent.epochs():
        if gap is None or descent.change <= tuning.SETTLED_CHANGE * epsilon:
            margin = tuning.LISTING_MARGIN * tuning.EPSILON_SCALING * epsilon
            state.arcs.open(descent.log_price, margin, descent.flows())
            return True
    return False


class Descent:
    """The flows on one worker's listed arcs, and all sinks' prices. Methods are collective."""

    def __init__(self, state: AllocationState, log_price: np.ndarray) -> None:
        self._state, self._team, self._shard = state, state.team, state.arcs.shard
        self.log_price, self.iterations = self._team.broadcast(log_price), 0
        # The typical change of a log price in the last epoch.
        self.change = math.inf
        value = self._list(np.arange(0))
        share = np.exp((value - self._best[self._source]) / tuning.FINAL_TEMPERATURE)
        self._flow = self._extrapolated = self._spending(share)
        self._demand = self._sum_by_sink(self._gain * self._flow)
        self._anchor = state.curves.demands(self.log_price)
        self._own_sinks = np.arange(self._team.rank, len(log_price), self._team.size)
        self._own_curves = state.curves.at(self._own_sinks)

    def epochs(self) -> Iterator[ConvexGap | None]:
        """The gap after each epoch until it stalls, or None once a limit stops the solve."""
        if self._is_steep():
            return
        least, stalls, length = math.inf, 0, float(tuning.FIRST_EPOCH)
        while stalls < tuning.STALLED_EPOCHS and self.iterations < tuning.MOST_ITERATIONS:
            if self.run_epoch(int(length)):
                yield None
                return
            yield (gap := self.relist())
            stalls, length = stalls + 1, length * tuning.EPOCH_GROWTH
            if gap.objective - gap.bound < tuning.STALL_DECAY * least:
                least, stalls = gap.objective - gap.bound, 0

    def _is_steep(self) -> bool:
        """Steep curves allow only short steps. Slopes that rounding has ruined count, too."""
        with np.errstate(all="ignore"):
            slope = self._linearise()[1]
            is_gentle = (slope > 0).all() and (slope * self._demand).mean() <= tuning.STEEPEST
        return self._team.any(not is_gentle)

    def flows(self) -> np.ndarray:
        """A feasible flow on all the arcs of the shard."""
        return self._state.arcs.on_all_arcs(self._spending(self._flow))

    def relist(self) -> ConvexGap:
        """Drop idle arcs, and list attractive ones. Returns the gap on the listed arcs."""
        state, used = self._state, self._flow > 0
        arcs, flows = state.arcs.chosen[used], (self._flow[used], self._extrapolated[used])
        self._list(arcs)
        self._flow, self._extrapolated = both = np.zeros((2, len(self._sink)))
        both[:, np.searchsorted(state.arcs.chosen, arcs)] = flows
        self._demand = self._sum_by_sink(self._gain * self._flow)
        with np.errstate(over="ignore", invalid="ignore"):
            price, demand = np.exp(self.log_price[self._own_sinks]), self._demand[self._own_sinks]
            earnings = (np.exp(self._best) * self._shard.supply).sum()
            part = measure_gap(self._own_curves, demand, price, earnings, SOLO)
            return ConvexGap(*self._team.sum(np.array(part)).tolist())

    def run_epoch(self, length: int) -> Status | None:
        """Returns the reason to stop, if any; the prices are then those of the last epoch."""
        state, team = self._state, self._team
        degree = np.bincount(self._source, minlength=len(self._shard.supply))
        moves = degree[self._source] > 1
        intercept, slope = self._linearise()
        intercept -= slope * self._sum_by_sink(self._gain * self._flow * ~moves)
        reached = np.bincount(self._sink[moves], minlength=len(slope)).astype(np.float64)
        ghosts, sinks = assign_owners(reached > 0, team)
        team.add(reached)
        blocks, place = self._lay_out(degree, moves, sinks, slope * reached)
        demand = np.bincount(blocks.sink, blocks.gain * blocks.extrapolated, len(sinks) + 1)
        lines = Lines(intercept[sinks], slope[sinks], 1.0 * demand, *np.zeros((2, len(demand))))
        ghosts.combine(lines.demand)
        stride = 1 + tuning.ARCS_PER_CALL // team.max(len(blocks.sink) + len(demand))
        for first in range(0, length, stride):
            if stop := state.agreed_stop():
                return stop
            with ghosts.repeated_sums(lines.demand) as add_up:
                for k in range(first + 1, min(first + stride, length) + 1):
                    self.iterations += 1
                    # The weights of the mean lie on a parabola, and add up to one.
                    weight = 6 * k * (length + 1 - k) / (length * (length + 1) * (length + 2))
                    momentum = self.iterations / (self.iterations + tuning.MOMENTUM_DAMPING)
                    _iterate.unchecked(blocks, lines, momentum, weight)  # type: ignore[attr-defined]
                    add_up()
            state.monitor.iterations += 1
        self._flow, self._extrapolated = self._flow.copy(), self._flow.copy()
        self._flow[moves], self._extrapolated[moves] = (
            blocks.flow[place],
            blocks.extrapolated[place],
        )
        log_price = np.zeros(len(slope))
        log_price[sinks[: ghosts.owned]] = lines.mean_log_price[: ghosts.owned]
        team.add(log_price)
        self.change = team.max(math.sqrt(np.square(log_price - self.log_price).mean()))
        self.log_price = state.log_price = log_price
        return None

    def _list(self, used: np.ndarray) -> np.ndarray:
        """Returns the log values of the listed arcs."""
        shortlist, shard = self._state.arcs, self._shard
        margin = min(self.change, tuning.FINAL_TEMPERATURE)
        arcs = shortlist.choose(self.log_price, margin / tuning.SPARE_MARGIN, used)
        degree = np.diff(np.searchsorted(arcs, shard.start))
        self._source = np.repeat(np.arange(len(degree), dtype=np.int32), degree)
        self._sink, self._gain = shard.sink[arcs], shard.gain[arcs]
        value = shortlist.log_gain[arcs] + self.log_price[self._sink]
        self._best = np.full(len(degree), -np.inf)
        np.maximum.at(self._best, self._source, value)
        return value

    def _spending(self, share: np.ndarray) -> np.ndarray:
        total = np.bincount(self._source, share)
        return share / total[self._source] * self._shard.supply[self._source]

    def _sum_by_sink(self, per_arc: np.ndarray) -> np.ndarray:
        total = 1.0 * np.bincount(self._sink, per_arc, len(self.log_price))
        self._team.add(total)
        return total

    def _linearise(self) -> tuple[np.ndarray, np.ndarray]:
        """Secants at the demands, which are kept off zero, where a price may be infinite."""
        curves = self._state.curves
        self._anchor = np.maximum(self._demand, tuning.ANCHOR_DECAY * self._anchor)
        log_price = curves.log_prices(self._anchor)
        slope = tuning.SECANT / (curves.demands(log_price - tuning.SECANT) - self._anchor)
        return log_price + slope * self._anchor, slope

    def _lay_out(
        self, degree: np.ndarray, moves: np.ndarray, sinks: np.ndarray, curvature: np.ndarray
    ) -> tuple[Blocks, np.ndarray]:
        """The sources that have a choice, and the places of their arcs, which `moves` marks.

        A step is safe even if all the arcs of its sink move together.
        """
        order = np.argsort(-degree, kind="stable")[: np.count_nonzero(degree > 1)]
        start = WIDTH * np.append(0, np.cumsum(degree[order[::WIDTH]]))
        block, lane = np.divmod(np.arange(len(order)), WIDTH)
        offset = WIDTH * (degree - np.cumsum(degree))
        offset[order] += start[block] + lane
        source, sink, gain = self._source[moves], self._sink[moves], self._gain[moves]
        place = offset[source] + WIDTH * np.flatnonzero(moves)
        supply, number = np.zeros(WIDTH * blocks_for(len(order))), np.empty(len(curvature), "u4")
        supply[: len(order)], number[sinks] = self._shard.supply[order], np.arange(len(sinks))
        local, per_arc = np.full(start[-1], len(sinks), np.uint32), np.zeros((5, start[-1]))
        local[place] = number[sink]
        step = tuning.STEP / (curvature[sink] * gain)
        step = np.minimum(step, tuning.LONGEST_MOVE * self._shard.supply[source])
        values = gain, np.log(gain), step, self._flow[moves], self._extrapolated[moves]
        for array, value in zip(per_arc, values, strict=True):
            array[place] = value
        return Blocks(start, supply, local, *per_arc), place


@kernel
def _iterate(blocks: Blocks, lines: Lines, momentum: float, weight: float) -> None:
    """Price the extrapolated demands, step, and leave this worker's part of the next demands."""
    for j in range(len(lines.slope)):
        lines.log_price[j] = log_price = lines.intercept[j] - lines.slope[j] * lines.demand[j]
        lines.mean_log_price[j] += weight * log_price
        lines.demand[j] = 0.0
    point, zero = blocks.extrapolated, spread(0.0, blocks.flow)
    for block in range(len(blocks.start) - 1):
        first, last = blocks.start[block], blocks.start[block + 1]
        # Values are measured from the first arc's, so that long steps lose no digits.
        level = load(blocks.log_gain, first) + gather(lines.log_price, blocks.sink, first)
        for at in range(first + WIDTH, last, WIDTH):
            value = load(blocks.log_gain, at) + gather(lines.log_price, blocks.sink, at)
            store(point, at, load(point, at) + load(blocks.step, at) * (value - level))
        threshold = _threshold(blocks, first, last, load(blocks.supply, block * WIDTH))
        for at in range(first, last, WIDTH):
            flow = maximum(load(point, at) - load(blocks.step, at) * threshold, zero)
            ahead = flow + spread(momentum, point) * (flow - load(blocks.flow, at))
            store(blocks.flow, at, flow)
            store(point, at, ahead)
            scatter_add(lines.demand, blocks.sink, at, load(blocks.gain, at) * ahead)


@helper
def _threshold(blocks: Blocks, first: int, last: int, supply: Any) -> Any:
    """The log price at which each source spends its supply; arcs drop out until none is below 0."""
    point, step = blocks.extrapolated, blocks.step
    zero, tiny = spread(0.0, point), spread(1e-300, point)
    spent, steps, count = zero, tiny, zero
    for at in range(first, last, WIDTH):
        spent, steps = spent + load(point, at), steps + load(step, at)
        count = count + (load(step, at) > zero)
    while True:
        threshold, before = (spent - supply) / steps, count
        spent, steps, count = zero, tiny, zero
        for at in range(first, last, WIDTH):
            active = load(point, at) > load(step, at) * threshold
            spent, steps = spent + active * load(point, at), steps + active * load(step, at)
            count = count + active
        # In one lane rounding could let the count fall and rise, out of step with another's.
        count = minimum(count, before)
        if not any_greater(before, count):
            return threshold

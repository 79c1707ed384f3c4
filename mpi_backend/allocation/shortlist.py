"""Column generation: each worker prices its own arcs, and shortlists the attractive ones.

Some optimum has fewer arcs strictly between their bounds than nodes, so a few a source suffice.
The certificate covers all arcs, and so a poor choice here costs only time.
"""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.allocation.market import Submarket, tolerance_at, worst_used_value
from mpi_backend.allocation.shard import SourceShard, capacity_of, spend_unusable_supply
from mpi_backend.allocation.tuning import (
    ENTERING_ARCS,
    MOST_PICKS,
    SPARE_ARCS,
    SPARE_MARGIN,
    TIE_BREAK,
)
from mpi_backend.convex.tuning import LEAST_LOG_PRICE
from mpi_backend.jit import helper, int64, kernel, uint32
from mpi_backend.team import Team


class ArcShortlist:
    """One worker's arcs, and the market that all workers build from the listed ones."""

    def __init__(self, shard: SourceShard, team: Team, *, inelastic: bool = False) -> None:
        """The price of an `inelastic` sink may move any distance before its demand does.

        Only spare arcs stop it, so those are then listed however far off they are.
        """
        self.shard, self._team, self._inelastic = shard, team, inelastic
        with np.errstate(divide="ignore"):
            self.log_gain = np.log(shard.gain)
        if len(shard.capacity):
            self.log_gain[shard.capacity == 0] = -np.inf
        if not shard.supply.all():
            self.log_gain[np.repeat(shard.supply == 0, np.diff(shard.start))] = -np.inf
        self._supply = shard.supply
        if len(shard.capacity) or not shard.gain.all() or not np.diff(shard.start).all():
            useful = np.where(self.log_gain > -np.inf, shard.limits(), 0.0)
            self._supply = np.minimum(shard.supply, shard.per_source(useful))
        supplies = team.gather(self._supply)
        self._first_source = sum(map(len, supplies[: team.rank]))
        self._all_supply = np.concatenate(supplies)
        self._listed = np.zeros(len(shard.sink), bool)
        self.chosen = np.zeros(0, np.int64)

    def open(self, log_price: np.ndarray, margin: float, x: np.ndarray | None = None) -> None:
        """Collective: start a market on the best arcs at the first worker's log prices."""
        used = np.arange(0) if x is None else np.flatnonzero((x > 0) & (self.log_gain > -np.inf))
        flow = np.zeros(0) if x is None else x[used]
        self._open(self._team.broadcast(log_price).copy(), margin, used, flow)

    def reopen(self, margin: float) -> None:
        """Collective: the same at the market's own log prices and flows."""
        self.market.make_feasible()
        log_price, flow = self.market.log_price, self._own(self.market.flow)
        used, flow = self.chosen[flow > 0], flow[flow > 0]
        # Every rank holds the market, so the old one goes before the new one comes.
        del self.market
        self._open(log_price, margin, used, flow)

    def _open(self, log_price: np.ndarray, margin: float, used: np.ndarray, x: np.ndarray) -> None:
        arcs = self.choose(log_price, margin, used)
        flow = np.zeros(len(arcs))
        flow[np.searchsorted(arcs, used)] = x
        self._build(arcs, flow, np.zeros(len(arcs), bool), log_price)

    def choose(self, log_price: np.ndarray, margin: float, used: np.ndarray) -> np.ndarray:
        """Collective: list the arcs `used` and the best others, without building a market."""
        self._listed[:], self._listed[used] = False, True
        # A sink gets its best unused arc if that is nearly as good as a used one, or it has none.
        served = np.zeros(len(log_price), np.int8)
        served[self.shard.sink[used]] = 1
        reach = math.inf if self._inelastic else SPARE_MARGIN * margin
        shortfall = np.where(self._team.max(served), reach, np.inf)
        best_arc = np.full(len(log_price), -1)
        value = np.empty(np.diff(self.shard.start).max(initial=0))
        # Sinks of no price need spare arcs too, by which their surplus can reach the others.
        lowest = log_price.min(initial=0.0, where=log_price > -np.inf) + LEAST_LOG_PRICE
        finite = np.maximum(log_price, lowest)
        _list_best(
            self.shard,
            self.log_gain,
            finite,
            margin,
            reach,
            self._listed,
            best_arc,
            shortfall,
            value,
        )
        self._listed[best_arc[(best_arc >= 0) & (shortfall == self._team.min(shortfall))]] = True
        self.chosen = np.flatnonzero(self._listed)
        return self.chosen

    def extend(self, margin: float) -> int:
        """Collective: if unlisted arcs beat used ones, list them and those within `margin`.

        Returns how many sources had such an arc.
        """
        market, listed = self.market, self._listed.copy()
        violations = _price_arcs(
            self.shard, self.log_gain, market, self._first_source, margin, listed
        )
        if violations := self._team.sum(violations):
            self._listed, arcs = listed, np.flatnonzero(listed)
            flow, in_forest = np.zeros(len(arcs)), np.zeros(len(arcs), bool)
            old = np.searchsorted(arcs, self.chosen)
            flow[old], in_forest[old] = self._own(market.flow), self._own(market.in_forest)
            log_price = market.log_price
            del self.market, market
            self._build(arcs, flow, in_forest, log_price)
        return violations

    def own_flows(self) -> np.ndarray:
        """A feasible flow on all the arcs of the shard."""
        self.market.make_feasible()
        return self.on_all_arcs(self._own(self.market.flow))

    def on_all_arcs(self, flow: np.ndarray) -> np.ndarray:
        """The flows of the listed arcs, and those of supply that no useful arc can carry."""
        x = np.zeros(len(self._listed))
        x[self.chosen] = flow
        if (self._supply < self.shard.supply).any():
            spend_unusable_supply(self.shard, x)
        return x

    def _own(self, per_arc: np.ndarray) -> np.ndarray:
        return per_arc[self.market.start[self._first_source] :][: len(self.chosen)]

    def _build(
        self, arcs: np.ndarray, flow: np.ndarray, in_forest: np.ndarray, log_price: np.ndarray
    ) -> None:
        shard, join = self.shard, self._team.concatenate
        self.chosen = arcs
        degree = join(np.diff(np.searchsorted(arcs, shard.start)))
        capacity = shard.capacity[arcs] if len(shard.capacity) else np.full(len(arcs), np.inf)
        self.market: Submarket = Submarket(
            start=np.append(0, np.cumsum(degree)),
            supply=self._all_supply,
            source=np.repeat(np.arange(len(degree), dtype=np.int32), degree),
            sink=join(shard.sink[arcs]),
            gain=join(shard.gain[arcs]),
            log_gain=join(self.log_gain[arcs]),
            capacity=join(capacity),
            flow=join(flow),
            in_forest=join(in_forest),
            log_price=log_price,
            demand=np.zeros(len(log_price)),
        )


@kernel
def _list_best(
    shard: SourceShard,
    log_gain: np.ndarray,
    log_price: np.ndarray,
    margin: float,
    reach: float,
    listed: np.ndarray,
    best_arc: np.ndarray,
    shortfall: np.ndarray,
    value: np.ndarray,
) -> None:
    """List each source's best arcs. Note each sink's best unused arc, and its `shortfall`."""
    for i in range(len(shard.supply)):
        first, degree = shard.start[i], shard.start[i + 1] - shard.start[i]
        best, used = -math.inf, math.inf
        for k in range(degree):
            value[k] = log_gain[first + k] + log_price[shard.sink[first + k]]
            value[k] += TIE_BREAK * margin * _hash(first + k)
            best = max(best, value[k])
            used = min(used, value[k]) if listed[first + k] else used
        # Measured from the best arc, one badly served sink would hide all the others.
        source_value = min(best, used)
        for k in range(degree):
            j = shard.sink[first + k]
            if source_value - value[k] < shortfall[j] and not listed[first + k]:
                shortfall[j], best_arc[j] = source_value - value[k], first + k
        _list_top(shard, i, value[:degree], reach, listed)


@helper
def _hash(arc: int) -> float:
    """A fixed number in [0, 1), without which sources with equal gains list the same sinks."""
    mixed = (int64(arc) * 0x9E3779B1) & 0xFFFFFFFF
    return (((mixed ^ (mixed >> 15)) * 0x2C1B3C6D) & 0xFFFFFFFF) * 2.0**-32


@helper
def _list_top(
    shard: SourceShard, i: int, value: np.ndarray, margin: float, listed: np.ndarray
) -> None:
    """List arcs until they can carry the supply, and then a few that are nearly as good."""
    first, capacity, spare, least = shard.start[i], 0.0, SPARE_ARCS, -math.inf
    for _ in range(MOST_PICKS):
        best, best_value = -1, least
        for k in range(len(value)):
            if value[k] > best_value:
                best, best_value = k, value[k]
        if best < 0 or (spare == 0 and capacity >= shard.supply[i]):
            return
        listed[first + best], value[best] = True, -math.inf
        if capacity >= shard.supply[i]:
            spare -= 1
        else:
            capacity += capacity_of(shard, first + best)
            least = best_value - margin if capacity >= shard.supply[i] else least
    # Capacities this small need a good part of the arcs, and picking them one by one is too slow.
    for k in range(len(value)):
        listed[first + k] |= value[k] > -math.inf


@kernel
def _price_arcs(
    shard: SourceShard,
    log_gain: np.ndarray,
    market: Submarket,
    first_source: int,
    margin: float,
    listed: np.ndarray,
) -> int:
    violations = 0
    for i in range(len(shard.supply)):
        used = worst_used_value(market, first_source + i)
        for count in range(ENTERING_ARCS):
            best, best_value = -1, used - margin
            for arc in range(shard.start[i], shard.start[i + 1]):
                value = log_gain[arc] + market.log_price[uint32(shard.sink[arc])]
                if value > best_value and not listed[arc]:
                    best, best_value = arc, value
            if best < 0:
                break
            listed[best] = True
            violations += count == 0 and best_value - used > tolerance_at(used)
    return violations

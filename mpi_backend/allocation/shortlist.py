"""How members choose, from their own arcs, the ones that go on the short list."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.allocation.market import Market, level_noise, make_feasible, worst_used_value
from mpi_backend.allocation.shard import Shard, capacity_of, spend_leftovers
from mpi_backend.jit import helper, kernel
from mpi_backend.team import Team

# Beside the arcs that have room for its supply, a source lists up to this many nearly as good.
_SPARE_ARCS = 3
_LATER_ARCS = 2
_MOST_PICKS = 32
_NEAR = 4


class _Picks(NamedTuple):
    listed: np.ndarray
    # By sink: its best unlisted arc, and how far that is from its source's going rate.
    best_arc: np.ndarray
    shortfall: np.ndarray
    spare: int


class ShortList:
    """One member's arcs, and the market that all members build from the listed ones."""

    def __init__(self, shard: Shard, team: Team, *, sharded: bool = False) -> None:
        self.shard, self._team = shard, team
        with np.errstate(divide="ignore"):
            self.log_gain = np.log(shard.gain)
        if len(shard.capacity):
            self.log_gain[shard.capacity == 0] = -np.inf
        if not shard.supply.all():
            self.log_gain[np.repeat(shard.supply == 0, np.diff(shard.start))] = -np.inf
        self._supply = shard.supply
        if len(shard.capacity) or not shard.gain.all() or not np.diff(shard.start).all():
            self._supply = np.minimum(shard.supply, shard.room(self.log_gain > -np.inf))
        supplies = team.gather(self._supply)
        self._first_source = sum(map(len, supplies[: team.rank]))
        self._all_supply = np.concatenate(supplies)
        # Every rank holds the list, so that of thin shards must stay well short of their arcs.
        degree = team.sum(len(shard.sink)) // max(1, len(self._all_supply))
        self._spare = min(degree // 4, _SPARE_ARCS) if sharded and team.size > 1 else _SPARE_ARCS
        self._listed = np.zeros(len(shard.sink), bool)
        self._arcs = np.zeros(0, np.int64)

    def open(self, level: np.ndarray, margin: float, x: np.ndarray | None = None) -> None:
        """Collective: start a market at these levels, with each source's and sink's best arcs."""
        used = np.arange(0) if x is None else np.flatnonzero((x > 0) & (self.log_gain > -np.inf))
        self._open(level, margin, used, np.zeros(0) if x is None else x[used])

    def reopen(self, margin: float) -> None:
        """Collective: the same at the market's own levels and flows."""
        make_feasible(self.market)
        level, flow = self.market.level, self._own(self.market.flow)
        used, flow = self._arcs[flow > 0], flow[flow > 0]
        # Every rank holds the market, so the old one goes before the new one comes.
        del self.market
        self._open(level, margin, used, flow)

    def _open(self, level: np.ndarray, margin: float, used: np.ndarray, x: np.ndarray) -> None:
        self._listed[:], self._listed[used] = False, True
        # A sink gets its best unused arc if that is nearly as good as a used one, or it has none.
        served = np.zeros(len(level), np.int8)
        served[self.shard.sink[used]] = 1
        shortfall = np.where(self._team.max(served), _NEAR * margin, np.inf)
        best_arc = np.full(len(level), -1)
        value = np.empty(np.diff(self.shard.start).max(initial=0))
        picks = _Picks(self._listed, best_arc, shortfall, self._spare)
        _list_best(self.shard, self.log_gain, level, margin, picks, value)
        self._listed[best_arc[(best_arc >= 0) & (shortfall == self._team.min(shortfall))]] = True
        arcs = np.flatnonzero(self._listed)
        flow = np.zeros(len(arcs))
        flow[np.searchsorted(arcs, used)] = x
        self._build(arcs, flow, np.zeros(len(arcs), bool), level.copy())

    def extend(self, margin: float) -> int:
        """Collective: if unlisted arcs beat used ones, list them and those within `margin`.

        Returns how many sources had such an arc.
        """
        market, listed = self.market, self._listed.copy()
        tempted = _nominate(self.shard, self.log_gain, market, self._first_source, margin, listed)
        if tempted := self._team.sum(tempted):
            self._listed, arcs = listed, np.flatnonzero(listed)
            flow, in_forest = np.zeros(len(arcs)), np.zeros(len(arcs), bool)
            old = np.searchsorted(arcs, self._arcs)
            flow[old], in_forest[old] = self._own(market.flow), self._own(market.in_forest)
            level = market.level
            del self.market, market
            self._build(arcs, flow, in_forest, level)
        return tempted

    def own_flows(self) -> np.ndarray:
        """A feasible flow on all the arcs of the shard."""
        make_feasible(self.market)
        x = np.zeros(len(self._listed))
        x[self._arcs] = self._own(self.market.flow)
        if (self._supply < self.shard.supply).any():
            spend_leftovers(self.shard, x)
        return x

    def _own(self, per_arc: np.ndarray) -> np.ndarray:
        return per_arc[self.market.start[self._first_source] :][: len(self._arcs)]

    def _build(
        self, arcs: np.ndarray, flow: np.ndarray, in_forest: np.ndarray, level: np.ndarray
    ) -> None:
        shard, join = self.shard, self._team.concatenate
        self._arcs = arcs
        degree = join(np.diff(np.searchsorted(arcs, shard.start)))
        capacity = shard.capacity[arcs] if len(shard.capacity) else np.full(len(arcs), np.inf)
        self.market: Market = Market(
            start=np.append(0, np.cumsum(degree)),
            supply=self._all_supply,
            source=np.repeat(np.arange(len(degree), dtype=np.int32), degree),
            sink=join(shard.sink[arcs]),
            gain=join(shard.gain[arcs]),
            log_gain=join(self.log_gain[arcs]),
            capacity=join(capacity),
            flow=join(flow),
            in_forest=join(in_forest),
            level=level,
            demand=np.zeros(len(level)),
        )


@kernel
def _list_best(
    shard: Shard,
    log_gain: np.ndarray,
    level: np.ndarray,
    margin: float,
    picks: _Picks,
    value: np.ndarray,
) -> None:
    listed, best_arc, shortfall, _ = picks
    for i in range(len(shard.supply)):
        first, degree = shard.start[i], shard.start[i + 1] - shard.start[i]
        best, used = -math.inf, math.inf
        for k in range(degree):
            value[k] = log_gain[first + k] + level[shard.sink[first + k]]
            value[k] += margin * _jitter(first + k)
            best = max(best, value[k])
            used = min(used, value[k]) if listed[first + k] else used
        # Measured from the best arc, one badly served sink would hide all the others.
        going_rate = min(best, used)
        for k in range(degree):
            j = shard.sink[first + k]
            if going_rate - value[k] < shortfall[j] and not listed[first + k]:
                shortfall[j], best_arc[j] = going_rate - value[k], first + k
        _list_top(shard, i, value[:degree], _NEAR * margin, picks)


@helper
def _jitter(arc: int) -> float:
    """A fixed number in [0, 1/8), without which sources with equal gains list the same sinks."""
    mixed = (arc * 0x9E3779B1) & 0xFFFFFFFF
    return (((mixed ^ (mixed >> 15)) * 0x2C1B3C6D) & 0xFFFFFFFF) * 2.0**-35


@helper
def _list_top(shard: Shard, i: int, value: np.ndarray, margin: float, picks: _Picks) -> None:
    """List arcs until they have room for the supply, and then a few that are nearly as good."""
    first, room, spare, least = shard.start[i], 0.0, picks.spare, -math.inf
    listed = picks.listed
    for _ in range(_MOST_PICKS):
        best, best_value = -1, least
        for k in range(len(value)):
            if value[k] > best_value:
                best, best_value = k, value[k]
        if best < 0 or (spare == 0 and room >= shard.supply[i]):
            return
        listed[first + best], value[best] = True, -math.inf
        if room >= shard.supply[i]:
            spare -= 1
        else:
            room += capacity_of(shard, first + best)
            least = best_value - margin if room >= shard.supply[i] else least
    # Capacities this small need a good part of the arcs, and picking them one by one is too slow.
    for k in range(len(value)):
        listed[first + k] |= value[k] > -math.inf


@kernel
def _nominate(
    shard: Shard,
    log_gain: np.ndarray,
    market: Market,
    first_source: int,
    margin: float,
    listed: np.ndarray,
) -> int:
    tempted = 0
    for i in range(len(shard.supply)):
        used = worst_used_value(market, first_source + i)
        for count in range(_LATER_ARCS):
            best, best_value = -1, used - margin
            for arc in range(shard.start[i], shard.start[i + 1]):
                value = log_gain[arc] + market.level[np.uint32(shard.sink[arc])]
                if value > best_value and not listed[arc]:
                    best, best_value = arc, value
            if best < 0:
                break
            listed[best] = True
            tempted += count == 0 and best_value - used > level_noise(used)
    return tempted

"""The arcs that can carry a whole unit, in the order of their sinks, and flows on them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.allocation.problem import Allocation
from mpi_backend.allocation.tuning import FLOW_ROUNDING, ROUNDING_OFFSETS, SATURATED
from mpi_backend.convex.curves import Curves
from mpi_backend.problem import frozen


class UnitMarket(NamedTuple):
    """Whole numbers are held as floats. Sink j has the arcs `start[j]:start[j + 1]`."""

    # By arc: its place in the market or problem that this one was cut from, and its data.
    origin: np.ndarray
    source: np.ndarray
    sink: np.ndarray
    gain: np.ndarray
    upper: np.ndarray
    # By source: the least and the most that these arcs carry. The rest is kept, or has no gain.
    need: np.ndarray
    supply: np.ndarray
    # By sink. Where all gains are equal they count as 1, and demand in multiples of `unit`.
    start: np.ndarray
    equal_gains: np.ndarray
    unit: np.ndarray
    # By sink: the least demand allowed, and the demand that comes from fixed flows.
    least: np.ndarray
    base: np.ndarray

    @staticmethod
    def of(problem: Allocation, curves: Curves) -> UnitMarket:
        """The problem's supplies and capacities must be whole."""
        sinks, upper = len(problem.cost), problem._most_flows()
        arcs = np.flatnonzero((problem.gain > 0) & (upper > 0))
        arcs = arcs[np.argsort(problem.sink[arcs], kind="stable")]
        sink, gain = problem.sink[arcs].astype(np.int64), problem.gain[arcs]
        wasted = np.bincount(problem.source, upper * (problem.gain == 0), len(problem.supply))
        need = np.where(problem.at_most, 0.0, (problem.supply - wasted).clip(0))
        smallest = np.full(sinks, np.inf)
        np.minimum.at(smallest, sink, gain)
        equal = np.bincount(sink, gain != smallest[sink], sinks) == 0
        smallest[smallest == np.inf] = 1.0
        # A cost that is infinite at zero asks for a unit.
        least = np.where(curves.costs(np.zeros(sinks)) == np.inf, smallest, 0.0)
        least = least if problem.minimum is None else np.maximum(least, problem.minimum)
        unit = np.where(equal, smallest, 1.0)
        least = np.where(equal, np.ceil(SATURATED * least / unit), least)
        start = np.searchsorted(sink, np.arange(sinks + 1))
        by_arc = arcs, problem.source[arcs].astype(np.int64), sink, gain / unit[sink], upper[arcs]
        by_node = need, problem.supply, start, equal, unit, least, np.zeros(sinks)
        return UnitMarket._make(map(frozen, (*by_arc, *by_node)))

    def within(self, lower: np.ndarray, upper: np.ndarray) -> UnitMarket | None:
        """The market of the flows above `lower`; None if a source or a sink is infeasible."""
        spent = self.spent(lower)
        need, supply = (self.need - spent).clip(0), self.supply - spent
        upper = np.minimum(upper - lower, supply[self.source])
        arcs = np.flatnonzero(upper > 0)
        changes = {name: getattr(self, name)[arcs] for name in ("source", "sink", "gain")}
        changes |= {"origin": arcs, "upper": upper[arcs], "base": self.received(lower)}
        start = np.searchsorted(changes["sink"], np.arange(len(self.start)))
        changes |= {"start": start, "need": need, "supply": supply}
        market = self._replace(**{name: frozen(array) for name, array in changes.items()})
        infeasible = (supply < 0).any() or (market.spent(market.upper) < need).any()
        return None if infeasible or market.falls_short(market.upper).any() else market

    def spent(self, x: np.ndarray) -> np.ndarray:
        return np.bincount(self.source, x, len(self.supply))

    def received(self, x: np.ndarray) -> np.ndarray:
        return self.base + np.bincount(self.sink, self.gain * x, len(self.base))

    def falls_short(self, x: np.ndarray) -> np.ndarray:
        return self.received(x) < self.least * np.where(self.equal_gains, 1.0, SATURATED)

    def worth(self, curves: Curves) -> np.ndarray:
        """The most that a unit on each arc can save: what the first does, rounded up."""
        before = curves.costs(self.unit * self.base)[self.sink]
        after = self.unit[self.sink] * (self.base[self.sink] + self.gain)
        with np.errstate(invalid="ignore"):
            saved = before - curves.at(self.sink).costs(after) + FLOW_ROUNDING * np.abs(before)
        return np.where((self.base < self.least)[self.sink], np.inf, saved)

    def rounded(self, flow: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Whole flows near any `flow`, within the bounds of the arcs and the sources.

        Systematic sampling rounds each arc up or down, and keeps a source's total if that is whole.
        """
        flow = flow.clip(0, self.upper)
        flow = flow * (self.supply / np.maximum(self.spent(flow), self.supply.clip(1)))[self.source]
        short, unused = (self.need - self.spent(flow)).clip(0), self.upper - flow
        flow += unused * (short / self.spent(unused).clip(FLOW_ROUNDING))[self.source]
        x, order = np.floor(flow), np.argsort(self.source, kind="stable")
        parts = self.spent(flow - x)
        offset = random.uniform(*ROUNDING_OFFSETS, len(parts)) - (np.cumsum(parts) - parts)
        part = (flow - x)[order]
        reached = np.cumsum(part) + offset[self.source[order]]
        x[order] += np.floor(reached) - np.floor(reached - part)
        return np.minimum(x, self.upper)

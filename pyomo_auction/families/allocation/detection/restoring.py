"""From the flows and prices of an allocation back to the model's values and duals."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from mpi_backend.solution import Solution, Status
from pyomo_auction.detection.lowering import Restored
from pyomo_auction.detection.objective.functions import Line, sample
from pyomo_auction.detection.objective.tangents import (
    require_infinite,
    tangent_at,
)
from pyomo_auction.detection.objective.terms import Objective
from pyomo_auction.detection.proofs import marked
from pyomo_auction.detection.steep import beside_slope
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.families.allocation.detection.integers import trimmed
from pyomo_auction.families.allocation.detection.reduced import Reduced
from pyomo_auction.families.allocation.detection.sinks import Epigraph, Limit, Sink, Sinks, Term
from pyomo_auction.families.allocation.detection.sources import ROUNDING
from pyomo_auction.presolve.certificates import STEEPEST, Farkas, signed_duals
from pyomo_auction.presolve.conflicts import farkas_proof
from pyomo_auction.presolve.rounding import net_of_duals

# Relative: a demand this near a kink, a cap or a minimum is on it; the engine is no finer.
_NEAR = 1e-9
# Relative: a slope that changes by less across that distance has no kink there.
_SMOOTH = 1e-7
# Halvings that narrow any range of float64 to within that.
_MOST_HALVINGS = 200


@dataclass(frozen=True, eq=False)
class Postsolve:
    objective: Objective
    reduced: Reduced
    sinks: Sinks
    sense: float
    offset: float

    def restore(self, solution: Solution) -> Restored:
        bound = None if solution.bound is None else self.offset + self.sense * solution.bound
        if solution.x is None or solution.objective is None:
            return Restored(None, None, bound, None, None)
        values, demand = self._values(solution.x[: len(self.reduced.sources.column)])
        if culprit := self._broken_guard(demand):
            if solution.status != Status.OPTIMAL:
                return Restored(None, None, bound, None, None)
            raise UnsupportedModelError(
                f"{culprit} sets a minimum for a sink, and the best allocation falls below it; "
                "such a minimum is supported only where it does not bind"
            )
        objective = self.offset + self.sense * solution.objective
        restored = Restored(values, objective, bound, None, None)
        if solution.status != Status.OPTIMAL:
            return restored
        if not self.reduced.integer:
            restored = self._with_duals(restored, values, demand, solution.prices)
        return beside_slope(self.reduced.program.flat, restored, solution, self._steepest())

    def _steepest(self) -> float:
        """The most that a unit of one variable can change a piecewise-linear cost."""
        slopes = [
            max((abs(e.cost * k.line.slope) for e in sink.epigraphs for k in e.limits), default=0)
            for sink in self.sinks.all
        ]
        return float((np.append(slopes, 0)[self.sinks.of_arc] * self.sinks.gain).max(initial=0))

    def _with_duals(
        self, restored: Restored, values: np.ndarray, demand: list[float], prices: np.ndarray
    ) -> Restored:
        flat, shares = self.reduced.program.flat, self._no_shares()
        for sink, z, price in zip(self.sinks.all, demand, prices.tolist(), strict=False):
            shares.split(sink, z, price, self.reduced.signed)
        tangent = tangent_at(flat, self.objective, values, shares.slopes)
        duals = self._duals(tangent.gradient, shares.duals, values)
        costs = net_of_duals(tangent.gradient, flat.matrix, duals, ROUNDING)
        duals, costs = self.sense * duals + 0.0, self.sense * costs + 0.0
        return replace(restored, duals=duals, reduced_costs=costs, tangent=tangent)

    def farkas(self, solution: Solution) -> Farkas | None:
        """Supplies exceed their arcs' bounds, minima the supplies, or a term is held infinite."""
        program, sources = self.reduced.program, self.reduced.sources
        if self.reduced.integer:
            return None
        if (overfull := marked(solution, "source", len(sources.supply))).any():
            multipliers = np.zeros(len(program.rows))
            multipliers[sources.rows] = sources.sign * overfull[: len(sources.rows)]
            return farkas_proof(program, multipliers)
        shares, (values, _) = self._no_shares(), self._values(np.zeros(len(sources.column)))
        if solution.prices is not None and solution.source_prices is not None:
            for sink, price in zip(self.sinks.all, solution.prices.tolist(), strict=False):
                shares.charge(sink.minimum, price)
            duals = self._side_duals(zero := 0 * values, shares.duals)
            duals[sources.rows] = -sources.sign * solution.source_prices[: len(sources.rows)]
            return Farkas(signed_duals(program.flat, program.model_duals(duals, zero)))
        for j in np.flatnonzero(marked(solution, "sink", len(self.sinks.all)))[:1]:
            shares.starve(self.sinks.all[j])
        require_infinite(self.objective, values, shares.slopes)
        cost = self.objective.forms.T @ shares.slopes
        return Farkas(self._duals(cost, shares.duals, values), cost, float(cost @ values))

    def _no_shares(self) -> _Shares:
        return _Shares(np.zeros(len(self.objective.functions)), np.zeros(len(self.reduced.lower)))

    def _values(self, flow: np.ndarray) -> tuple[np.ndarray, list[float]]:
        sources, sinks = self.reduced.sources, self.sinks
        rise, fed = flow / sources.weight, np.flatnonzero(sinks.of_arc >= 0)
        received = np.bincount(sinks.of_arc[fed], (sinks.gain * rise)[fed], len(sinks.all))
        # Beyond its cap a sink's cost is flat, so the sources keep what it cannot take.
        caps = [sink.end if sink.cap else math.inf for sink in sinks.all]
        demand = np.minimum(received, caps)
        kept = np.divide(demand, received, out=np.ones(len(caps)), where=demand < received)
        if self.reduced.integer:
            rise[fed] = trimmed(rise[fed], sinks.of_arc[fed], kept)
        else:
            rise[fed] *= kept[sinks.of_arc[fed]]
        values = self.reduced.base.copy()
        values[sources.column] += rise
        for sink, z in zip(sinks.all, demand.tolist(), strict=True):
            for epigraph in sink.epigraphs:
                values[epigraph.column] = epigraph.sign * _least(epigraph, z)
        values = self.reduced.definitions.complete(values)
        program = self.reduced.program
        values = np.where(program.integer, np.rint(values), values)
        return np.clip(values, program.lower, program.upper) + 0.0, demand.tolist()

    def _broken_guard(self, demand: list[float]) -> str | None:
        for sink, z in zip(self.sinks.all, demand, strict=True):
            if sink.minimum and z < sink.least * (1 - _NEAR):
                return self.reduced.side_name(sink.minimum.row)
            for epigraph in sink.epigraphs:
                if _least(epigraph, z) < epigraph.lower - _NEAR * abs(epigraph.lower):
                    return f"the bound on {self.reduced.program.column_names(epigraph.column)}"
        return None

    def _duals(self, gradient: np.ndarray, of_side: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The duals of all the model's rows, as those of a minimisation."""
        program, duals = self.reduced.program, self._side_duals(gradient, of_side)
        unpaid = net_of_duals(gradient, program.matrix, duals, ROUNDING)
        duals[self.reduced.sources.rows] = self._supply_duals(unpaid, values)
        return signed_duals(program.flat, program.model_duals(duals, gradient))

    def _side_duals(self, gradient: np.ndarray, of_side: np.ndarray) -> np.ndarray:
        """Those of the presolved rows, but for the supplies."""
        reduced, duals = self.reduced, np.zeros(len(self.reduced.program.rows))
        duals[reduced.side_rows] = of_side[: len(reduced.side_rows)]
        unpaid = net_of_duals(gradient, reduced.side_as_written, of_side, ROUNDING)
        duals[reduced.definitions.rows] = reduced.definitions.duals(unpaid)
        return duals

    def _supply_duals(self, unpaid: np.ndarray, values: np.ndarray) -> np.ndarray:
        """What a further unit of each supply would cost on its best arc that is not saturated."""
        sources = self.reduced.sources
        rate = unpaid[sources.column] / sources.weight
        flow = (values - self.reduced.base)[sources.column] * sources.weight
        rounding = ROUNDING * np.abs(values[sources.column]) * sources.weight
        unsaturated = flow + rounding < sources.capacity * (1 - ROUNDING)
        best, worst = np.full(len(sources.supply), np.inf), np.zeros(len(sources.supply))
        np.minimum.at(best, sources.source[unsaturated], rate[unsaturated])
        np.maximum.at(worst, sources.source, np.where(sources.capacity > 0, rate, 0.0))
        best = np.where(best < np.inf, best, worst)[: len(sources.rows)]
        program = self.reduced.program
        spent = (program.row_lower == program.row_upper)[sources.rows]
        if self.reduced.signed:
            sent = np.bincount(sources.source, flow, len(sources.least))
            spent |= ((sources.least > 0) & (sent <= sources.least * (1 + _NEAR)))[: len(spent)]
        return sources.sign * np.where(spent, best, np.minimum(best, 0.0))


def _least(epigraph: Epigraph, z: float) -> float:
    return min(limit.line.at(z) for limit in epigraph.limits)


@dataclass(frozen=True, eq=False)
class _Shares:
    """The slope of each term in its own linear form, and the dual of each side row."""

    slopes: np.ndarray
    duals: np.ndarray

    def split(self, sink: Sink, z: float, price: float, signed: bool) -> None:
        """Share a sink's price among its parts. At a kink each part can take a range of prices."""
        alone = len(sink.terms) == 1 and not (signed or sink.cost or sink.epigraphs or sink.cap)
        if alone and sink.end and price < math.inf:
            self.slopes[sink.terms[0].number] = -price / sink.terms[0].rate
            return
        if not sink.end:
            # The engine saw only a constant.
            price = 0.0
        # Within a gap, the price belongs to a demand near the one that the flows deliver.
        floor = sink.least if signed else 0.0
        low, high = floor, sink.end
        for _ in range(_MOST_HALVINGS):
            pressed = [self._press(epigraph, z) for epigraph in sink.epigraphs]
            ranges = [_price_range(term, z) for term in sink.terms]
            ranges += [(push * a.line.slope, push * b.line.slope) for push, a, b in pressed]
            least, most = (sum(ends[k] for ends in ranges) - sink.cost for k in (0, 1))
            noise = _SMOOTH * (abs(sink.cost) + sum(abs(ends[0]) for ends in ranges))
            if price < least - noise and z < sink.end * (1 - _NEAR):
                low = z
            elif price > most + noise and z > floor * (1 + _NEAR):
                high = z
            else:
                break
            z = (low + high) / 2 if high > ROUNDING * sink.end or low else 0.0
        part = min(max((price - least) / (most - least), 0.0), 1.0) if most > least else 0.0
        for term, (low, high) in zip(sink.terms, ranges, strict=False):
            self.slopes[term.number] = -(low + part * (high - low) if part else low) / term.rate
        for push, flat, steep in pressed:
            self.charge(flat, push * (1 - part))
            self.charge(steep, push * part)
        if sink.cap and z >= sink.end * (1 - _NEAR):
            self.charge(sink.cap, max(least - price, 0.0))
        if floor and z <= floor * (1 + _NEAR):
            self.charge(sink.minimum, max(price - most, 0.0))

    def starve(self, sink: Sink) -> None:
        """A slope of -1 for one term that is infinite while the sink receives nothing."""
        # Each term, its argument, and the flattest limit that holds that there.
        held = [(term, 0.0, Limit(Line(1.0, 0.0), -1, 0.0)) for term in sink.terms]
        for epigraph in sink.epigraphs:
            at = _least(epigraph, 0.0)
            tight = min(limit for limit in epigraph.limits if limit.line.intercept == at)
            held += [(term, at, tight) for term in epigraph.terms]
        for term, at, tight in sorted(held, key=lambda each: each[2].line.slope):
            if sample(term.function, [at])[0][0] == math.inf:
                self.slopes[term.number] = -1 / term.rate
                self.charge(tight, 1.0)
                if sink.cap:
                    self.charge(sink.cap, tight.line.slope)
                return

    def _press(self, epigraph: Epigraph, z: float) -> tuple[float, Limit, Limit]:
        """How hard the objective pushes the variable, and its flattest and steepest tight limit."""
        value = _least(epigraph, z)
        push = -epigraph.cost
        for term in epigraph.terms:
            # The variable may only fall from here, so the slope on its left counts.
            slope = -_price_range(term, value)[1]
            self.slopes[term.number], push = slope / term.rate, push - slope
        _, own_slope = min((limit.line.at(z), abs(limit.line.slope)) for limit in epigraph.limits)
        met = [
            limit
            for limit in epigraph.limits
            if limit.line.at(z) - value <= _NEAR * (abs(limit.line.slope) + own_slope) * z
        ]
        return max(push, 0.0), min(met), max(met)

    def charge(self, limit: Limit | None, price: float) -> None:
        if limit and limit.row >= 0:
            self.duals[limit.row] += price * limit.dual


def _price_range(term: Term, z: float) -> tuple[float, float]:
    """The least and the most of minus the slope, which differ at a kink."""
    points = [z - _NEAR * abs(z), z, z + _NEAR * abs(z)]
    left, here, right = (slope for _, slope in sample(term.function, points))
    # At the edge of the domain only one side has a slope, and on a smooth stretch both are near.
    if math.isnan(left) or math.isnan(right) or abs(right - left) <= _SMOOTH * abs(here):
        left = right = here
    right, left = (math.copysign(STEEPEST, s) if math.isinf(s) else s for s in (right, left))
    return -right, -left

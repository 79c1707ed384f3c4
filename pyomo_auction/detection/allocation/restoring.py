"""From the flows and prices of an allocation back to the model's values and duals."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mpi_backend.solution import Solution, Status
from pyomo_auction.detection.allocation.fitting import cost_of
from pyomo_auction.detection.allocation.functions import sample
from pyomo_auction.detection.allocation.reduced import Reduced, tidy_rows
from pyomo_auction.detection.allocation.sinks import Epigraph, Limit, Sink, Sinks, Term
from pyomo_auction.detection.allocation.sources import ROUNDING
from pyomo_auction.detection.allocation.terms import Objective
from pyomo_auction.detection.lowering import Restored
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.presolve.rounding import net_of_duals

_NEAR = 1e-9


@dataclass(frozen=True, eq=False)
class WayBack:
    objective: Objective
    reduced: Reduced
    sinks: Sinks
    # By source: the cost per unit of supply that was moved from its arcs into the constant.
    fee: np.ndarray
    sense: float
    offset: float

    def restore(self, solution: Solution) -> Restored:
        bound = None if solution.bound is None else self.offset + self.sense * solution.bound
        if solution.x is None or solution.objective is None:
            return Restored(None, None, bound, None, None)
        values, demand = self._values(solution.x)
        if culprit := self._broken_guard(demand):
            if solution.status != Status.OPTIMAL:
                return Restored(None, None, bound, None, None)
            raise UnsupportedModelError(
                f"{culprit} sets a minimum for a sink, and the best allocation falls below it; "
                "such a minimum is supported only where it does not bind"
            )
        with np.errstate(invalid="ignore"):
            duals, reduced_costs = self._duals(solution, demand)
        objective = self.offset + self.sense * solution.objective
        return Restored(values, objective, bound, duals, reduced_costs)

    def _values(self, flow: np.ndarray) -> tuple[np.ndarray, list[float]]:
        sources, sinks = self.reduced.sources, self.sinks
        rise, fed = flow / sources.weight, np.flatnonzero(sinks.of_arc >= 0)
        received = np.bincount(sinks.of_arc[fed], (sinks.gain * rise)[fed], len(sinks.all))
        # Beyond its cap a sink's cost is flat, so the sources keep what it cannot take.
        caps = [sink.end if sink.cap else math.inf for sink in sinks.all]
        demand = np.minimum(received, caps)
        kept = np.divide(demand, received, out=np.ones(len(caps)), where=demand < received)
        rise[fed] *= kept[sinks.of_arc[fed]]
        values = self.reduced.base.copy()
        values[sources.column] += rise
        for sink, z in zip(sinks.all, demand.tolist(), strict=True):
            for epigraph in sink.epigraphs:
                values[epigraph.column] = epigraph.sign * _least(epigraph, z)
        values = self.reduced.definitions.complete(values)
        program = self.reduced.program
        return np.clip(values, program.lower, program.upper) + 0.0, demand.tolist()

    def _broken_guard(self, demand: list[float]) -> str | None:
        for sink, z in zip(self.sinks.all, demand, strict=True):
            for row, least in sink.floors:
                if z < least * (1 - _NEAR):
                    return self.reduced.side_name(row)
            for epigraph in sink.epigraphs:
                if _least(epigraph, z) < epigraph.floor - _NEAR * abs(epigraph.floor):
                    return f"the bound on {self.reduced.program.column_names(epigraph.column)}"
        return None

    def _duals(self, solution: Solution, demand: list[float]) -> tuple[np.ndarray, np.ndarray]:
        reduced, program = self.reduced, self.reduced.program
        shares = _Shares(np.zeros(len(self.objective.functions)), np.zeros(len(reduced.lower)))
        for sink, z, price in zip(self.sinks.all, demand, solution.prices.tolist(), strict=False):
            shares.split(sink, z, price)
        gradient = self.objective.cost + shares.slopes @ self.objective.forms
        duals, sources = np.zeros(len(program.rows)), reduced.sources
        worth = self.fee - solution.source_prices
        duals[sources.rows] = sources.sign * worth[: len(sources.rows)]
        duals[reduced.side_rows] = shares.duals[: len(reduced.side_rows)]
        unpaid = gradient - shares.duals @ reduced.side_as_written
        duals[reduced.definitions.rows] = reduced.definitions.duals(unpaid)
        # Rows that became bounds get their duals from the objective as it slopes at the optimum.
        duals = tidy_rows(program.flat, gradient).model_duals(duals)
        costs = net_of_duals(gradient, program.flat.matrix, duals, ROUNDING)
        return self.sense * duals + 0.0, self.sense * costs + 0.0


def _least(epigraph: Epigraph, z: float) -> float:
    return min(limit.line.at(z) for limit in epigraph.limits)


@dataclass(frozen=True, eq=False)
class _Shares:
    """The slope of each term in its own linear form, and the dual of each side row."""

    slopes: np.ndarray
    duals: np.ndarray

    def split(self, sink: Sink, z: float, price: float) -> None:
        """Share a sink's price among its parts. At a kink each part can take a range of prices."""
        if len(sink.terms) == 1 and not (sink.epigraphs or sink.cap):
            self.slopes[sink.terms[0].number] = -(price + sink.cost) / sink.terms[0].rate
            return
        pressed = [self._press(epigraph, z) for epigraph in sink.epigraphs]
        ranges = [_price_range(term, z) for term in sink.terms]
        ranges += [(push * a.line.slope, push * b.line.slope) for push, a, b in pressed]
        least, most = (sum(ends[k] for ends in ranges) - sink.cost for k in (0, 1))
        part = min(max((price - least) / (most - least), 0.0), 1.0) if most > least else 0.0
        for term, (low, high) in zip(sink.terms, ranges, strict=False):
            self.slopes[term.number] = -(low + part * (high - low) if part else low) / term.rate
        for push, flat, steep in pressed:
            self._charge(flat, push * (1 - part))
            self._charge(steep, push * part)
        if sink.cap and z >= sink.end * (1 - _NEAR):
            self._charge(sink.cap, max(least - price, 0.0))

    def _press(self, epigraph: Epigraph, z: float) -> tuple[float, Limit, Limit]:
        """How hard the objective pushes the variable, and its flattest and steepest tight limit."""
        value = _least(epigraph, z)
        for term in epigraph.terms:
            self.slopes[term.number] = sample(term.function, [value])[0][1] / term.rate
        _, own_slope = min((limit.line.at(z), abs(limit.line.slope)) for limit in epigraph.limits)
        met = [
            limit
            for limit in epigraph.limits
            if limit.line.at(z) - value <= _NEAR * (abs(limit.line.slope) + own_slope) * z
        ]
        return -sample(cost_of(epigraph), [value])[0][1], min(met), max(met)

    def _charge(self, limit: Limit, price: float) -> None:
        if limit.row >= 0:
            self.duals[limit.row] += price * limit.dual


def _price_range(term: Term, z: float) -> tuple[float, float]:
    (_, left), (_, right) = sample(term.function, [z * (1 - _NEAR), z * (1 + _NEAR)])
    return -(left if math.isnan(right) else right), -left

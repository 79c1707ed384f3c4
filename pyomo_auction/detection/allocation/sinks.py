"""Gathering the terms, epigraphs and caps that depend on one linear form into a sink."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_auction.detection.allocation.functions import Function, Line, compose
from pyomo_auction.detection.allocation.reduced import Reduced
from pyomo_auction.detection.allocation.sources import ROUNDING
from pyomo_auction.detection.allocation.terms import Objective, quote
from pyomo_auction.errors import UnsupportedModelError

# A lower limit this small beside the reach is a guard against log(0), and is checked afterwards.
GUARD = 1e-3


class Term(NamedTuple):
    number: int
    function: Function
    # The rate at which the term's own linear form grows with the variable of `function`.
    rate: float


class Limit(NamedTuple):
    """An upper limit, with the side row that sets it (or -1) and that row's dual per unit price."""

    line: Line
    row: int
    dual: float


@dataclass
class Result:
    """A variable that the objective pushes against its limits; `sign` times it is their least."""

    column: int
    sign: float
    cost: float
    floor: float
    limits: list[Limit]
    terms: list[Term] = field(default_factory=list)


@dataclass
class Sink:
    """All that depends on one demand, which lies between 0 and `reach`."""

    reach: float
    cost: float = 0.0
    terms: list[Term] = field(default_factory=list)
    results: list[Result] = field(default_factory=list)
    cap: Limit | None = None
    # Side rows that the demand must reach, and the demand that each asks for.
    floors: list[tuple[int, float]] = field(default_factory=list)


class Sinks:
    """The sinks; and for each arc its sink, or -1, and the demand per unit of its variable."""

    def __init__(self, reduced: Reduced, objective: Objective) -> None:
        self._reduced, self._objective = reduced, objective
        self._rows = _binding_rows(reduced)
        self._terms = len(objective.functions)
        # A use is a term or a side row.
        uses = sparse.vstack([reduced.forms, reduced.side[self._rows]], "csr")
        uses.eliminate_zeros()
        arcs, results = uses[:, reduced.sources.column], uses[:, reduced.results]
        arcs.sort_indices()
        sink_of_use, rate = self._group(arcs)
        fed = self.of_arc >= 0
        reach = np.bincount(self.of_arc[fed], (self.gain * reduced.sources.span)[fed])
        self.all = [Sink(most) for most in reach.tolist()]
        self._share_linear_costs()
        self._results: dict[int, tuple[int, Result]] = {}
        starts = results.indptr.tolist()
        # Rows first, as they create the results that terms refer to.
        for use in [*range(self._terms, len(rate)), *range(self._terms)]:
            own = [(results.indices[k], results.data[k]) for k in range(*starts[use : use + 2])]
            if len(own) > 1 or (not own and sink_of_use[use] < 0):
                raise self._refusal(use, "is not about what a single sink receives")
            add = self._add_term if use < self._terms else self._add_row
            add(use, sink_of_use[use], rate[use], *own)
        for unused in set(range(len(reduced.results))) - set(self._results):
            name = reduced.program.column_names(reduced.results[unused])
            raise UnsupportedModelError(f"variable {name} is neither a flow nor tied to a sink")

    def _refusal(self, use: int, why: str) -> UnsupportedModelError:
        return UnsupportedModelError(f"{self._name(use)} {why}")

    def _name(self, use: int) -> str:
        if use < self._terms:
            return f"the objective's term {quote(self._objective.origins[use])}"
        return self._reduced.side_name(self._rows[use - self._terms])

    def _group(self, arcs: Any) -> tuple[list[int], list[float]]:
        """Uses with the same first arc share a sink, and must be multiples of the first of them."""
        size = np.diff(arcs.indptr)
        uses = np.flatnonzero(size)
        _, first, group = np.unique(
            arcs.indices[arcs.indptr[uses]], return_index=True, return_inverse=True
        )
        leaders = arcs[uses[first]]
        self.of_arc, self.gain = np.full(arcs.shape[1], -1), np.zeros(arcs.shape[1])
        self.of_arc[leaders.indices] = np.repeat(np.arange(len(first)), np.diff(leaders.indptr))
        self.gain[leaders.indices] = np.abs(leaders.data)
        sink, rate = np.full(len(size), -1), np.zeros(len(size))
        lead = arcs.indptr[uses]
        sink[uses] = group
        use = np.repeat(np.arange(len(size)), size)
        foreign = self.of_arc[arcs.indices] != sink[use]
        foreign |= size[use] != np.diff(leaders.indptr)[sink[use]]
        if foreign.any():
            arc = arcs.indices[foreign.argmax()]
            name = self._reduced.program.column_names(self._reduced.sources.column[arc])
            why = f"overlaps another term or row, but {name} can spend one supply on one sink only"
            raise self._refusal(use[foreign.argmax()], why)
        rate[uses] = arcs.data[lead] / self.gain[arcs.indices[lead]]
        expected = rate[use] * self.gain[arcs.indices]
        if (odd := np.abs(arcs.data - expected) > ROUNDING * np.abs(expected)).any():
            why = "has gains of both signs, or other gains than the other terms of its sink"
            raise self._refusal(use[odd.argmax()], why)
        return sink.tolist(), rate.tolist()

    def _share_linear_costs(self) -> None:
        column, fed = self._reduced.sources.column, np.flatnonzero(self.of_arc >= 0)
        rate = self._reduced.cost[column[fed]] / self.gain[fed]
        common = np.zeros(len(self.all))
        common[self.of_arc[fed]] = rate
        if (odd := np.abs(rate - common[self.of_arc[fed]]) > ROUNDING * np.abs(rate)).any():
            name = self._reduced.program.column_names(column[fed[odd.argmax()]])
            raise UnsupportedModelError(
                f"variable {name} has a linear cost that is not in proportion to its gain, "
                "as those of the other arcs of its sink are"
            )
        for sink, cost in zip(self.all, common.tolist(), strict=True):
            sink.cost = cost

    def _add_term(self, use: int, sink: int, rate: float, own: Any = None) -> None:
        terms = self.all[sink].terms if sink >= 0 else []
        if own:
            if sink >= 0 or own[0] not in self._results:
                raise self._refusal(use, "is not about what a single sink receives")
            result = self._results[own[0]][1]
            terms, rate = result.terms, float(own[1]) * result.sign
        form = Line(rate, float(self._reduced.form_shift[use]))
        terms.append(Term(use, compose(self._objective.functions[use], form), rate))

    def _add_row(self, use: int, sink: int, rate: float, own: Any = None) -> None:
        row = int(self._rows[use - self._terms])
        lower, upper = float(self._reduced.lower[row]), float(self._reduced.upper[row])
        if own is None:
            least, most = sorted((lower / rate, upper / rate))
            self._add_range(use, self.all[sink], least, most, -1 / rate)
            return
        side, limit = (1.0, upper) if lower == -math.inf else (-1.0, lower)
        index, factor = own[0], side * float(own[1])
        if index not in self._results and sink >= 0:
            self._results[index] = sink, self._result(index, math.copysign(1.0, factor))
            self.all[sink].results.append(self._results[index][1])
        home, result = self._results.get(index, (None, None))
        if not result or home != sink or result.sign * factor < 0 or math.isfinite(upper - lower):
            raise self._refusal(use, "is not a piece of one sink's convex cost")
        line = Line(-side * rate / abs(factor), side * limit / abs(factor))
        result.limits.append(Limit(line, row, -side / abs(factor)))

    def _result(self, index: int, sign: float) -> Result:
        column, program = int(self._reduced.results[index]), self._reduced.program
        floor, top = sorted((sign * program.lower[column], sign * program.upper[column]))
        limits = [Limit(Line(0.0, float(top)), -1, 0.0)] if math.isfinite(top) else []
        return Result(column, sign, sign * float(self._reduced.cost[column]), float(floor), limits)

    def _add_range(self, use: int, sink: Sink, least: float, most: float, dual: float) -> None:
        row = int(self._rows[use - self._terms])
        if least > GUARD * sink.reach or most < 0:
            raise self._refusal(use, "sets a minimum for a sink, or a maximum below zero")
        if least > 0:
            sink.floors.append((row, least))
        if most < (sink.cap.line.intercept if sink.cap else sink.reach):
            sink.cap = Limit(Line(0.0, most), row, dual)


def _binding_rows(reduced: Reduced) -> np.ndarray:
    """The side rows that the bounds and supplies do not already make hold."""
    low, high = np.zeros(len(reduced.cost)), np.zeros(len(reduced.cost))
    high[reduced.sources.column] = reduced.sources.span
    results = reduced.results
    low[results], high[results] = reduced.program.lower[results], reduced.program.upper[results]
    rising, falling = reduced.side.maximum(0), reduced.side.minimum(0)
    least, most = rising @ low + falling @ high, rising @ high + falling @ low
    has_result = np.diff(reduced.side_as_written[:, results].indptr) > 0
    return np.flatnonzero(has_result | (least < reduced.lower) | (most > reduced.upper))

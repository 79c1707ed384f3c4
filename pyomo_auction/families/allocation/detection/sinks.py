"""Gathering the terms, epigraphs and caps that depend on one linear form into a sink."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_auction.detection.objective.functions import Function, Line, compose
from pyomo_auction.detection.objective.terms import STEPS_PER_TERM, Objective, quote
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.families.allocation.detection.reduced import Reduced
from pyomo_auction.families.allocation.detection.sources import ROUNDING
from pyomo_auction.presolve.program import interval_product

# A lower limit this small beside the reach is a guard against log(0), and is checked afterwards.
GUARD = 1e-3


class Term(NamedTuple):
    number: int
    function: Function
    # The rate at which the term's own linear form grows with the variable of `function`.
    rate: float


class Limit(NamedTuple):
    """A limit, with the side row that sets it (or -1) and that row's dual per unit price."""

    line: Line
    row: int
    dual: float


@dataclass
class Epigraph:
    """A variable that the objective pushes against its limits; `sign` times it is their least."""

    column: int
    sign: float
    cost: float
    lower: float
    limits: list[Limit]
    terms: list[Term] = field(default_factory=list)


@dataclass
class Sink:
    """All that depends on one demand, which lies between 0 and `reach`."""

    reach: float
    cost: float
    terms: list[Term] = field(default_factory=list)
    epigraphs: list[Epigraph] = field(default_factory=list)
    cap: Limit | None = None
    # The highest of the lower limits on the demand.
    minimum: Limit | None = None

    @property
    def least(self) -> float:
        return self.minimum.line.intercept if self.minimum else 0.0

    @property
    def end(self) -> float:
        """The most that the sink takes."""
        return self.cap.line.intercept if self.cap else self.reach


@dataclass(frozen=True, eq=False)
class Sinks:
    all: list[Sink]
    # By arc: its sink, or -1, and the demand per unit of its variable.
    of_arc: np.ndarray
    gain: np.ndarray


def find_sinks(reduced: Reduced, objective: Objective) -> Sinks:
    uses = _Uses(reduced, objective)
    of_arc, gain, sink_of_use, rate = uses.group()
    fed = of_arc >= 0
    reach = np.bincount(of_arc[fed], (gain * reduced.sources.span)[fed])
    cost = _linear_costs(reduced, of_arc, gain)
    sinks = list(map(Sink, reach.tolist(), cost.tolist()))
    uses.hand_out([sinks[j] if j >= 0 else None for j in sink_of_use.tolist()], rate.tolist())
    return Sinks(sinks, of_arc, gain)


class _Uses:
    """The terms of the objective, then the side rows that can bind: each is about one sink."""

    def __init__(self, reduced: Reduced, objective: Objective) -> None:
        self._reduced, self._objective = reduced, objective
        self._rows = _binding_rows(reduced)
        self._terms = len(objective.functions)
        self._matrix = sparse.vstack([reduced.forms, reduced.side[self._rows]], "csr")
        self._matrix.eliminate_zeros()
        # By position in `reduced.epigraphs`.
        self._epigraphs: dict[int, tuple[Sink, Epigraph]] = {}

    def group(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The sink and the gain of each arc; the sink of each use, and its rate in that demand.

        Uses with the same first arc share a sink, and must be multiples of the first of them.
        """
        arcs = self._matrix[:, self._reduced.sources.column]
        arcs.sort_indices()
        size = np.diff(arcs.indptr)
        uses = np.flatnonzero(size)
        lead = arcs.indptr[uses]
        _, first, group = np.unique(arcs.indices[lead], return_index=True, return_inverse=True)
        leaders = arcs[uses[first]]
        of_arc, gain = np.full(arcs.shape[1], -1), np.zeros(arcs.shape[1])
        of_arc[leaders.indices] = np.repeat(np.arange(len(first)), np.diff(leaders.indptr))
        gain[leaders.indices] = np.abs(leaders.data)
        sink, rate = np.full(len(size), -1), np.zeros(len(size))
        sink[uses] = group
        use = np.repeat(np.arange(len(size)), size)
        foreign = of_arc[arcs.indices] != sink[use]
        foreign |= size[use] != np.diff(leaders.indptr)[sink[use]]
        if foreign.any():
            arc = arcs.indices[foreign.argmax()]
            name = self._reduced.program.column_names(self._reduced.sources.column[arc])
            why = f"overlaps another term or row, but {name} can spend one supply on one sink only"
            raise self._refusal(use[foreign.argmax()], why)
        rate[uses] = arcs.data[lead] / gain[arcs.indices[lead]]
        expected = rate[use] * gain[arcs.indices]
        for odd in np.unique(use[np.abs(arcs.data - expected) > ROUNDING * np.abs(expected)]):
            entries = slice(*arcs.indptr[odd : odd + 2])
            if not self._asks_for_a_unit(odd, arcs.data[entries].min()):
                why = "has gains of both signs, or other gains than the other terms of its sink"
                raise self._refusal(odd, why)
            rate[odd] = self._side_row(odd)[1] / gain[arcs.indices[entries]].min()
        return of_arc, gain, sink, rate

    def _asks_for_a_unit(self, use: int, smallest: float) -> bool:
        """Whether it is a row that any one whole unit satisfies, and so a minimum of one gain."""
        if use < self._terms or not self._reduced.integer:
            return False
        _, lower, upper = self._side_row(use)
        has_epigraph = self._matrix[[use]][:, self._reduced.epigraphs].nnz
        return 0 < lower <= smallest and upper == math.inf and not has_epigraph

    def hand_out(self, sinks: list[Sink | None], rates: list[float]) -> None:
        """Make each use a part of its sink, or of the one epigraph that it holds."""
        held = self._matrix[:, self._reduced.epigraphs]
        starts, indices, factors = held.indptr.tolist(), held.indices.tolist(), held.data.tolist()
        # Rows first, as they create the epigraphs that terms refer to.
        for use in [*range(self._terms, len(rates)), *range(self._terms)]:
            self._reduced.program.flat.checkpoint.after(STEPS_PER_TERM)
            sink, rate, entry = sinks[use], rates[use], starts[use]
            count, is_term = starts[use + 1] - entry, use < self._terms
            if count == 0 and sink and is_term:
                sink.terms.append(self._term(use, rate))
            elif count == 0 and sink:
                self._add_range(use, sink, rate)
            elif count == 1 and not is_term:
                self._add_limit(use, sink, rate, indices[entry], factors[entry])
            elif count == 1 and not sink and indices[entry] in self._epigraphs:
                _, epigraph = self._epigraphs[indices[entry]]
                epigraph.terms.append(self._term(use, factors[entry] * epigraph.sign))
            else:
                raise self._refusal(use, "is not about what a single sink receives")
        for index, column in enumerate(self._reduced.epigraphs.tolist()):
            if index not in self._epigraphs:
                name = self._reduced.program.column_names(column)
                raise UnsupportedModelError(f"variable {name} is neither a flow nor tied to a sink")

    def _term(self, use: int, rate: float) -> Term:
        form = Line(rate, float(self._reduced.form_shift[use]))
        return Term(use, compose(self._objective.functions[use], form), rate)

    def _side_row(self, use: int) -> tuple[int, float, float]:
        row = int(self._rows[use - self._terms])
        return row, float(self._reduced.lower[row]), float(self._reduced.upper[row])

    def _add_range(self, use: int, sink: Sink, rate: float) -> None:
        row, lower, upper = self._side_row(use)
        least, most = sorted((lower / rate, upper / rate))
        if (least > GUARD * sink.reach and not self._reduced.signed) or most < 0:
            raise self._refusal(use, "sets a minimum for a sink, or a maximum below zero")
        if least > sink.least:
            sink.minimum = Limit(Line(0.0, least), row, 1 / rate)
        if most < sink.end:
            sink.cap = Limit(Line(0.0, most), row, -1 / rate)

    def _add_limit(
        self, use: int, sink: Sink | None, rate: float, index: int, factor: float
    ) -> None:
        row, lower, upper = self._side_row(use)
        side, limit = (1.0, upper) if lower == -math.inf else (-1.0, lower)
        sign, size = math.copysign(1.0, side * factor), abs(factor)
        if sink and index not in self._epigraphs:
            sink.epigraphs.append(self._epigraph(index, sign))
            self._epigraphs[index] = sink, sink.epigraphs[-1]
        home, epigraph = self._epigraphs.get(index, (None, None))
        if (
            not epigraph
            or home is not sink
            or epigraph.sign != sign
            or math.isfinite(upper - lower)
        ):
            raise self._refusal(use, "is not a piece of one sink's convex cost")
        epigraph.limits.append(
            Limit(Line(-side * rate / size, side * limit / size), row, -side / size)
        )

    def _epigraph(self, index: int, sign: float) -> Epigraph:
        column, program = int(self._reduced.epigraphs[index]), self._reduced.program
        lower, upper = sorted((sign * program.lower[column], sign * program.upper[column]))
        limits = [Limit(Line(0.0, float(upper)), -1, 0.0)] if math.isfinite(upper) else []
        return Epigraph(
            column, sign, sign * float(self._reduced.cost[column]), float(lower), limits
        )

    def _refusal(self, use: int, why: str) -> UnsupportedModelError:
        if use < self._terms:
            subject = f"the objective's term {quote(self._objective.origins[use])}"
        else:
            subject = self._reduced.side_name(self._rows[use - self._terms])
        return UnsupportedModelError(f"{subject} {why}")


def _linear_costs(reduced: Reduced, of_arc: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """The cost of each sink per unit of demand, on which its arcs must agree."""
    column, fed = reduced.sources.column, np.flatnonzero(of_arc >= 0)
    rate = reduced.cost[column[fed]] / gain[fed]
    common = np.zeros(of_arc.max(initial=-1) + 1)
    common[of_arc[fed]] = rate
    if (odd := np.abs(rate - common[of_arc[fed]]) > ROUNDING * np.abs(rate)).any():
        name = reduced.program.column_names(column[fed[odd.argmax()]])
        raise UnsupportedModelError(
            f"variable {name} has a linear cost that is not in proportion to its gain, "
            "as those of the other arcs of its sink are"
        )
    return common


def _binding_rows(reduced: Reduced) -> np.ndarray:
    """The side rows that the bounds and supplies do not already make hold."""
    low, high = np.zeros(len(reduced.cost)), np.zeros(len(reduced.cost))
    high[reduced.sources.column] = reduced.sources.span
    epigraphs = reduced.epigraphs
    low[epigraphs] = reduced.program.lower[epigraphs]
    high[epigraphs] = reduced.program.upper[epigraphs]
    least, most = interval_product(reduced.side, np.array([low, high]))
    has_epigraph = np.diff(reduced.side_as_written[:, epigraphs].indptr) > 0
    return np.flatnonzero(has_epigraph | (least < reduced.lower) | (most > reduced.upper))

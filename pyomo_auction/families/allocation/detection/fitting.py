"""Each sink's cost in the engine's terms: a named family if one fits, else a program."""

from __future__ import annotations

import math
from itertools import accumulate, pairwise
from typing import NamedTuple

from mpi_backend.convex import costs
from pyomo_auction.detection.objective.convexity import (
    JUST_INSIDE,
    RISES,
    is_proven_convex,
    objection,
)
from pyomo_auction.detection.objective.fits import Fit, named_fit
from pyomo_auction.detection.objective.functions import (
    Function,
    Line,
    compose,
    lowest,
    postfix,
    sample,
    total,
)
from pyomo_auction.families.allocation.detection.sinks import GUARD, Epigraph, Sink


class Unfit(Exception):
    """Completes the sentence that begins with the sink's cost."""


# A cost that is infinite for all that its sink can take: a logarithm, to which nothing is sent.
INFINITE = Fit(costs.LOG, 1.0)


class _Piece(NamedTuple):
    """A line, and the demand from which it is the lowest."""

    start: float
    line: Line


def fit_sink(sink: Sink, assume_convex: bool, signed: bool) -> Fit:
    # The cost is flat beyond a cap, which would not be convex after a rise.
    end, may_rise = sink.end, signed and sink.cap is None
    envelopes = [
        _envelope([limit.line for limit in epigraph.limits], end) for epigraph in sink.epigraphs
    ]
    for epigraph, pieces in zip(sink.epigraphs, envelopes, strict=True):
        if pieces[-1].line.slope < 0 and (
            not may_rise or epigraph.terms or epigraph.lower > pieces[-1].line.at(end)
        ):
            raise Unfit(RISES)
        _require_on_envelope(epigraph, pieces, end, assume_convex)
        if (first := pieces[0].line).slope == 0 and _value(
            cost_of(epigraph), first.intercept
        ) == math.inf:
            return INFINITE
    if not sink.terms and not any(epigraph.terms for epigraph in sink.epigraphs):
        return _piecewise(sink, envelopes, end, may_rise)
    parts = [Line(sink.cost, 0.0), *(term.function for term in sink.terms)]
    for epigraph, pieces in zip(sink.epigraphs, envelopes, strict=True):
        parts.append(compose(cost_of(epigraph), lowest([line for _, line in pieces])))
    function = total(parts)
    if end == 0:
        return _constant(_value(function, 0.0))
    if fit := _family(function, end, capped=sink.cap is not None):
        return fit
    if may_rise and (fit := named_fit(function, 0.0)):
        return fit
    if (why := objection(function, 0.0, end, assume_convex)) and not (may_rise and why == RISES):
        raise Unfit(why)
    if sink.cap:
        function = compose(function, lowest([Line(1.0, 0.0), sink.cap.line]))
    return Fit(costs.PROGRAM, 1.0, parameter=sink.reach, table=postfix(function))


def _value(function: Function, z: float) -> float:
    return sample(function, [z])[0][0]


def _constant(value: float) -> Fit:
    """The cost of a sink that can take nothing."""
    if value == math.inf:
        return INFINITE
    if not math.isfinite(value):
        raise Unfit("is not defined at the only value that it can reach")
    return Fit(costs.LINEAR, 0.0, constant=value)


def cost_of(epigraph: Epigraph) -> Function:
    return total([Line(epigraph.cost, 0.0), *(term.function for term in epigraph.terms)])


def _envelope(lines: list[Line], end: float) -> list[_Piece]:
    """The lines that are the lowest somewhere between 0 and `end`, from left to right."""
    pieces = [_Piece(0.0, min(lines, key=lambda line: (line.intercept, line.slope)))]
    for line in sorted(lines, key=lambda line: (-line.slope, line.intercept)):
        if line.slope >= pieces[-1].line.slope:
            continue
        while len(pieces) > 1 and _crossing(pieces[-1].line, line) <= pieces[-1].start:
            pieces.pop()
        if (start := _crossing(pieces[-1].line, line)) < end:
            pieces.append(_Piece(start, line))
    return pieces


def _crossing(steep: Line, flat: Line) -> float:
    return (flat.intercept - steep.intercept) / (steep.slope - flat.slope)


def _require_on_envelope(
    epigraph: Epigraph, pieces: list[_Piece], end: float, assume_convex: bool
) -> None:
    """Raise unless the variable is best off on its lowest limit, and gains as that rises."""
    first, final = pieces[0].line.intercept, pieces[-1].line.at(end)
    if epigraph.lower - first > GUARD * max(final - first, 0.0):
        raise Unfit("has a bound that sets a minimum for its sink")
    # The variable lies on its limits only if the objective pushes it there from all it can be.
    cost = cost_of(epigraph)
    if isinstance(cost, Line):
        why = "is pushed away from its rows by the objective" if cost.slope > 0 else None
    elif _family(compose(cost, Line(1.0, first)), final - first, capped=False):
        why = None
    else:
        least = min(first, epigraph.lower) if math.isfinite(epigraph.lower) else first
        why = objection(cost, least, final, assume_convex)
    if why:
        raise Unfit(why)
    # Its limits may all be one constant, and then only the slope below them tells.
    below = max(final - JUST_INSIDE * (abs(final) or 1.0), epigraph.lower)
    if below < final and sample(cost, [below])[0][1] > 0:
        raise Unfit(RISES)
    # Nor may it do better further from them, as 1 / z does below zero.
    if epigraph.lower < first and not (
        assume_convex or is_proven_convex(cost, epigraph.lower, final)
    ):
        raise Unfit(
            "cannot be proven convex over all the values that its variable may take; "
            "give that variable a tighter bound"
        )


def _piecewise(sink: Sink, envelopes: list[list[_Piece]], end: float, may_rise: bool) -> Fit:
    """The price falls at each kink, so add those drops up from the last piece to the first."""
    constant, last_price, drops = 0.0, -sink.cost, {0.0: 0.0}
    for epigraph, pieces in zip(sink.epigraphs, envelopes, strict=True):
        constant += epigraph.cost * pieces[0].line.intercept
        last_price -= epigraph.cost * pieces[-1].line.slope
        for (_, steep), (start, flat) in pairwise(pieces):
            drops[start] = drops.get(start, 0.0) + epigraph.cost * (flat.slope - steep.slope)
    if end == 0:
        return _constant(constant)
    if last_price < 0 and not may_rise:
        raise Unfit(RISES)
    starts = sorted(drops)
    prices = list(accumulate((drops[start] for start in starts[:0:-1]), initial=last_price))
    table, value = [], 0.0
    for (start, stop), price in zip(pairwise([*starts, end]), reversed(prices), strict=True):
        table += [start, value, price, math.log(price) if price > 0 else -math.inf]
        value -= price * (stop - start)
    if sink.cap:
        table += [end, value, 0.0, -math.inf]
    if len(table) == costs.PIECE and last_price >= 0:
        return Fit(costs.LINEAR, table[2], constant=constant)
    return Fit(costs.PIECEWISE, 1.0, constant=constant, table=table)


def _family(function: Function, end: float, capped: bool) -> Fit | None:
    """The named cost that equals the function up to `end`, and is flat from there if `capped`."""
    if (fit := named_fit(function, 0.0)) is None:
        return None
    if (fit.kind, fit.parameter) == (costs.POWER, 2):
        suits = -fit.shift == end if capped else -fit.shift >= end
        return Fit(costs.QUADRATIC, fit.weight, 0.0, -fit.shift) if suits else None
    rises = fit.parameter > 1 if fit.kind == costs.POWER else fit.parameter < 0
    return None if capped or rises else fit

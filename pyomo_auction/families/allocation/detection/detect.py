"""From a flat model to an `Allocation`."""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.allocation.problem import Allocation
from mpi_backend.convex.costs import LINEAR, PIECEWISE, PROGRAM
from pyomo_auction.detection.lowering import Lowering
from pyomo_auction.detection.objective.fits import Fit, as_cost
from pyomo_auction.detection.objective.terms import STEPS_PER_TERM, Objective, quote, read_objective
from pyomo_auction.errors import UnsupportedModelError
from pyomo_auction.families.allocation.detection.fitting import (
    INFINITE,
    Unfit,
    fit_sink,
)
from pyomo_auction.families.allocation.detection.integers import (
    require_whole_units,
    round_caps,
)
from pyomo_auction.families.allocation.detection.reduced import Reduced
from pyomo_auction.families.allocation.detection.restoring import Postsolve
from pyomo_auction.families.allocation.detection.sinks import (
    Sink,
    Sinks,
    find_sinks,
)
from pyomo_auction.families.allocation.detection.sources import ROUNDING
from pyomo_auction.presolve.names import Names
from pyomo_auction.presolve.program import Program

# The cost z.
_RISING = Fit(PIECEWISE, 1.0, table=(0.0, 0.0, -1.0, -math.inf))


def detect_allocation(model: Program, assume_convex: bool, signed: bool = False) -> Lowering:
    """Raises `UnsupportedModelError`, or `InfeasibleModel` if the rows contradict each other.

    Continuous flows may have rising costs and minima only if `signed`, since those are solved as a
    network, and a model that is one as it stands is better read as one.
    """
    flat = model.flat
    objective = read_objective(flat)
    reduced = Reduced(model, objective, signed)
    sources, sinks = reduced.sources, find_sinks(reduced, objective)
    if reduced.integer:
        require_whole_units(reduced, sinks)
        round_caps(reduced, sinks)
    fits = [_fit(j, sinks, reduced, objective, assume_convex) for j in range(len(sinks.all))]

    # An arc outside all sinks has only a linear cost, and gets a linear sink of its own.
    loose = np.flatnonzero(sinks.of_arc < 0)
    fee, profit = _linear_profits(reduced, loose)
    sink, gain = sinks.of_arc.copy(), sinks.gain / sources.weight
    sink[loose], gain[loose] = len(fits) + np.arange(len(loose)), np.abs(profit)
    _require_free_disposal(reduced, sinks, gain)
    loose_fits = [Fit(LINEAR, 1.0) if rate >= 0 else _RISING for rate in profit.tolist()]
    closed = [each.end == 0 or fit is INFINITE for each, fit in zip(sinks.all, fits, strict=True)]
    gain[np.array([*closed, False])[sinks.of_arc]] = 0.0
    problem = Allocation(
        sources.source,
        sink,
        gain,
        sources.supply,
        as_cost(fits + loose_fits),
        capacity=sources.capacity if np.isfinite(sources.capacity).any() else None,
        at_most=sources.least < sources.supply,
    )
    problem = problem._labelled(**_names(reduced, sinks, objective, loose))
    if reduced.signed:
        problem = _with_minima(problem, reduced, sinks)

    constants = [reduced.constant, float(fee @ sources.supply), *(fit.constant for fit in fits)]
    offset = flat.sense * math.fsum(constants) + 0.0
    postsolve = Postsolve(objective, reduced, sinks, flat.sense, offset)
    notes = _notes(problem, assume_convex)
    return Lowering(problem, postsolve.restore, notes, offset, flat.sense, postsolve.farkas)


def _with_minima(problem: Allocation, reduced: Reduced, sinks: Sinks) -> Allocation:
    """With the minima, and a last arc of no gain for what a ranged supply may keep."""
    sources, minimum = reduced.sources, np.zeros(len(problem.cost))
    minimum[: len(sinks.all)] = [sink.least for sink in sinks.all]
    ranged = np.flatnonzero((sources.least > 0) & (sources.least < sources.supply))
    capacity = np.append(sources.capacity, (sources.supply - sources.least)[ranged])
    signed = Allocation(
        np.append(problem.source, ranged),
        np.append(problem.sink, 0 * ranged),
        np.append(problem.gain, 0 * ranged),
        problem.supply,
        problem.cost,
        capacity=capacity if np.isfinite(capacity).any() else None,
        at_most=sources.least <= 0,
        minimum=minimum if minimum.any() else None,
        integer=reduced.integer,
    )
    rows = reduced.program.row_names(sources.rows[ranged]).indices
    arcs = Names(reduced.program.flat, np.append(sources.column, rows).astype(int))
    return signed._labelled(**{**problem.labels, "arc": arcs})


def _fit(j: int, sinks: Sinks, reduced: Reduced, objective: Objective, assume_convex: bool) -> Fit:
    reduced.program.flat.checkpoint.after(STEPS_PER_TERM)
    sink = sinks.all[j]
    try:
        return fit_sink(sink, assume_convex, reduced.signed)
    except Unfit as why:
        terms = sink.terms + [term for epigraph in sink.epigraphs for term in epigraph.terms]
        if terms:
            quotes = dict.fromkeys(quote(objective.origins[term.number]) for term in terms[:3])
            subject = f"the objective's term {' with '.join(quotes)}"
        else:
            arc = reduced.sources.column[np.argmax(sinks.of_arc == j)]
            column = sink.epigraphs[0].column if sink.epigraphs else arc
            subject = f"the cost of variable {reduced.program.column_names(column)}"
        raise UnsupportedModelError(f"{subject} {why}") from None


def _linear_profits(reduced: Reduced, loose: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A source that must spend its supply pays its worst rate anyway, and profits against that."""
    sources = reduced.sources
    owner, cost = sources.source[loose], reduced.cost[sources.column[loose]] / sources.weight[loose]
    fee = np.zeros(len(sources.supply))
    if reduced.signed:
        return fee, -cost
    np.maximum.at(fee, owner, np.where(sources.least[owner] > 0, cost, 0.0))
    feeds_sinks = np.bincount(np.delete(sources.source, loose), minlength=len(fee)) > 0
    if (mixed := (fee > 0) & (feeds_sinks | (sources.least < sources.supply))).any():
        column = sources.column[loose[np.argmax(mixed[owner] & (cost > 0))]]
        raise UnsupportedModelError(
            f"variable {reduced.program.column_names(column)} has a cost that rises with it, "
            "and supply that must be spent"
        )
    return fee, np.maximum(fee[owner] - cost, 0.0)


def _require_free_disposal(reduced: Reduced, sinks: Sinks, gain: np.ndarray) -> None:
    """Refuse caps that a source cannot meet by keeping supply, and minima that it may not reach."""
    sources = reduced.sources
    capped = np.array([sink.cap is not None for sink in sinks.all] + [False])[sinks.of_arc]
    if (stuck := capped & (sources.least > 0)[sources.source]).any():
        cap = sinks.all[sinks.of_arc[stuck.argmax()]].cap
        row = reduced.program.row_names(sources.rows[sources.source[stuck.argmax()]])
        raise UnsupportedModelError(
            f"{reduced.side_name(cap.row if cap else 0)} caps what a sink receives, "
            f"which is supported only if supply may be left over, but {row} must be spent"
        )
    capacity = np.bincount(
        sources.source, np.where(gain > 0, sources.capacity, 0), len(sources.least)
    )
    short = (capacity < sources.least * (1 - ROUNDING)) & (sources.least < sources.supply)
    if short.any() and not reduced.signed:
        row = reduced.program.row_names(sources.rows[short.argmax()])
        raise UnsupportedModelError(f"constraint {row} has a minimum beyond what its sinks take")


def _names(
    reduced: Reduced, sinks: Sinks, objective: Objective, loose: np.ndarray
) -> dict[str, Names]:
    program, sources = reduced.program, reduced.sources
    flat, first_arc = program.flat, np.zeros(len(sinks.all) + 1, int)
    first_arc[sinks.of_arc[::-1]] = sources.column[::-1]
    source = sources.column[np.unique(sources.source, return_index=True)[1]]
    source[: len(sources.rows)] = program.row_names(sources.rows).indices
    sink = [
        _sink_name(s, k, reduced, objective) for s, k in zip(sinks.all, first_arc, strict=False)
    ]
    indices = {"source": source, "sink": np.append(sink, sources.column[loose]).astype(int)}
    return {role: Names(flat, at) for role, at in (indices | {"arc": sources.column}).items()}


def _sink_name(sink: Sink, first_arc: int, reduced: Reduced, objective: Objective) -> int:
    """A sink goes by its own variable, or else by its cap or its first arc."""
    forms = objective.forms
    if sink.epigraphs:
        return sink.epigraphs[0].column
    for number, _, _ in sink.terms:
        if forms.indptr[number + 1] - forms.indptr[number] == 1:
            return int(forms.indices[forms.indptr[number]])
    if sink.cap and sink.cap.row < len(reduced.side_rows):
        return len(reduced.cost) + int(reduced.program.rows[reduced.side_rows[sink.cap.row]])
    return first_arc


def _notes(problem: Allocation, assume_convex: bool) -> tuple[str, ...]:
    notes = [
        f"Resource allocation: {len(problem.supply):,} sources, {len(problem.cost):,} sinks "
        f"and {problem.edges:,} arcs{', in whole units' * problem.integer}."
    ]
    if general := int((problem.cost.kind == PROGRAM).sum()):
        basis = "on your word where the rules do not prove it" if assume_convex else "by proof"
        notes.append(f"Costs that run as general expressions, convex {basis}: {general:,}.")
    return tuple(notes)

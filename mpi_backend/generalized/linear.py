"""Linear costs: epsilon-relaxation comes near the optimum, and the network simplex reaches it."""

from __future__ import annotations

import contextlib

import numpy as np

from mpi_backend.generalized import tuning
from mpi_backend.generalized.certificate import farkas_proof
from mpi_backend.generalized.form import Form, Outcome, Start
from mpi_backend.generalized.incidence import incidence
from mpi_backend.generalized.relaxation import relax
from mpi_backend.generalized.simplex import OverBudget, Simplex
from mpi_backend.monitor import Monitor, Stopped
from mpi_backend.solution import Status


@np.errstate(all="ignore")
def solve_linear(form: Form, monitor: Monitor, start: Start | None = None) -> Outcome:
    """Solve the form without its quadratic terms and curves, from any flows and potentials.

    If it is stopped after a phase, it returns that phase's flow, and the caller's next check stops.
    """
    arcs, unit = len(form.tail), _equilibrate(form)
    arc_unit = unit[np.where(form.tail == form.ground, form.head, form.tail)]
    scaled = form.having(
        gain=form.gain * unit[form.head] / arc_unit,
        cost=form.cost / arc_unit,
        quadratic=np.zeros(arcs),
        lower=form.lower * arc_unit,
        upper=form.upper * arc_unit,
        curve=np.full(arcs, -1, np.int32),
        supply=form.supply * unit,
    )
    status, *vectors = _solve(scaled, monitor, start and (start[0] * arc_unit, start[1] / unit))
    units = zip(vectors, (arc_unit, 1 / unit, arc_unit), strict=True)
    return Outcome(status, *(None if vector is None else vector / by for vector, by in units))


def _solve(form: Form, monitor: Monitor, start: Start | None) -> Outcome:
    """After each phase the simplex has a turn, for as long as it looks quicker than another."""
    lists, cold = incidence(form), (np.zeros(len(form.tail)), np.zeros(len(form.supply)))
    is_large, latest = len(form.tail) >= tuning.MIN_ARCS_TO_RELAX, None

    def finish(point: Start, budget: float) -> Outcome | None:
        with contextlib.suppress(OverBudget):
            return Simplex(form, lists, point, monitor).solve(budget)
        return None

    if is_large and start and (outcome := finish(start, tuning.WARM_WORK * len(lists.arc))):
        return outcome
    try:
        for count, (x, price, work) in enumerate(relax(form, monitor, lists) if is_large else ()):
            latest = x, price
            # The turns double, since on long paths finer phases cost more and help little.
            if outcome := finish(latest, tuning.SIMPLEX_TURN * 2**count * work):
                return outcome
            if farkas_proof(form, multiplier := _multipliers(form, price)):
                return Outcome(Status.INFEASIBLE, price=multiplier)
        return Simplex(form, lists, latest or start or cold, monitor).solve(np.inf)
    except Stopped as stop:
        if latest is None:
            raise
        return Outcome(stop.status, latest[0], _multipliers(form, latest[1]))


def _multipliers(form: Form, price: np.ndarray) -> np.ndarray:
    """Epsilon-optimal potentials, with the signs that inequality rows demand."""
    multiplier = price.copy()
    tension = form.tension(price)
    wrong = np.isinf(np.where(tension > 0, form.upper, form.lower))
    wrong &= (form.tail == form.ground) | (form.head == form.ground)
    multiplier[form.tail[wrong]] = multiplier[form.head[wrong]] = 0
    return multiplier


def _equilibrate(form: Form) -> np.ndarray:
    """A unit for each node that brings the gains nearer to 1, so that one epsilon suits all.

    A few Jacobi steps on the least squares of the log gains undo a choice of units, but not the
    steady losses along a chain. Powers of two scale without rounding.
    """
    nodes = len(form.supply)
    inner = (form.tail != form.ground) & (form.head != form.ground) & (form.tail != form.head)
    log_gain, log_unit = np.log2(form.gain[inner]), np.zeros(nodes)
    if np.abs(log_gain).max(initial=0) > 1:
        tail, head = form.tail[inner].astype(np.intp), form.head[inner].astype(np.intp)
        degree = np.bincount(np.append(tail, head), minlength=nodes).clip(1)
        for _ in range(tuning.JACOBI_STEPS):
            miss = log_gain + log_unit[head] - log_unit[tail]
            gradient = np.bincount(tail, miss, nodes) - np.bincount(head, miss, nodes)
            log_unit += tuning.JACOBI_DAMPING * gradient / degree
    return np.ldexp(1.0, np.rint(log_unit).astype(np.int32))

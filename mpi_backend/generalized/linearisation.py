"""The inner linearisation of a form: each curve as its secants through some points."""

from __future__ import annotations

import numpy as np

from mpi_backend.convex.slopes import LEFT_SLOPE, RIGHT_SLOPE, VALUE
from mpi_backend.generalized import tuning
from mpi_backend.generalized.form import Form
from mpi_backend.generalized.marginals import of_curves

# By arc, the cost of a unit of flow that goes on for ever, upwards and downwards.
Rates = tuple[np.ndarray, np.ndarray]


def linearised(
    form: Form, x: np.ndarray, points: list[np.ndarray], rates: Rates
) -> tuple[Form, np.ndarray, np.ndarray]:
    """A curved arc is fixed at x, one of the points, and gets an arc for each secant and asymptote.

    Returns that form, the flow x in it, and each arc's origin.
    """
    curved = (form.quadratic > 0) | (form.curve >= 0)
    arcs = np.flatnonzero(curved)
    table = np.array([point[arcs] for point in (*points, form.lower, form.upper)])
    table = np.sort(table.clip(form.lower[arcs], form.upper[arcs]), axis=0)
    kept = table[:-1] < table[1:]
    begin, end, arc = table[:-1][kept], table[1:][kept], np.broadcast_to(arcs, kept.shape)[kept]
    slope = _secant_slopes(form, arc, begin, end)
    slope = np.where(
        end == np.inf, rates[0][arc], np.where(begin == -np.inf, -rates[1][arc], slope)
    )
    # Where the cost is infinite at x, the way out gets a finite reward.
    rising, steepest = (
        begin >= x[arc],
        tuning.STEEPEST * np.abs(slope[np.isfinite(slope)]).max(initial=1),
    )
    kept = np.where(rising, slope, -slope) < np.inf
    slope = slope.clip(-steepest, steepest)
    origin, length = np.append(np.arange(len(x)), arc[kept]), (end - begin)[kept]
    linear = form.having(
        tail=form.tail[origin],
        head=form.head[origin],
        gain=form.gain[origin],
        cost=np.append(np.where(curved, 0.0, form.cost), slope[kept]),
        quadratic=np.zeros(len(origin)),
        lower=np.append(np.where(curved, x, form.lower), np.where(rising[kept], 0.0, -length)),
        upper=np.append(np.where(curved, x, form.upper), np.where(rising[kept], length, 0.0)),
        curve=np.full(len(origin), -1, np.int32),
    )
    return linear, np.append(x, np.zeros(len(length))), origin


def _secant_slopes(form: Form, arc: np.ndarray, begin: np.ndarray, end: np.ndarray) -> np.ndarray:
    slope, on = form.quadratic[arc] * (begin + end), form.curve[arc] >= 0
    curved, begin, end = arc[on], begin[on], end[on]
    rise = of_curves(form, VALUE, curved, end) - of_curves(form, VALUE, curved, begin)
    # Rounding ruins a short secant, but the tangents at its ends still enclose it.
    least, most = (
        of_curves(form, RIGHT_SLOPE, curved, begin),
        of_curves(form, LEFT_SLOPE, curved, end),
    )
    slope[on] = np.fmin(np.fmax(rise / (end - begin), least), most)
    return slope + form.cost[arc]

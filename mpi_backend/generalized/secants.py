"""Inner linearisation: the method for what Newton's cannot do, such as a kink inside an expression.

Each curve is replaced by its secants through a few points, and the simplex solves that network. The
flows that the curves would choose at its prices become further points. The first round settles
feasibility, and the second boundedness. Bertsekas and Yu call it generalised simplicial
decomposition.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mpi_backend.generalized import tuning
from mpi_backend.generalized.form import Form, Outcome, Start
from mpi_backend.generalized.linear import solve_linear
from mpi_backend.generalized.marginals import (
    LEFT_SLOPE,
    RIGHT_SLOPE,
    VALUE,
    asymptotes,
    of_curves,
    poles,
    responses,
    typical,
)
from mpi_backend.monitor import Monitor
from mpi_backend.solution import Status


def refine(form: Form, guess: Start | None, monitor: Monitor) -> Iterator[Outcome]:
    """Yield each round's outcome, which is optimal for the secants only."""
    none = np.zeros(len(form.tail))
    flat = form.having(cost=none, quadratic=none, curve=np.full(len(none), -1, np.int32))
    price = np.zeros(len(form.supply))
    outcome, start = Outcome(Status.INFEASIBLE), (guess[0], price) if guess else None
    if (open_ended := poles(form)).any():
        sizes = typical(np.abs(form.supply)) or typical(form.upper - form.lower) or 1.0
        lower = np.minimum(
            form.lower + tuning.POLE_MARGIN * sizes * open_ended, (form.lower + form.upper) / 2
        )
        yield (
            outcome := solve_linear(
                flat.having(lower=np.where(open_ended, lower, form.lower)), monitor, start
            )
        )
    if outcome.x is None:
        yield (outcome := solve_linear(flat, monitor, start))
    if outcome.x is None:
        return
    x = outcome.x
    (up, sinks_up), (down, sinks_down) = asymptotes(form, 1), asymptotes(form, -1)
    # A slope that only tends to 0 is tilted, so that the simplex sees its ray.
    tilt = tuning.TILT * (np.abs(form.cost).max() or 1.0)
    rates = up - tilt * sinks_up, down - tilt * sinks_down
    if (outcome := _solve_secants(form, x, price, [x], rates, monitor)).ray is not None:
        yield outcome
    radius = np.abs(x) + (np.abs(x).mean() or 1.0)
    points = []
    if guess:
        points, price = [guess[0]], guess[1]
        radius = tuning.GUESSED_RADIUS * radius + 2 * np.abs(x - guess[0])
    for _ in range(tuning.MOST_ROUNDS):
        best = responses(form, x, price).clip(x - radius, x + radius)
        points += [best, (x + best) / 2, x - radius, x + radius, x - radius / 4, x + radius / 4]
        unit = tuning.RESOLUTION * radius
        points = [x] + [x + unit * np.rint((point - x) / unit) for point in points]
        yield (outcome := _solve_secants(form, x, price, points, (up, down), monitor))
        if outcome.x is None or outcome.price is None or outcome.ray is not None:
            return
        moved, points = np.abs(outcome.x - x), [x, best]
        radius = np.where(moved > radius / 2, 4 * np.maximum(moved, radius), radius / 2)
        x, price = outcome.x, outcome.price


def _solve_secants(
    form: Form,
    x: np.ndarray,
    price: np.ndarray,
    points: list[np.ndarray],
    rates: tuple[np.ndarray, np.ndarray],
    monitor: Monitor,
) -> Outcome:
    """A curved arc is fixed at x, and gets a parallel arc for each secant and each asymptote."""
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
    outcome = solve_linear(linear, monitor, (np.append(x, np.zeros(len(length))), price)).merged(
        origin
    )
    if outcome.status == Status.INFEASIBLE or outcome.x is None:
        return outcome
    return outcome._replace(x=outcome.x.clip(form.lower, form.upper))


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

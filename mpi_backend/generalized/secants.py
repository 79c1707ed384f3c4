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
from mpi_backend.generalized.linearisation import Rates, linearised
from mpi_backend.generalized.marginals import asymptotes, poles, responses, typical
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
    rates: Rates,
    monitor: Monitor,
) -> Outcome:
    linear, flow, origin = linearised(form, x, points, rates)
    outcome = solve_linear(linear, monitor, (flow, price)).merged(origin)
    if outcome.status == Status.INFEASIBLE or outcome.x is None:
        return outcome
    return outcome._replace(x=outcome.x.clip(form.lower, form.upper))

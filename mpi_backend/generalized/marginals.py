"""The costs of a form's arcs and their derivatives, for many arcs at once."""

from __future__ import annotations

import numpy as np

from mpi_backend.convex.slopes import CURVATURE, LEFT_SLOPE, RIGHT_SLOPE, VALUE, evaluate_all
from mpi_backend.generalized.form import Form
from mpi_backend.generalized.tuning import FAR, FARTHEST, SAMPLE, SLOPE_DRIFT


def of_curves(form: Form, what: int, arcs: np.ndarray, x: np.ndarray | float) -> np.ndarray:
    """The values, slopes or curvatures of these arcs' curves, without the linear cost."""
    return evaluate_all(form.curves, what, form.curve[arcs], x)


def marginal_costs(form: Form, x: np.ndarray, near: np.ndarray) -> np.ndarray:
    """At a kink, the slope that is nearest to `near`; at a bound, the slope from inside."""
    marginal, arcs = form.cost + 2 * form.quadratic * x, np.flatnonzero(form.curve >= 0)
    left, right = (of_curves(form, side, arcs, x[arcs]) for side in (LEFT_SLOPE, RIGHT_SLOPE))
    left = np.where(x[arcs] <= form.lower[arcs], right, left)
    right = np.where(x[arcs] >= form.upper[arcs], left, right)
    marginal[arcs] += (near[arcs] - marginal[arcs]).clip(left, right)
    return marginal


def curvatures(form: Form, x: np.ndarray) -> np.ndarray:
    curvature, arcs = 2 * form.quadratic, np.flatnonzero(form.curve >= 0)
    curvature[arcs] = of_curves(form, CURVATURE, arcs, x[arcs])
    return curvature


def responses(form: Form, x: np.ndarray, price: np.ndarray) -> np.ndarray:
    """The flow that each arc would choose at these prices, or x if it does not mind."""
    earned, arcs = form.tension(price) - form.cost, np.flatnonzero(form.curve >= 0)
    best = earned / (2 * form.quadratic)
    if len(arcs):
        best[arcs] = form.ranges_of(arcs).best(earned[arcs], x[arcs])
    return np.where(np.isnan(best), x, best.clip(form.lower, form.upper))


def poles(form: Form) -> np.ndarray:
    """Marks the arcs whose cost is infinite at the lower bound, as a logarithm's is at 0."""
    marked = (form.curve >= 0) & (form.lower > -np.inf)
    arcs = np.flatnonzero(marked)
    value = of_curves(form, VALUE, arcs, form.lower[arcs])
    # An exponential only overflows, so a pole must end within a step.
    beyond = of_curves(
        form, VALUE, arcs, form.lower[arcs] + SLOPE_DRIFT * (1 + np.abs(form.lower[arcs]))
    )
    marked[arcs] = (value == np.inf) & (beyond < np.inf)
    return marked


def typical(values: np.ndarray) -> float:
    """The median of the finite, positive values in a sample, or 0."""
    values = values[(values > 0) & (values < np.inf)]
    return float(np.median(values[:: 1 + len(values) // SAMPLE])) if len(values) else 0.0


def asymptotes(form: Form, way: int) -> tuple[np.ndarray, np.ndarray]:
    """The cost of a unit of flow that goes on for ever upwards (`way` is 1) or downwards (-1).

    It is inf where there is a bound. The second array marks the curves that fall without limit
    although their slope tends to 0, as a logarithm's does.
    """
    endless = np.isinf(form.upper if way > 0 else form.lower) & (form.quadratic == 0)
    rate, sinks = np.where(endless, way * form.cost, np.inf), np.zeros(len(endless), bool)
    arcs = np.flatnonzero(endless & (form.curve >= 0))
    near, far = (way * of_curves(form, RIGHT_SLOPE, arcs, way * x) for x in (FAR, FARTHEST))
    settled = np.abs(far - near) <= SLOPE_DRIFT * np.abs(near)
    rate[arcs] += np.where(settled, far, np.where(far <= 0, 0.0, np.inf))
    sinks[arcs] = ~settled & (far < 0) & (far * FARTHEST <= near * FAR * (1 - SLOPE_DRIFT))
    return rate, sinks

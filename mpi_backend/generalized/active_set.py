"""Newton's method on the active set: arcs at a bound stay there, and the others meet their prices.

After each step, an arc that has crossed a bound is held, and a held arc whose reduced cost has the
wrong sign is released. Quadratic costs are solved exactly once the set is right.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mpi_backend.generalized import tuning
from mpi_backend.generalized.certificate import unbalanced
from mpi_backend.generalized.form import Form
from mpi_backend.generalized.laplacian import Laplacian
from mpi_backend.generalized.marginals import curvatures, marginal_costs
from mpi_backend.monitor import Monitor


def active_at(form: Form, x: np.ndarray, price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The arcs that these prices hold at their lower and at their upper bounds."""
    marginal, reduced = _reduced_costs(form, x, price)
    noise = tuning.PRICE_ROUNDING * _scales(form, x, price, marginal)[0]
    # A slack is computed from the other flows, so it has moved with the supply or by rounding.
    slack = (form.head == form.ground) & (marginal == 0)
    at_lower = ((x == form.lower) | slack & (form.lower > -np.inf)) & (reduced > noise)
    return at_lower, ((x == form.upper) | slack & (form.upper < np.inf)) & (reduced < -noise)


def settle(
    form: Form,
    laplacian: Laplacian,
    x: np.ndarray,
    price: np.ndarray,
    held: tuple[np.ndarray, np.ndarray],
    monitor: Monitor,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the flows that balance, with their prices, for as long as the steps converge.

    `held` marks the arcs that start at their lower and at their upper bounds.
    """
    fixed = form.lower == form.upper
    inside, x = x, np.where(held[0], form.lower, np.where(held[1], form.upper, x))
    x = x.clip(form.lower, form.upper)
    # No optimum lies where a curve is vertical, so such an arc stays inside.
    vertical = ~np.isfinite(marginal_costs(form, x)) & ~fixed
    x[vertical] = inside[vertical]
    free = ~(held[0] | held[1] | fixed) | vertical
    marginal, reduced = _reduced_costs(form, x, price)
    price_scale, flow_scale = _scales(form, x, price, marginal)
    missing, fewest, stalled = form.supply - form.outflow(x), len(x) + 1, 0
    while stalled < tuning.SETTLING_STEPS:
        monitor.check()
        monitor.iterations += 1
        # A proximal term makes linear arcs strictly convex, and held arcs keep enough weight to
        # price the nodes that only they reach.
        weight = 1 / (
            curvatures(form, x)
            + price_scale
            / flow_scale
            * np.where(free, tuning.FREE_STIFFNESS, tuning.HELD_STIFFNESS)
        )
        weight[fixed] = 0
        laplacian.set_weights(weight)
        weight *= free
        drift = -weight * reduced
        change = laplacian.solve(missing - form.outflow(drift), tuning.SETTLING_SOLVE)
        price, before, wanted = price + change, x, x + drift + weight * form.tension(change)
        x = wanted.clip(form.lower, form.upper)
        marginal, reduced = _reduced_costs(form, x, price)
        if (vertical := ~np.isfinite(marginal)).any():
            x[vertical] += tuning.RETREAT * (before - x)[vertical]
            marginal, reduced = _reduced_costs(form, x, price)
        if not np.isfinite(reduced).all():
            return
        crossed = (x != wanted) & ~vertical
        inward = np.where(x == form.lower, -reduced, reduced)
        released = ~free & ~fixed & (inward > tuning.PRICE_ROUNDING / 8 * price_scale)
        free = free & ~crossed | released
        missing = form.supply - form.outflow(x)
        changes = np.count_nonzero(crossed) + np.count_nonzero(released)
        if not unbalanced(missing, form.throughput(x)).any():
            yield x, price
        if changes > tuning.DIVERGENCE * (fewest + 1):
            return
        fewest, stalled = (changes, 0) if changes < fewest else (fewest, stalled + 1)


def _reduced_costs(form: Form, x: np.ndarray, price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    marginal = np.where(form.lower < form.upper, marginal_costs(form, x), 0.0)
    return marginal, marginal - form.tension(price)


def _scales(
    form: Form, x: np.ndarray, price: np.ndarray, marginal: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sizes of the prices and of the flows round each arc, in its own units."""
    size, through = np.abs(price), form.throughput(x)
    prices = np.abs(marginal) + size[form.tail] + form.gain * size[form.head]
    through[-1] = np.inf
    flows = np.minimum(through[form.tail], through[form.head] / form.gain)
    flows = np.where(flows < np.inf, flows, np.abs(x))
    prices, flows = (v + (tuning.LEAST_SCALE * v.mean() or 1.0) for v in (prices, flows))
    return prices, flows

"""Newton's method on the active set: arcs at a bound stay there, and the others meet their prices.

After each step, an arc that has crossed a bound is held, and a held arc whose reduced cost has the
wrong sign is released. Quadratic costs are solved exactly once the set is right.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mpi_backend.generalized import tuning
from mpi_backend.generalized.certificate import unbalanced
from mpi_backend.generalized.form import Form, Start
from mpi_backend.generalized.laplacian import Laplacian
from mpi_backend.generalized.marginals import curvatures, marginal_costs, typical
from mpi_backend.monitor import Monitor

# The arcs at their lower bounds, and those at their upper bounds.
Held = tuple[np.ndarray, np.ndarray]


def held_at(form: Form, x: np.ndarray, price: np.ndarray) -> Held:
    """The active set of an earlier solution."""
    reduced = _reduced_costs(form, x, price)
    noise = tuning.PRICE_ROUNDING * _scales(form, x, price, reduced)[0]
    # A slack is computed from the other flows, so it has moved with the supply or by rounding.
    slack = (form.head == form.ground) & (form.cost == 0) & (form.quadratic == 0) & (form.curve < 0)
    at_lower = ((x == form.lower) | slack & (form.lower > -np.inf)) & (reduced > noise)
    return at_lower, ((x == form.upper) | slack & (form.upper < np.inf)) & (reduced < -noise)


def without_bounds(form: Form, laplacian: Laplacian) -> Iterator[Start]:
    """The optimum if every arc is a square and has no bounds, which one linear system gives."""
    if (form.quadratic > 0).all() and np.isinf(form.lower).all() and np.isinf(form.upper).all():
        laplacian.set_weights(weight := 0.5 / form.quadratic)
        price = laplacian.solve(form.balance(-weight * form.cost)[0], tuning.ONLY_SOLVE)
        yield weight * (form.tension(price) - form.cost), price


def settle(
    form: Form, laplacian: Laplacian, x: np.ndarray, price: np.ndarray, held: Held, monitor: Monitor
) -> Iterator[Start | None]:
    """Take steps for as long as they converge; yield each point, or None if it does not balance."""
    fixed = form.lower == form.upper
    inside, x = x, np.where(held[0], form.lower, np.where(held[1], form.upper, x))
    reduced = _reduced_costs(form, x, price)
    # No optimum lies where a curve is vertical, so such an arc stays inside.
    if (vertical := np.isinf(reduced)).any():
        x[vertical] = inside[vertical]
        reduced = _reduced_costs(form, x, price)
    free = ~(held[0] | held[1] | fixed) | vertical
    price_scale, flow_scale = _scales(form, x, price, reduced)
    missing, fewest, least, stalled = form.balance(x)[0], len(x) + 1, np.inf, 0
    free_ratio = tuning.FREE_PROXIMAL
    while stalled < tuning.SETTLING_STEPS and np.isfinite(reduced).all():
        monitor.check()
        monitor.iterations += 1
        # A proximal term makes linear arcs strictly convex, and held arcs keep enough weight to
        # price the nodes that only they reach.
        proximal = np.where(free, free_ratio, tuning.HELD_PROXIMAL)
        # While an arc's reduced cost is large, its step is kept to the size of the flows.
        proximal = (proximal * price_scale + tuning.LEVENBERG * np.abs(reduced)) / flow_scale
        weight = np.where(fixed, 0.0, 1 / (curvatures(form, x) + proximal))
        laplacian.set_weights(weight)
        weight *= free
        drift = -weight * reduced
        change = laplacian.solve(form.balance(drift, missing)[0], tuning.SETTLING_SOLVE)
        price, step = price + change, drift + weight * form.tension(change)
        wanted = _without_overshoot(form, x, step, price, proximal, flow_scale)
        x = wanted.clip(form.lower, form.upper)
        reduced = _reduced_costs(form, x, price) / price_scale
        crossed, inward = x != wanted, np.where(x == form.lower, -reduced, reduced)
        released = ~free & (inward > tuning.RELEASE)
        free = free & ~crossed | released
        missing, throughput = form.balance(x)
        yield None if unbalanced(missing, throughput, tuning.BALANCE_SOUGHT).any() else (x, price)
        changes, error = int(np.count_nonzero(crossed | released)), np.abs(reduced) @ free
        if changes > tuning.DIVERGENCE * (fewest + 1):
            return
        stalled = 0 if changes < fewest or error < tuning.SETTLING_PROGRESS * least else stalled + 1
        fewest, least = min(changes, fewest), min(error, least)
        reduced *= price_scale
        if not changes:
            free_ratio = max(tuning.SOFTENING * free_ratio, tuning.LEAST_PROXIMAL)


def _without_overshoot(
    form: Form,
    x: np.ndarray,
    step: np.ndarray,
    price: np.ndarray,
    proximal: np.ndarray,
    flow_scale: np.ndarray,
) -> np.ndarray:
    """`x + step`, except where a curve meets the new prices well before, as it does at a kink."""
    wanted, arcs = x + step, np.flatnonzero(form.curve >= 0)
    if len(arcs := arcs[np.abs(step[arcs]) > tuning.FEASIBILITY * flow_scale[arcs]]):
        slope = (form.tension(price) - form.cost + proximal * x)[arcs]
        best = form.ranges_of(arcs).best(slope, x[arcs], proximal[arcs])
        short = (best - x[arcs]) / step[arcs] < tuning.TRUSTED_SHARE
        short &= (form.lower[arcs] < best) & (best < form.upper[arcs])
        wanted[arcs[short]] = best[short]
    return wanted


def _reduced_costs(form: Form, x: np.ndarray, price: np.ndarray) -> np.ndarray:
    tension = form.tension(price)
    return np.where(form.lower < form.upper, marginal_costs(form, x, tension) - tension, 0.0)


def _scales(
    form: Form, x: np.ndarray, price: np.ndarray, reduced: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sizes of the prices and of the flows round each arc, in its own units."""
    size, through = np.abs(price), form.balance(x)[1]
    prices = np.abs(reduced) + size[form.tail] + form.gain * size[form.head]
    through[-1] = np.inf
    flows = np.minimum(through[form.tail], through[form.head] / form.gain)
    flows = np.where(flows < np.inf, flows, np.abs(x))
    prices, flows = (v + (tuning.LEAST_SCALE * typical(v) or 1.0) for v in (prices, flows))
    return prices, flows

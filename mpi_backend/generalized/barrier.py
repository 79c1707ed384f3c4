"""Newton's method with a logarithmic barrier on the bounds, which finds the active set.

It is Mehrotra's predictor-corrector method. The flows are eliminated from each step, which leaves a
weighted Laplacian in the prices. An arc's weight is the reciprocal of its curvature, the barrier's
included, so linear and flat costs need no other cure.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpi_backend.convex.slopes import CURVATURE, RIGHT_SLOPE
from mpi_backend.generalized import tuning
from mpi_backend.generalized.form import Form
from mpi_backend.generalized.laplacian import Laplacian
from mpi_backend.generalized.marginals import curvatures, marginal_costs, of_curves, typical
from mpi_backend.generalized.tuning import PROXIMAL
from mpi_backend.jit import kernel, uint32
from mpi_backend.monitor import Monitor


class Point(NamedTuple):
    """Arrays by arc. The distances to the bounds are kept apart from x, which would round them."""

    x: np.ndarray
    marginal: np.ndarray
    curvature: np.ndarray
    below: np.ndarray
    above: np.ndarray
    # The multipliers of the two bounds, and what a step would make them if the flow stayed.
    lower_dual: np.ndarray
    upper_dual: np.ndarray
    lower_aim: np.ndarray
    upper_aim: np.ndarray
    weight: np.ndarray
    # The step of the flow if the prices stayed, and its step in full.
    drift: np.ndarray
    step: np.ndarray


class Barrier:
    def __init__(self, form: Form, laplacian: Laplacian, monitor: Monitor) -> None:
        self.form, self.laplacian, self.monitor = form, laplacian, monitor
        self.curved = np.flatnonzero((form.curve >= 0) & (form.lower < form.upper))
        # The cost by which the last step's quadratic model of the curves was off.
        self.surprise = 0.0
        self._start()

    def errors(self) -> Iterator[float]:
        """Take steps while they make progress, and yield the relative error that each leaves."""
        infeasibility, best, stalled = 1.0, math.inf, 0
        while stalled < tuning.STALLED_STEPS:
            self.monitor.check()
            self.monitor.iterations += 1
            length, size = self._step(cautious=stalled >= tuning.BOLD_STEPS)
            infeasibility *= 1 - length
            gap = self.mu * self.bounds + self.surprise
            if not math.isfinite(gap + size):
                return
            yield max(infeasibility, gap / (size + gap) if gap else 0.0)
            merit = max(infeasibility, gap / (self.first_mu * max(self.bounds, 1)))
            best, stalled = (merit, 0) if merit < tuning.PROGRESS * best else (best, stalled + 1)

    def active_set(self) -> tuple[np.ndarray, np.ndarray]:
        """Tapia's indicator: the arcs whose distance to a bound shrinks faster than its dual."""
        point = self.point
        self._predict()
        near = tuning.NEAR_BOUND * self.flow_scale
        return (
            (point.step < -tuning.VANISHING * point.below) & (point.below < near),
            (point.step > tuning.VANISHING * point.above) & (point.above < near),
        )

    def _start(self) -> None:
        """Well inside the bounds, on the scale of the flow of least squares that balances."""
        form = self.form
        x = np.clip(0, form.lower, form.upper)
        span, missing = form.upper - form.lower, form.balance(x)[0]
        self.laplacian.set_weights(weight := (span > 0).astype(np.float64))
        change = weight * form.tension(self.laplacian.solve(missing, tuning.LOOSEST_SOLVE))
        reach = np.abs(form.cost) / (2 * form.quadratic)
        # Tiny lower bounds that guard logarithms may be all that unbalances the nodes. The room to
        # the other limits then gives the scale, but only up to 1, since they may stand for none.
        room = min(typical(np.append(-form.lower, form.upper)), 1.0)
        scales = np.abs(change).mean(), typical(np.minimum(span, reach)), room
        self.flow_scale = max(scales) or 1.0
        margin = np.minimum(span / 2, self.flow_scale)
        x = (x + change).clip(form.lower + margin, form.upper - margin)
        x = self._tamed(x.clip(form.lower, form.upper))
        marginal = np.where(span > 0, marginal_costs(form, x, form.cost), 0.0)
        self.first_mu = self.mu = float(np.abs(marginal) @ margin / len(x)) or self.flow_scale
        below, above = (np.where(s > 0, s, np.inf) for s in (x - form.lower, form.upper - x))
        curvature = np.where(span > 0, curvatures(form, x), 0.0)
        duals = self.mu / below, self.mu / above
        self.point = Point(x, marginal, curvature, below, above, *duals, *np.zeros((5, len(x))))
        self.bounds = sum(map(np.count_nonzero, duals))
        self.price, self.rhs = np.zeros((2, len(form.supply)))

    def _tamed(self, x: np.ndarray) -> np.ndarray:
        """Move towards 0 where a curve is far steeper than halfway there, as exponentials are."""
        form, arcs = self.form, self.curved
        base = np.clip(0, form.lower[arcs], form.upper[arcs])
        while len(arcs):
            half = (x[arcs] + base) / 2
            here, there = (np.abs(of_curves(form, RIGHT_SLOPE, arcs, z)) for z in (x[arcs], half))
            steep = (here == np.inf) | (here > tuning.STEEP * there) & (there > 0)
            steep &= (half != base) & (half != x[arcs])
            arcs, base = arcs[steep], base[steep]
            x[arcs] = half[steep]
        return x

    def _predict(self) -> tuple[np.ndarray, float, float]:
        """The step towards the optimum itself, its length, and the share of the gap it leaves."""
        form, point = self.form, self.point
        _linearise(form, point, self.price, self.mu, self.flow_scale, self.rhs)
        self.laplacian.set_weights(point.weight)
        change = self.laplacian.solve(self.rhs, tuning.LOOSEST_SOLVE)
        primal, dual, gap = _measure(form, point, change, 1.0)
        return change, min(primal, dual), gap / (self.mu * self.bounds) if self.bounds else 0.0

    def _step(self, *, cautious: bool) -> tuple[float, float]:
        """Returns the share of the imbalance that it removes, and the size of the cost's terms."""
        form, point, arcs = self.form, self.point, self.curved
        change, length, left = self._predict()
        # The barrier must not vanish before the curves have settled.
        lag = tuning.LAG * self.surprise / max(self.bounds, 1)
        aim = max(self.mu * max(left**3, tuning.FASTEST_FALL), lag)
        aim = min(aim, tuning.SLOWEST_FALL * self.mu)
        trust, reach = min(1.0, length / tuning.TRUSTED_PREDICTION), tuning.TO_BOUNDARY
        if cautious:
            aim, trust, reach = max(aim, tuning.CAUTIOUS_FALL * self.mu), 0.0, tuning.CAUTIOUS_REACH
        # Where no flow is strictly inside the bounds, prices explode if the nodes balance too soon.
        kept = aim / self.mu if self.bounds else 0.0
        _correct(form, point, aim, trust, kept, tuning.FAR_FLOW * self.flow_scale, self.rhs)
        change = self.laplacian.solve(self.rhs, tuning.BARRIER_SOLVE, change)
        primal, dual, _ = _measure(form, point, change, reach)
        if len(arcs) or cautious:
            primal = dual = self._damped(min(primal, dual), change)
        self.price = self.price + dual * change
        gap, size = _advance(point, primal, dual)
        self.mu = gap / self.bounds if self.bounds else aim
        point.x[arcs] = x = point.x[arcs].clip(form.lower[arcs], form.upper[arcs])
        marginal = form.cost[arcs] + of_curves(form, RIGHT_SLOPE, arcs, x)
        self.surprise = primal * np.abs(marginal - point.marginal[arcs]) @ np.abs(point.step[arcs])
        point.marginal[arcs] = marginal
        point.curvature[arcs] = of_curves(form, CURVATURE, arcs, x)
        return min(primal, dual) * (1 - kept), size

    def _damped(self, length: float, change: np.ndarray) -> float:
        """Shorten a step until no curve's slope overshoots by far what its curvature foretold."""
        form, point, arcs = self.form, self.point, self.curved
        scale = np.abs(point.marginal) + np.abs(form.cost) + point.lower_dual + point.upper_dual
        scale += np.abs(form.tension(self.price)) + np.abs(form.tension(change))
        scale += self.mu / self.flow_scale
        while length > tuning.SHORTEST_STEP:
            step = length * point.step[arcs]
            slope = form.cost[arcs] + of_curves(form, RIGHT_SLOPE, arcs, point.x[arcs] + step)
            excess = (slope - point.marginal[arcs] - point.curvature[arcs] * step) * np.sign(step)
            if not len(arcs := arcs[~(excess <= tuning.OVERSHOOT * scale[arcs])]):
                break
            length *= tuning.DAMPING
        return length


@kernel
def _linearise(
    form: Form, point: Point, price: np.ndarray, mu: float, scale: float, rhs: np.ndarray
) -> None:
    """The weights, and what the nodes would miss after a step at unchanged prices."""
    for v in range(len(rhs)):
        rhs[v] = form.supply[v]
    for k in range(len(point.x)):
        tail, head, gain, x = uint32(form.tail[k]), uint32(form.head[k]), form.gain[k], point.x[k]
        barrier = point.lower_dual[k] / point.below[k] + point.upper_dual[k] / point.above[k]
        # A proximal term stands in for the barrier where the bounds are far or absent.
        diagonal = max(point.curvature[k] + barrier, PROXIMAL * mu / (scale * scale + x * x))
        point.weight[k] = weight = 1 / diagonal if form.lower[k] < form.upper[k] else 0.0
        point.drift[k] = drift = weight * (price[tail] - gain * price[head] - point.marginal[k])
        point.lower_aim[k] = point.upper_aim[k] = 0.0
        rhs[tail] -= x + drift
        rhs[head] += gain * (x + drift)


@kernel
def _measure(
    form: Form, point: Point, change: np.ndarray, reach: float
) -> tuple[float, float, float]:
    """The flows' step, how far flows and duals can go, and the gap that would be left there.

    The aims become the duals' steps.
    """
    primal = dual = reach
    gap = by_primal = by_dual = by_both = 0.0
    for k in range(len(point.x)):
        tension = change[uint32(form.tail[k])] - form.gain[k] * change[uint32(form.head[k])]
        point.step[k] = step = point.drift[k] + point.weight[k] * tension
        for side in range(2):
            distance, move = (point.above[k], -step) if side else (point.below[k], step)
            if distance < math.inf:
                now = point.upper_dual[k] if side else point.lower_dual[k]
                aim = point.upper_aim if side else point.lower_aim
                share = move / distance
                aim[k] = rise = aim[k] - now * (1 + share)
                primal = max(primal, -share)
                if -rise > dual * now:
                    dual = -rise / now
                gap += distance * now
                by_primal += move * now
                by_dual += distance * rise
                by_both += move * rise
    primal, dual = reach / primal, reach / dual
    return primal, dual, gap + primal * by_primal + dual * (by_dual + primal * by_both)


@kernel
def _correct(
    form: Form, point: Point, mu: float, trust: float, kept: float, far: float, rhs: np.ndarray
) -> None:
    """Aim at the central path, less the second-order error of the predicted step.

    The share `kept` of each node's imbalance is to stay.
    """
    for v in range(len(rhs)):
        rhs[v] -= kept * form.supply[v]
    for k in range(len(point.x)):
        step = trust * point.step[k]
        point.lower_aim[k] = lower = (mu - step * point.lower_aim[k]) / point.below[k]
        point.upper_aim[k] = upper = (mu + step * point.upper_aim[k]) / point.above[k]
        # Alone, the barrier would drive the flow round a free cycle to infinity.
        gradient = mu * point.x[k] / (far * (abs(point.x[k]) + far))
        drift = point.weight[k] * (lower - upper - gradient)
        point.drift[k] += drift
        drift -= kept * point.x[k]
        rhs[uint32(form.tail[k])] -= drift
        rhs[uint32(form.head[k])] += form.gain[k] * drift


@kernel
def _advance(point: Point, primal: float, dual: float) -> tuple[float, float]:
    gap = size = 0.0
    for k in range(len(point.x)):
        step = primal * point.step[k]
        point.x[k] += step
        point.marginal[k] += point.curvature[k] * step
        point.below[k] += step
        point.above[k] -= step
        point.lower_dual[k] += dual * point.lower_aim[k]
        point.upper_dual[k] += dual * point.upper_aim[k]
        gap += point.below[k] * point.lower_dual[k] if point.below[k] < math.inf else 0.0
        gap += point.above[k] * point.upper_dual[k] if point.above[k] < math.inf else 0.0
        size += abs(point.marginal[k] * point.x[k])
    return gap, size

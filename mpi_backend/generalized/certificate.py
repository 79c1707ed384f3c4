"""Checks a solution of a generalised network from the data alone.

At any prices, each arc adds to the gap what it could gain by a flow of its own choice. Multipliers
of the nodes' rows that no flow can satisfy prove infeasibility, and a ray proves unboundedness.
"""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.convex.gap import ConvexGap, idle_noise, verify_claims
from mpi_backend.convex.slopes import VALUE
from mpi_backend.convex.tuning import COST_ROUNDING
from mpi_backend.flow.problem import MinCostFlow
from mpi_backend.generalized import tuning
from mpi_backend.generalized.form import Form, standard_form
from mpi_backend.generalized.marginals import asymptotes, of_curves, poles
from mpi_backend.solution import Proof, Solution, Status
from mpi_backend.team import SOLO, Team
from mpi_backend.verification.checks import (
    ROUNDING,
    check_no_claims,
    checked_members,
    checked_vector,
    require,
)


class Certificate:
    """Flows are those of the problem's own arcs, and prices include the ground's."""

    def __init__(self, problem: MinCostFlow) -> None:
        self.problem, self.form = problem, standard_form(problem)
        least = problem.supply if problem.min_supply is None else problem.min_supply
        # The nodes that are not free both ways; the others, like the ground, have the price 0.
        self.has_row = np.append(np.isfinite(problem.supply) | np.isfinite(least), False)

    def with_slacks(self, x: np.ndarray) -> np.ndarray:
        form, own = self.form, len(x)
        full = np.append(x, np.zeros(len(form.tail) - own))
        if len(full) > own:
            missing = form.balance(full)[0][form.tail[own:]]
            full[own:] = missing.clip(form.lower[own:], form.upper[own:])
        return full

    def gap(
        self, x: np.ndarray, price: np.ndarray, tolerance: float = tuning.BALANCE_SOUGHT
    ) -> tuple[ConvexGap, float] | None:
        """The gap, and about how much more the reduced costs that count as 0 could be worth.

        None if the flow, which is within its bounds, does not balance.
        """
        form, full, problem = self.form, self.with_slacks(x), self.problem
        missing, through = form.balance(full)
        if unbalanced(missing, through, tolerance).any():
            return None
        arcs = np.flatnonzero(form.curve >= 0)
        values = of_curves(form, VALUE, arcs, full[arcs])
        objective = float(problem.cost @ x + values.sum())
        size = float(np.abs(problem.cost) @ np.abs(x) + np.abs(values).sum())
        # At a pole, a flow of 1 stands in for none.
        little = np.clip(poles(form)[arcs], form.lower[arcs], form.upper[arcs])
        rounding = idle_noise(of_curves(form, VALUE, arcs, little))
        if problem.curve is not None:
            # Squares and lines as they were given, since multiplied out they lose digits.
            u, inline = x + problem.curve.shift, problem.curve.weight * (form.curve[: len(x)] < 0)
            quadratic = form.quadratic[: len(x)]
            terms = inline * u * np.where(quadratic > 0, u, -1.0)
            objective, size = objective + float(terms.sum()), size + float(np.abs(terms).sum())
            # A square far from 0 is no more precise than the last digits of its flow.
            blur = tuning.FLOW_ROUNDING * np.abs(x)
            rounding += quadratic @ (blur * (2 * np.abs(u) + blur))
        rounding += COST_ROUNDING * size
        # So do the flows, if all that is paid for is their rounding; wild prices must not count.
        worth = np.abs(price).clip(None, np.abs(form.cost).max(initial=0)) @ through
        if size <= (noise := 2 * ROUNDING * worth + tuning.UNDERFLOW):
            rounding += noise
        gap, hidden = _arcs_gap(form, full, price, values, size)
        bound = float(objective - (gap + np.abs(price) @ np.abs(missing)))
        return ConvexGap(
            objective, -math.inf if math.isnan(bound) else bound, float(rounding)
        ), hidden


def unbalanced(missing: np.ndarray, throughput: np.ndarray, tolerance: float) -> np.ndarray:
    allowed = tolerance * throughput + tuning.FLOW_ROUNDING * throughput.max()
    return ~(np.abs(missing) <= allowed)


def _arcs_gap(
    form: Form, x: np.ndarray, price: np.ndarray, values: np.ndarray, size: float
) -> tuple[float, float]:
    """A reduced cost within rounding is charged for the arc's flow, and not for its whole range."""
    at_tail, at_head = price[form.tail], form.gain * price[form.head]
    noise = tuning.PRICE_ROUNDING * (np.abs(at_tail) + np.abs(at_head) + np.abs(form.cost))
    # Flows near 0 must not make a curve's cost of sending nothing look like a steep slope.
    steepest = max(size, np.abs(price).max(), np.abs(form.cost).max(initial=0))
    noise += tuning.MEAN_COST_ROUNDING * min(size / (np.abs(x).sum() or 1.0), steepest)
    earned = at_tail - at_head - form.cost
    reduced = 2 * form.quadratic * x - earned
    # A square whose own choice is nearer than 0 is charged less in full.
    is_near = np.abs(reduced) < 4 * form.quadratic * np.abs(x)
    forgiven = np.where((np.abs(reduced) <= noise) & ~is_near, reduced, 0.0)
    reduced -= forgiven
    step = (-reduced / (2 * form.quadratic)).clip(form.lower - x, form.upper - x)
    gain = np.where(np.isinf(step), np.inf, -step * (reduced + form.quadratic * step))
    gain[reduced == 0] = 0
    if len(arcs := np.flatnonzero(form.curve >= 0)):
        least = form.ranges_of(arcs).least_costs(earned[arcs], x[arcs], noise[arcs])
        gain[arcs], forgiven[arcs] = (values - least).clip(0), 0
    beyond_rounding = np.abs(forgiven) > tuning.FLOW_ROUNDING / tuning.PRICE_ROUNDING * noise
    reach, largest = (
        np.where(forgiven > 0, x - form.lower, form.upper - x),
        np.abs(x).max(initial=0),
    )
    reach[reach > tuning.FAR_BOUND * largest] = largest
    hidden = np.abs(forgiven) @ (reach * (beyond_rounding & (form.quadratic == 0)))
    return float(gain.sum() + np.abs(forgiven) @ np.abs(x)), float(hidden)


def farkas_proof(form: Form, multiplier: np.ndarray) -> Proof | None:
    """If the rows, so weighted and added, ask for more than any flow within its bounds gives."""
    at_tail, at_head = multiplier[form.tail], form.gain * multiplier[form.head]
    tension = at_tail - at_head
    used = np.abs(tension) > tuning.PRICE_ROUNDING * (np.abs(at_tail) + np.abs(at_head))
    most = tension[used] * np.where(tension > 0, form.upper, form.lower)[used]
    terms = np.append(multiplier * form.supply, -most)
    shortfall, noise = terms.sum(), tuning.FLOW_ROUNDING * np.abs(terms).sum()
    # Rows that can only just be met force the arcs to their bounds.
    at_pole = shortfall >= -noise > -math.inf and (used & (tension < 0) & poles(form)).any()
    if not (shortfall > noise or at_pole):
        return None
    nodes, unit = np.flatnonzero(multiplier), np.abs(multiplier).max()
    amount = float(shortfall / unit)
    reason = f"the nodes {{node}} cannot balance: their weighted rows miss by at least {amount:.6g}"
    if not shortfall > noise:
        reason = "the nodes {node} balance only if an arc carries a flow whose cost is infinite"
    return Proof(reason, {"node": nodes}, amount, weights=multiplier[nodes] / unit)


def ray_proof(certificate: Certificate, ray: np.ndarray) -> Proof | None:
    """If the problem's arcs can change by any multiple of `ray`, at ever less cost."""
    form, own = certificate.form, len(ray)
    lower, upper = (np.where(np.isinf(ends), ends, 0.0) for ends in (form.lower, form.upper))
    full = np.append(ray, np.zeros(len(lower) - own))
    none = np.zeros(len(form.supply))
    full[own:] = form.balance(full, none)[0][form.tail[own:]].clip(lower[own:], upper[own:])
    missing, through = form.balance(full, none)
    if not (np.abs(missing) <= tuning.PRICE_ROUNDING * through).all():
        return None
    (up, sinks_up), (down, sinks_down) = asymptotes(form, 1), asymptotes(form, -1)
    arcs = np.flatnonzero(ray)
    rising = ray[arcs] > 0
    terms = np.abs(ray[arcs]) * np.where(rising, up[arcs], down[arcs])
    rate, noise = terms.sum(), tuning.FLOW_ROUNDING * np.abs(terms).sum()
    sinks = np.where(rising, sinks_up[arcs], sinks_down[arcs]).any()
    if not (rate < -noise or (sinks and rate <= noise < math.inf)):
        return None
    unit = np.abs(ray).max()
    reason = "the flow on the arcs {arc} can grow without limit, and the cost falls without limit"
    return Proof(reason, {"arc": arcs}, float(rate / unit), weights=ray[arcs] / unit)


@np.errstate(all="ignore")
def verify(problem: MinCostFlow, solution: Solution, team: Team) -> None:
    certificate = Certificate(problem)
    form, own = certificate.form, problem.edges
    if solution.status == Status.INFEASIBLE:
        multiplier = np.append(_weights(solution, "node", problem.nodes), 0.0)
        return require(farkas_proof(form, multiplier), "the weighted rows can be satisfied")
    if solution.x is None:
        require(solution.status != Status.UNBOUNDED, "an unbounded solution needs a feasible x")
        return check_no_claims(solution)
    x = checked_vector(solution.x, "x", own).astype(np.float64)
    outside = np.flatnonzero((x < form.lower[:own]) | (x > form.upper[:own]))
    require(not outside.size, f"the arcs {outside[:5]} are out of bounds")
    missing, through = form.balance(certificate.with_slacks(x))
    wrong = np.flatnonzero(unbalanced(missing, through, tuning.FEASIBILITY))
    require(not wrong.size, f"the flow does not balance at {wrong[:5]}")
    if solution.status == Status.UNBOUNDED:
        ray = _weights(solution, "arc", own)
        return require(
            ray_proof(certificate, ray), "the proof is no ray along which the cost falls"
        )
    price = np.append(checked_vector(solution.prices, "prices", problem.nodes), 0.0)
    found = certificate.gap(x, price, tuning.FEASIBILITY)
    assert found is not None
    verify_claims(solution, found[0], SOLO)


def _weights(solution: Solution, role: str, size: int) -> np.ndarray:
    members, dense = checked_members(solution, role, size), np.zeros(size)
    dense[members] = checked_vector(
        getattr(solution.proof, "weights", None), "weights", len(members)
    )
    return dense

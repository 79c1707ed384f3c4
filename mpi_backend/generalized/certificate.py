"""Checks a solution of a generalised network from the data alone.

At any prices, each arc adds to the gap what it could gain by a flow of its own choice. Multipliers
of the nodes' rows that no flow can satisfy prove infeasibility, and a ray proves unboundedness.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.flow.problem import MinCostFlow
from mpi_backend.generalized import tuning
from mpi_backend.generalized.form import Form, standard_form
from mpi_backend.generalized.marginals import VALUE, asymptotes, best_flows, of_curves, poles
from mpi_backend.options import Options
from mpi_backend.solution import Proof, Solution, Status
from mpi_backend.team import Team
from mpi_backend.verification.checks import (
    CLAIM_TOLERANCE,
    ROUNDING,
    check_no_claims,
    checked_members,
    checked_vector,
    gaps_asked,
    require,
)


class Standing(NamedTuple):
    objective: float
    gap: float
    # A gap of this size is lost in the rounding of the objective's terms.
    rounding: float

    def closes(self, options: Options, share: float = 1.0) -> bool:
        """Whether the gap is within a share of what the options allow."""
        allowed = share * max(options.abs_gap, options.rel_gap * abs(self.objective))
        return self.gap <= max(allowed, self.rounding) and math.isfinite(self.objective + self.gap)

    @property
    def bound(self) -> float:
        return self.objective - self.gap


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
            missing = (form.supply - form.outflow(full))[form.tail[own:]]
            full[own:] = missing.clip(form.lower[own:], form.upper[own:])
        return full

    def standing(self, x: np.ndarray, price: np.ndarray) -> Standing | None:
        """None if the flow, which is within its bounds, does not balance."""
        form, full, problem = self.form, self.with_slacks(x), self.problem
        missing, through = np.abs(form.supply - form.outflow(full)), form.throughput(full)
        if unbalanced(missing, through).any():
            return None
        arcs = np.flatnonzero(form.curve >= 0)
        values = of_curves(form, VALUE, arcs, full[arcs])
        objective = float(problem.cost @ x + values.sum())
        size = float(np.abs(problem.cost) @ np.abs(x) + np.abs(values).sum())
        # An optimum of 0 has no relative gap, so the costs of 0, or of 1 at a pole, give a scale.
        little = np.clip(poles(form)[arcs], form.lower[arcs], form.upper[arcs])
        idle = np.abs(of_curves(form, VALUE, arcs, little))
        rounding = tuning.NEGLIGIBLE_COST * min(idle[idle < np.inf].sum(), tuning.MOST_IDLE_COST)
        if problem.curve is not None:
            # Squares and lines as they were given, since multiplied out they lose digits.
            u, inline = x + problem.curve.shift, problem.curve.weight * (form.curve[: len(x)] < 0)
            quadratic = form.quadratic[: len(x)]
            terms = inline * u * np.where(quadratic > 0, u, -1.0)
            objective, size = objective + float(terms.sum()), size + float(np.abs(terms).sum())
            # A square far from 0 is no more precise than the last digits of its flow.
            blur = tuning.FLOW_ROUNDING * np.abs(x)
            rounding += quadratic @ (blur * (2 * np.abs(u) + blur))
        rounding += tuning.COST_ROUNDING * size
        # So do the flows, if all that is paid for is their rounding; wild prices must not count.
        worth = np.abs(price).clip(None, np.abs(form.cost).max(initial=0)) @ through
        if size <= (noise := 2 * ROUNDING * worth + tuning.UNDERFLOW):
            rounding += noise
        gap = _gap(form, full, price, size) + np.abs(price) @ missing
        return Standing(objective, math.inf if math.isnan(gap) else float(gap), float(rounding))


def unbalanced(missing: np.ndarray, throughput: np.ndarray) -> np.ndarray:
    allowed = tuning.FEASIBILITY * throughput + tuning.FLOW_ROUNDING * throughput.max()
    return ~(np.abs(missing) <= allowed)


def _gap(form: Form, x: np.ndarray, price: np.ndarray, size: float) -> float:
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
        flow, forgiven[arcs] = x[arcs], 0
        best = best_flows(form, arcs, earned[arcs], flow)
        # Along an asymptote, rounding alone decides whether the best flow is finite.
        far = np.flatnonzero(np.isinf(best))
        forgiven[arcs[far]] = -np.sign(best[far]) * noise[arcs[far]]
        slope = earned[arcs] + forgiven[arcs]
        best[far] = best_flows(form, arcs[far], slope[far], flow[far])
        saved = of_curves(form, VALUE, arcs, flow) - of_curves(form, VALUE, arcs, best)
        gain[arcs] = np.where(np.isinf(best), np.inf, (saved + slope * (best - flow)).clip(0))
    return float(gain.sum() + np.abs(forgiven) @ np.abs(x))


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
    full[own:] = (-form.outflow(full)[form.tail[own:]]).clip(lower[own:], upper[own:])
    through = form.having(supply=np.zeros(len(form.supply))).throughput(full)
    if not (np.abs(form.outflow(full)) <= tuning.PRICE_ROUNDING * through).all():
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
    full = certificate.with_slacks(x)
    wrong = np.flatnonzero(unbalanced(form.supply - form.outflow(full), form.throughput(full)))
    require(not wrong.size, f"the flow does not balance at {wrong[:5]}")
    if solution.status == Status.UNBOUNDED:
        ray = _weights(solution, "arc", own)
        return require(
            ray_proof(certificate, ray), "the proof is no ray along which the cost falls"
        )
    price = np.append(checked_vector(solution.prices, "prices", problem.nodes), 0.0)
    standing = certificate.standing(x, price)
    assert standing is not None
    _check_claims(solution, standing)


def _weights(solution: Solution, role: str, size: int) -> np.ndarray:
    members, dense = checked_members(solution, role, size), np.zeros(size)
    dense[members] = checked_vector(
        getattr(solution.proof, "weights", None), "weights", len(members)
    )
    return dense


def _check_claims(solution: Solution, standing: Standing) -> None:
    objective, bound = solution.objective, solution.bound
    slack = standing.rounding + CLAIM_TOLERANCE * abs(standing.objective)
    true = objective is not None and abs(objective - standing.objective) <= slack
    require(true, f"the objective is {standing.objective}, not {objective}")
    proven = bound is None or bound <= standing.bound + slack
    require(proven, f"the prices prove a bound of {standing.bound}, not {bound}")
    if solution.status == Status.OPTIMAL:
        gap = math.inf if bound is None else max(standing.gap, standing.objective - bound - slack)
        closed = standing._replace(gap=gap).closes(gaps_asked(solution))
        require(closed, f"a gap of {gap:.6g} is left, so not optimal")

"""The duality gap of separable convex costs in an allocation or a network, and what it proves."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mpi_backend.convex.conjugates import Ranges
from mpi_backend.convex.curves import Curves
from mpi_backend.convex.tuning import CLAIM_SLACK, COST_ROUNDING, MOST_IDLE_COST, NEGLIGIBLE_COST
from mpi_backend.options import Options
from mpi_backend.solution import Solution, Status
from mpi_backend.team import Team
from mpi_backend.verification.checks import gaps_asked, require


class ConvexGap(NamedTuple):
    objective: float
    bound: float
    # What rounding alone can do to the two, which matters where the objective is near zero.
    noise: float

    @property
    def size(self) -> float:
        return self.objective - self.bound

    def closes(self, options: Options, share: float = 1.0) -> bool:
        """Whether it is lost in rounding, or within a share of what the options allow."""
        allowed = share * max(options.abs_gap, options.rel_gap * abs(self.objective))
        is_noise = self.size <= self.noise < math.inf
        return math.isfinite(self.size) and (is_noise or abs(self.size) <= allowed)

    def claims(self) -> tuple[float | None, float]:
        """The objective, unless it is infinite, and a bound that rounding has not put above it."""
        objective, bound, _ = self
        return (objective, min(bound, objective)) if math.isfinite(objective) else (None, bound)


def measure_gap(
    curves: Curves,
    demand: np.ndarray,
    price: np.ndarray,
    earnings: float,
    team: Team,
    limits: tuple[np.ndarray, np.ndarray] | None = None,
) -> ConvexGap:
    """Collective: the cost of the demands, and the dual function at the prices.

    `earnings` is the most that feasible demands can be worth at those prices. All workers get the
    first one's figures, because machines differ in the last bit of exp, log and long sums.
    """
    none = np.zeros(len(price))
    sinks = Ranges(curves, *(limits or (none, np.full(len(price), np.inf))))
    with np.errstate(invalid="ignore", over="ignore"):
        paid = np.where(demand > 0, price, 0.0) @ demand
        bound = sinks.least_costs(-price, demand, none).sum() + (paid - earnings)
    objective, noise = cost_and_noise(curves, demand)
    figures = np.array([objective, bound if math.isfinite(bound) else -math.inf, noise])
    return ConvexGap(*team.broadcast(figures).tolist())


def idle_noise(idle_costs: np.ndarray) -> float:
    """An optimum of 0 has no relative gap, so the costs of sending nothing give it a scale."""
    sizes = np.abs(idle_costs)
    return NEGLIGIBLE_COST * min(float(sizes[sizes < np.inf].sum()), MOST_IDLE_COST)


def cost_and_noise(curves: Curves, demand: np.ndarray) -> tuple[float, float]:
    with np.errstate(invalid="ignore", over="ignore"):
        costs = curves.costs(demand)
        sensitivity = np.abs(curves.costs(demand * (1 - COST_ROUNDING)) - costs).sum()
        return float(costs.sum()), float(COST_ROUNDING * np.abs(costs).sum() + sensitivity)


def verify_claims(solution: Solution, found: ConvexGap, team: Team) -> None:
    """Collective: check the objective, the bound and the status against what the data give."""
    slack = CLAIM_SLACK * found.noise if math.isfinite(found.noise) else 0.0
    if solution.x is not None:
        right = (
            solution.objective is not None and abs(solution.objective - found.objective) <= slack
        )
        require(right, f"the flows cost {found.objective}, not {solution.objective}", team)
    if solution.x is None:
        slack = (
            CLAIM_SLACK * COST_ROUNDING * abs(found.bound) if math.isfinite(found.bound) else 0.0
        )
    right = solution.bound is None or solution.bound <= found.bound + slack
    require(right, f"the prices give the bound {found.bound}, not {solution.bound}", team)
    if team.any(solution.status == Status.OPTIMAL):
        claimed = -math.inf if solution.bound is None else min(solution.bound, found.bound)
        closed = found._replace(bound=claimed, noise=2 * found.noise).closes(gaps_asked(solution))
        require(closed, f"optimal, but {found.objective} is not near the bound {claimed}", team)

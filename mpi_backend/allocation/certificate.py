"""The dual bound, the proofs of infeasibility, and the check of a solution from the data alone."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from mpi_backend.allocation.curves import Curves
from mpi_backend.allocation.problem import Allocation
from mpi_backend.allocation.shard import FULL, Layout, Shard, total_earnings
from mpi_backend.options import Options
from mpi_backend.problem import frozen
from mpi_backend.solution import Proof, Solution, Status
from mpi_backend.team import Team
from mpi_backend.verification.checks import gaps_asked, require

_ROUNDING = 1e-12
_FEASIBILITY = 1e-9


class Certificate(NamedTuple):
    objective: float
    bound: float
    # What rounding alone can do to the two, which matters where the objective is near zero.
    noise: float

    def closes(self, options: Options) -> bool:
        within_noise = self.objective - self.bound <= self.noise < math.inf
        return within_noise or options.gap_closed(self.objective, self.bound)


def certify(
    shard: Shard, curves: Curves, x: np.ndarray, price: np.ndarray, worth: np.ndarray, team: Team
) -> Certificate:
    """Collective: the cost of the flows, and the dual function at the prices."""
    demand = shard.received(x, len(price), team)
    earnings = team.sum(total_earnings(shard, frozen(price), frozen(worth)))
    with np.errstate(invalid="ignore", over="ignore"):
        costs = curves.costs(demand)
        bound = float(curves.least_costs(price).sum() - earnings)
        sensitivity = (curves.costs(demand * (1 - _ROUNDING)) - costs).sum()
        noise = float(_ROUNDING * np.abs(costs).sum() + sensitivity)
        return Certificate(float(costs.sum()), bound if math.isfinite(bound) else -math.inf, noise)


def overfull_sources(shard: Shard) -> np.ndarray:
    """By how much each source that must spend its supply exceeds the room on its arcs."""
    if len(shard.capacity):
        room = shard.per_source(shard.capacity)
    else:
        room = np.where(np.diff(shard.start) > 0, np.inf, 0.0)
    return np.where(~shard.at_most & (FULL * shard.supply > room), shard.supply - room, 0.0)


def starved_sinks(curves: Curves, reach: np.ndarray) -> np.ndarray:
    """Marks the sinks that nothing reaches and whose cost is then infinite."""
    return (reach == 0) & (curves.costs(reach) == np.inf)


def find_proof(layout: Layout, curves: Curves, reach: np.ndarray, team: Team) -> Proof | None:
    """Collective. Sources do not compete for room, so these are the only ways to be infeasible."""
    excess = overfull_sources(layout.shard)
    if amount := team.sum(float(excess.sum())):
        sources = layout.join_sources(np.flatnonzero(excess) + layout.first_source)
        reason = "sources {source} must spend more supply than their arcs can carry"
        return Proof(reason, {"source": sources}, amount)
    if (sinks := np.flatnonzero(starved_sinks(curves, reach))).size:
        reason = "no supply reaches sinks {sink}, whose cost is infinite if they receive nothing"
        return Proof(reason, {"sink": sinks})
    return None


def verify(problem: Allocation, solution: Solution, team: Team) -> None:
    """Raise `VerificationError`, on every member, unless the data bear the solution out."""
    layout, curves = Layout(problem), Curves.of(problem.cost)
    if solution.status == Status.INFEASIBLE:
        return _verify_proof(layout.shard, curves, solution.proof, team)
    require(solution.status != Status.UNBOUNDED, "an allocation is never unbounded", team)
    has_point = solution.x is not None
    require(has_point or solution.status != Status.OPTIMAL, "optimal, but without flows", team)
    require(has_point or solution.objective is None, "an objective without flows", team)
    x = np.zeros(problem.edges)
    if team.any(has_point):
        x = layout.own(_vector(solution.x, problem.edges, "x", team))
        _verify_flows(layout.shard, x, team)
    price = _vector(solution.prices, len(problem.cost), "prices", team)
    worth = _vector(solution.source_prices, len(problem.supply), "source_prices", team)
    require(np.array_equal(team.max(price), price), "the ranks hold different prices", team)
    _verify_claims(solution, certify(layout.shard, curves, x, price, worth, team), team)


def _verify_flows(shard: Shard, x: np.ndarray, team: Team) -> None:
    require((x * (1 - _FEASIBILITY) <= shard.limits()).all(), "a flow exceeds its capacity", team)
    spent, slack = shard.per_source(x), _FEASIBILITY * shard.supply
    require((spent <= shard.supply + slack).all(), "a source spends more than its supply", team)
    all_spent = (shard.at_most | (spent >= shard.supply - slack)).all()
    require(all_spent, "a source does not spend all its supply", team)


def _verify_claims(solution: Solution, found: Certificate, team: Team) -> None:
    slack = 1000 * found.noise if math.isfinite(found.noise) else 0.0
    if solution.x is not None:
        right = (
            solution.objective is not None and abs(solution.objective - found.objective) <= slack
        )
        require(right, f"the flows cost {found.objective}, not {solution.objective}", team)
    if solution.x is None:
        slack = _FEASIBILITY * abs(found.bound) if math.isfinite(found.bound) else 0.0
    right = solution.bound is None or solution.bound <= found.bound + slack
    require(right, f"the prices give the bound {found.bound}, not {solution.bound}", team)
    if team.any(solution.status == Status.OPTIMAL):
        claimed = -math.inf if solution.bound is None else min(solution.bound, found.bound)
        closed = found._replace(bound=claimed, noise=2 * found.noise).closes(gaps_asked(solution))
        require(closed, f"optimal, but {found.objective} is not near the bound {claimed}", team)


def _verify_proof(shard: Shard, curves: Curves, proof: Proof | None, team: Team) -> None:
    members = proof.members if proof else {}
    reach = shard.reach(len(curves.kind), team)
    guilty = {"source": overfull_sources(shard) > 0, "sink": starved_sinks(curves, reach)}
    named = 0
    for role, marks in guilty.items():
        accused = np.asarray(members.get(role, ()))
        require(np.isin(accused, np.flatnonzero(marks)).all(), f"a {role} is wrongly named", team)
        named += accused.size
    require(team.any(named), "infeasible, but without a proof", team)


def _vector(values: Any, size: int, name: str, team: Team) -> np.ndarray:
    array = np.asarray(values)
    valid = array.shape == (size,) and array.dtype.kind in "iuf" and (array >= 0).all()
    require(valid, f"{name} must hold {size} numbers, none of them negative", team)
    return np.ascontiguousarray(array, np.float64)

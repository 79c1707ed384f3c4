"""The dual bound, the proofs of infeasibility, and the check of a solution from the data alone.

For any prices p of the sinks and mu of the sources, weak duality gives the bound

    sum over sinks of min (f(z) + p z)  -  sum over sources of mu * supply
                                        -  sum over arcs of max(gain * p - mu, 0) * capacity,

where an arc's capacity counts as no more than its source's supply. Prices are negative only with
rising costs or minima; z then lies between the sink's minimum and the most that it can receive.
"""

from __future__ import annotations

from typing import Any, TypedDict

import numpy as np

from mpi_backend.allocation.problem import Allocation
from mpi_backend.allocation.shard import SourcePartition, SourceShard, total_earnings
from mpi_backend.allocation.tuning import FEASIBILITY, SATURATED
from mpi_backend.convex.curves import Curves
from mpi_backend.convex.gap import ConvexGap, idle_noise, measure_gap, verify_claims
from mpi_backend.convex.tuning import COST_ROUNDING
from mpi_backend.problem import frozen
from mpi_backend.solution import Proof, Solution, Status
from mpi_backend.team import SOLO, Team
from mpi_backend.verification.checks import checked_members, require

UNMET = "the supplies cannot bring all of sinks {sink} their minimum"


class AllocationStats(TypedDict):
    """In `Solution.stats`. A warm start reads none of these, only `x` and `prices`."""

    phases: int
    bids: int
    pivots: int
    # The nodes that pivots touched.
    visits: int


def certify(
    shard: SourceShard,
    curves: Curves,
    demand: np.ndarray,
    price: np.ndarray,
    source_price: np.ndarray,
    team: Team,
    minimum: np.ndarray | None = None,
) -> ConvexGap:
    """Collective. With a `minimum`, prices may have either sign."""
    earnings = team.sum(total_earnings(shard, frozen(price), frozen(source_price)))
    if minimum is None:
        return measure_gap(curves, demand, price, earnings, team)
    limits = minimum, shard.greatest_demand(len(price), team).clip(minimum)
    gap = measure_gap(curves, demand, price, earnings, team, limits)
    return gap._replace(noise=gap.noise + idle_noise(curves.costs(minimum)))


def shortfall(
    shard: SourceShard, minimum: np.ndarray, price: np.ndarray, source_price: np.ndarray
) -> float:
    """By how much the minima are worth more than all that the supplies can earn."""
    return float(price @ minimum) - total_earnings(shard, frozen(price), frozen(source_price))


def needy_sinks(problem: Allocation, price: np.ndarray) -> tuple[np.ndarray, bool]:
    """Those with a price that must receive something, and whether one needs over its minimum."""
    minimum = problem._minima()
    at_pole = (price > 0) & (Curves.of(problem.cost).costs(minimum) == np.inf)
    return np.flatnonzero(at_pole | (price * minimum > 0)), bool(at_pole.any())


def _excess_supply(shard: SourceShard) -> np.ndarray:
    """By how much each source that must spend its supply exceeds the capacity of its arcs."""
    if len(shard.capacity):
        capacity = shard.per_source(shard.capacity)
    else:
        capacity = np.where(np.diff(shard.start) > 0, np.inf, 0.0)
    exceeds = ~shard.at_most & (SATURATED * shard.supply > capacity)
    return np.where(exceeds, shard.supply - capacity, 0.0)


def _unreachable_sinks(most: np.ndarray, curves: Curves, team: Team) -> np.ndarray:
    """Collective: the sinks that can receive nothing, and whose cost is then infinite."""
    sinks = np.flatnonzero(most == 0)
    return team.broadcast(sinks[curves.at(sinks).costs(most[sinks]) == np.inf])


def find_proof(
    partition: SourcePartition, most: np.ndarray, curves: Curves, team: Team
) -> Proof | None:
    """Collective, given each sink's greatest demand.

    Without minima, these are the only ways to be infeasible.
    """
    excess = _excess_supply(partition.shard)
    if amount := team.sum(float(excess.sum())):
        sources = partition.join_sources(np.flatnonzero(excess) + partition.first_source)
        reason = "sources {source} must spend more supply than their arcs can carry"
        return Proof(reason, {"source": sources}, amount)
    if (sinks := _unreachable_sinks(most, curves, team)).size:
        reason = "no supply reaches sinks {sink}, whose cost is infinite if they receive nothing"
        return Proof(reason, {"sink": sinks})
    return None


def gap_of(
    problem: Allocation, shard: SourceShard, curves: Curves, *point: np.ndarray, team: Team = SOLO
) -> ConvexGap:
    """Collective: the gap at the sinks' demands, their prices and the sources' prices."""
    demand, price, source_price = point
    minimum = problem._minima() if problem._is_signed else None
    return certify(shard, curves, demand, price, source_price, team, minimum)


def verify(problem: Allocation, solution: Solution, team: Team) -> None:
    """Raise `VerificationError`, on every worker, unless the data bear the solution out."""
    partition, curves = SourcePartition(problem), Curves.of(problem.cost)
    if solution.status == Status.INFEASIBLE and solution.proof and solution.proof.reason == UNMET:
        return _verify_shortfall(problem, partition.shard, solution)
    if solution.status == Status.INFEASIBLE:
        return _verify_proof(partition.shard, curves, solution.proof, team)
    demand = check_flows(problem, partition, solution, team)
    if team.any(demand is not None or solution.bound is not None):
        demand = np.zeros(len(problem.cost)) if demand is None else demand
        prices = _checked_prices(problem, solution, team)
        gap = gap_of(problem, partition.shard, curves, demand, *prices, team=team)
        verify_claims(solution, gap, team)


def check_flows(
    problem: Allocation, partition: SourcePartition, solution: Solution, team: Team
) -> np.ndarray | None:
    """Collective: what the sinks receive from feasible flows, or None if there are no flows."""
    require(solution.status != Status.UNBOUNDED, "an allocation is never unbounded", team)
    has_point = solution.x is not None
    require(has_point or solution.status != Status.OPTIMAL, "optimal, but without flows", team)
    require(has_point or solution.objective is None, "an objective without flows", team)
    if not team.any(has_point):
        return None
    x = partition.own(_vector(solution.x, problem.edges, "x", team))
    _verify_flows(partition.shard, x, team)
    demand = partition.shard.received(x, len(problem.cost), team)
    enough = (demand >= (1 - FEASIBILITY) * problem._minima()).all()
    require(enough, "a sink receives less than its minimum", team)
    return demand


def _checked_prices(
    problem: Allocation, solution: Solution, team: Team
) -> tuple[np.ndarray, np.ndarray]:
    least = -np.inf if problem._is_signed else 0.0
    price = _vector(solution.prices, len(problem.cost), "prices", team, least)
    require(np.array_equal(team.max(price), price), "the ranks hold different prices", team)
    lowest = np.where(problem.at_most, 0.0, least)
    return price, _vector(solution.source_prices, len(lowest), "source_prices", team, lowest)


def _verify_shortfall(problem: Allocation, shard: SourceShard, solution: Solution) -> None:
    (price, source_price), minimum = _checked_prices(problem, solution, SOLO), problem._minima()
    require((price >= 0).all(), "a proof that minima are out of reach has no negative prices")
    named = checked_members(solution, "sink", len(price))
    needy, at_pole = needy_sinks(problem, price)
    require(np.array_equal(named, needy), "a sink is wrongly named")
    noise = COST_ROUNDING * (price @ minimum)
    amount = shortfall(shard, minimum, price, source_price)
    short = amount >= -noise if at_pole else amount > noise
    require(short, "at these prices the supplies are worth as much as the minima")


def _verify_flows(shard: SourceShard, x: np.ndarray, team: Team) -> None:
    require((x * (1 - FEASIBILITY) <= shard.limits()).all(), "a flow exceeds its capacity", team)
    spent, slack = shard.per_source(x), FEASIBILITY * shard.supply
    require((spent <= shard.supply + slack).all(), "a source spends more than its supply", team)
    all_spent = (shard.at_most | (spent >= shard.supply - slack)).all()
    require(all_spent, "a source does not spend all its supply", team)


def _verify_proof(shard: SourceShard, curves: Curves, proof: Proof | None, team: Team) -> None:
    members = proof.members if proof else {}
    most, named = shard.greatest_demand(len(curves.kind), team), 0
    sinks = _unreachable_sinks(most, curves, team)
    for role, infeasible in (("source", np.flatnonzero(_excess_supply(shard))), ("sink", sinks)):
        claimed = np.asarray(members.get(role, ()))
        require(np.isin(claimed, infeasible).all(), f"a {role} is wrongly named", team)
        named += claimed.size
    require(team.any(named), "infeasible, but without a proof", team)


def _vector(values: Any, size: int, name: str, team: Team, least: Any = 0.0) -> np.ndarray:
    array = np.asarray(values)
    valid = array.shape == (size,) and array.dtype.kind in "iuf" and (array >= least).all()
    require(valid, f"{name} must hold {size} numbers, none of them negative or NaN", team)
    return np.ascontiguousarray(array, np.float64)

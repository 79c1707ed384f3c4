"""Checks a packing solution against the data; docs/packing.md lists what is checked."""

from __future__ import annotations

import math
import threading
import time
from typing import Any, TypedDict, cast

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.packing import gaps, tuning
from mpi_backend.packing.matrix import dot, matrix_of
from mpi_backend.packing.problem import Packing
from mpi_backend.packing.relaxation import InitialPoint
from mpi_backend.packing.tuning import AGREEMENT, FEASIBILITY_TOLERANCE, LOAD_TOLERANCE
from mpi_backend.packing.winners.search import WinnerSearch
from mpi_backend.solution import Solution, Status
from mpi_backend.team import Team
from mpi_backend.verification.checks import gaps_asked, require


class PackingStats(TypedDict, total=False):
    """What packing adds to `Solution.stats`. Stored solutions hold these keys, so they stay."""

    penalty: float  # AD³'s last, in money; a warm start goes on from it
    price_bound: float  # for winners, the bound of `prices` alone; `verify` checks it
    work: int  # edges visited by the search; it limits the second proof in `verify`
    nodes: int
    edges_visited: int  # by the iterations of a relaxation
    feasibility_tolerance: float


def stats_of(solution: Solution) -> PackingStats:
    return cast(PackingStats, solution.stats)


def verify(problem: Packing, solution: Solution, team: Team) -> None:
    """Each worker checks its own goods, and all raise together."""
    if team.any(not problem._is_unit):
        raise ValueError("quantities, stocks, needs and bounds on bids are not supported yet")
    check = _PackingCheck(problem, solution, team)
    check.require(solution.status != Status.UNBOUNDED, "a packing problem is never unbounded")
    if team.any(solution.status == Status.INFEASIBLE):
        check.infeasibility()
        return
    magnitude = check.allocation()
    check.bound(magnitude)


class _PackingCheck:
    def __init__(self, problem: Packing, solution: Solution, team: Team) -> None:
        self.problem, self.solution, self.team = problem, solution, team
        self.must_sell = np.zeros(problem.bundles.shape[0], bool)
        self.must_sell[problem.exactly_one] = True

    def require(self, holds: Any, complaint: str) -> None:
        require(holds, complaint, self.team)

    def allocation(self) -> float:
        """Check `x` and the objective; returns the objective with all prices taken as positive."""
        problem, solution = self.problem, self.solution
        if self.team.any(solution.x is None):
            self.require(solution.objective is None, "there is an objective but no x")
            self.require(solution.status != Status.OPTIMAL, "the status is optimal but x is None")
            return 0.0
        x = self._vector(solution.x, len(problem.price), "x")
        self.require(np.array_equal(x, self.team.max(x)), "the ranks differ on x")
        self._none((x < 0) | (x > 1 + LOAD_TOLERANCE), "bid {} has a share outside 0..1")
        self._none(problem.integer & (x != np.rint(x)), "bid {} is accepted in part")
        load = problem.bundles @ x
        self._none(load > 1 + LOAD_TOLERANCE, "good {} is sold more than once")
        unsold = load < 1 - FEASIBILITY_TOLERANCE - LOAD_TOLERANCE
        self._none(unsold & self.must_sell, "good {} must be sold, and is not")
        revenue, magnitude = dot(problem.price, x), dot(np.abs(problem.price), x)
        self.require(
            _agree(solution.objective, revenue, magnitude),
            f"the objective is {solution.objective}, but x earns {revenue}",
        )
        return magnitude

    def bound(self, magnitude: float) -> None:
        problem, solution = self.problem, self.solution
        price_bound, size = self._price_bound(problem.price)
        claim: Any = solution.bound
        self.require(claim is not None and math.isfinite(claim), "there is no finite bound")
        stated = stats_of(solution).get("price_bound", price_bound) if problem.integer else claim
        self.require(
            _agree(stated, price_bound, size), f"the prices give {price_bound}, not {stated}"
        )
        gap = abs(claim - (solution.objective or 0.0))
        allowed = self._allowed_gap(magnitude) + AGREEMENT * size
        self.require(
            solution.status != Status.OPTIMAL or gap <= allowed,
            f"the status is optimal, but the gap is {gap}",
        )
        if problem.integer:
            self._integer_bound(claim, price_bound, size)

    def infeasibility(self) -> None:
        solution = self.solution
        self.require(solution.x is None and solution.objective is None, "infeasible, but with an x")
        proof: Any = solution.proof
        self.require(proof is not None, "the status is infeasible, but there is no proof")
        if self.problem.integer and self.team.any(solution.prices is None):
            culprits = self.problem.exactly_one
            self.require(self.team.any(len(culprits)), "accepting no bid is feasible")
            self._prove_again(-math.inf, "that no allocation exists")
        else:
            total, size = self._price_bound(np.zeros(len(self.problem.price)))
            self.require(total < -AGREEMENT * size, "the prices do not prove infeasibility")
            culprits = np.flatnonzero(np.asarray(solution.prices) < 0)
        named = proof.members.get("good")
        self.require(np.array_equal(named, culprits), "the proof names the wrong goods")

    def _allowed_gap(self, magnitude: float) -> float:
        solution = self.solution
        allowed = gaps.allowed_gap(gaps_asked(solution), solution.objective or 0.0, magnitude)
        return max(allowed, gaps.negligible(self.problem.price))

    def _integer_bound(self, claim: float, price_bound: float, size: float) -> None:
        objective = self.solution.objective
        self.require(objective is None or claim >= objective, "the bound is below the objective")
        self.require(claim <= price_bound + AGREEMENT * size, "the bound is not that of the prices")
        gcd = gaps.price_gcd(self.problem.price)
        # Integer revenue is exact, so a bound on it gets no tolerance.
        accepted = claim if gcd else claim + AGREEMENT * (size + abs(claim))
        if self.team.any(gaps.integer_bound(price_bound, size, gcd) > accepted):
            self._prove_again(accepted, f"the bound {claim}")

    def _prove_again(self, bound: float, what: str) -> None:
        """What the prices do not show rests on a search, so repeat the search."""
        solution, team, start, value = self.solution, self.team, None, -math.inf
        if solution.x is not None and solution.objective is not None:
            start = InitialPoint(np.array(solution.x, float), np.array(solution.prices, float))
            value = team.max(float(solution.objective))
        # The workers search together, so they go by the strictest of their claims.
        bound, most_gap = team.min(bound), team.min(float(self._allowed_gap(0.0)))
        work = tuning.PROOF_WORK_RATIO * stats_of(solution).get("work", 0) + tuning.PROOF_WORK
        matrix, work = matrix_of(self.problem), team.min(work)
        stopped = team.any(solution.status not in (Status.OPTIMAL, Status.INFEASIBLE))
        while True:
            gap = min(max(bound - value, 0) * tuning.PROOF_GAP_FRACTION, most_gap) if start else 0.0
            options = Options(rel_gap=0.0, abs_gap=gap)
            monitor = Monitor(team, options, time.monotonic(), threading.Event())
            search = WinnerSearch(
                matrix, start, options, team, monitor, sharded=True, local_search=False
            )
            if stopped:
                # The claim may be the core's relaxation, to more digits than were asked of it.
                search.core_gap = 0.0
            proven, work = search.prove(bound, work), work - search.work
            if proven or work <= 0 or not value < search.value <= bound:
                break
            # What was pruned within the gap of better winners may be above the bound.
            start, value = InitialPoint(1.0 * search.winners, search.root.prices), search.value
        self.require(
            search.value <= bound, f"an allocation that earns {search.value} refutes {what}"
        )
        self.require(proven, f"a second search could not prove {what}")

    def _price_bound(self, price: np.ndarray) -> tuple[float, float]:
        """The most that bids at `price` can earn, by the solution's prices, and its terms' size."""
        prices = self._vector(self.solution.prices, len(self.must_sell), "prices")
        self._none((prices < 0) & ~self.must_sell, "good {} has a negative price")
        cost = np.ascontiguousarray(prices @ self.problem.bundles, float)
        self.team.add(cost)
        profit = np.maximum(price - cost, 0).sum()
        total, size = self.team.sum(np.array([prices.sum(), np.abs(prices).sum()])) + profit
        return float(total), float(size)

    def _vector(self, values: Any, size: int, name: str) -> np.ndarray:
        self.require(
            values is not None and np.shape(values) == (size,), f"{name} needs {size} entries"
        )
        vector = np.asarray(values, float)
        self._none(~np.isfinite(vector), name + "[{}] is not finite")
        return vector

    def _none(self, bad: np.ndarray, complaint: str) -> None:
        self.require(not bad.any(), complaint.format(bad.argmax() if bad.any() else None))


def _agree(stated: float | None, value: float, size: float) -> bool:
    return stated is not None and abs(stated - value) <= AGREEMENT * size

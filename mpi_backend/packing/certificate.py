"""Checks a packing solution against the data; docs/packing.md lists what is checked."""

from __future__ import annotations

import math
import threading
import time
from typing import Any

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.packing import gaps
from mpi_backend.packing.gaps import inner
from mpi_backend.packing.market import market_of
from mpi_backend.packing.problem import Packing
from mpi_backend.packing.relaxation import Start
from mpi_backend.packing.searches import search_class
from mpi_backend.solution import Solution, Status
from mpi_backend.team import Team
from mpi_backend.verification.checks import gaps_asked, require

_OVERSOLD = 1e-9
_AGREEMENT = 1e-11
# A second proof may take this many times the work of the solve, and this much more.
_PROOF_FACTOR = 20
_PROOF_WORK = 2e9


def verify(problem: Packing, solution: Solution, team: Team) -> None:
    """Each member checks its own goods, and all raise together."""
    check = _Check(problem, solution, team)
    check.require(solution.status != Status.UNBOUNDED, "a packing problem is never unbounded")
    if team.any(solution.status == Status.INFEASIBLE):
        check.infeasibility()
        return
    turnover = check.allocation()
    check.bound(turnover)


class _Check:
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
        self._none((x < 0) | (x > 1 + _OVERSOLD), "bid {} has a share outside 0..1")
        self._none(problem.integer & (x != np.rint(x)), "bid {} is accepted in part")
        load = problem.bundles @ x
        self._none(load > 1 + _OVERSOLD, "good {} is sold more than once")
        unsold = load < 1 - gaps.FEASIBILITY_TOLERANCE - _OVERSOLD
        self._none(unsold & self.must_sell, "good {} must be sold, and is not")
        revenue, turnover = inner(problem.price, x), inner(np.abs(problem.price), x)
        self.require(
            _agree(solution.objective, revenue, turnover),
            f"the objective is {solution.objective}, but x earns {revenue}",
        )
        return turnover

    def bound(self, turnover: float) -> None:
        problem, solution = self.problem, self.solution
        price_bound, size = self._price_bound(problem.price)
        claim: Any = solution.bound
        self.require(claim is not None and math.isfinite(claim), "there is no finite bound")
        stated = solution.stats.get("price_bound", price_bound) if problem.integer else claim
        self.require(
            _agree(stated, price_bound, size), f"the prices give {price_bound}, not {stated}"
        )
        gap = abs(claim - (solution.objective or 0.0))
        allowed = self._allowed_gap(turnover) + _AGREEMENT * size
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
            self.require(total < -_AGREEMENT * size, "the prices do not prove infeasibility")
            culprits = np.flatnonzero(np.asarray(solution.prices) < 0)
        named = proof.members.get("good")
        self.require(np.array_equal(named, culprits), "the proof names the wrong goods")

    def _allowed_gap(self, turnover: float) -> float:
        solution = self.solution
        allowed = gaps.allowed_gap(gaps_asked(solution), solution.objective or 0.0, turnover)
        return max(allowed, gaps.negligible(self.problem.price))

    def _integer_bound(self, claim: float, price_bound: float, size: float) -> None:
        objective = self.solution.objective
        self.require(objective is None or claim >= objective, "the bound is below the objective")
        self.require(
            claim <= price_bound + _AGREEMENT * size, "the bound is not that of the prices"
        )
        step = gaps.price_step(self.problem.price)
        # Revenue in whole steps is exact, so a bound on it gets no benefit of the doubt.
        accepted = claim if step else claim + _AGREEMENT * (size + abs(claim))
        if self.team.any(gaps.integer_bound(price_bound, size, step) > accepted):
            self._prove_again(accepted, f"the bound {claim}")

    def _prove_again(self, bound: float, what: str) -> None:
        """What the prices do not show rests on a search, so repeat the search."""
        solution, team, start, value = self.solution, self.team, None, -math.inf
        if solution.x is not None and solution.objective is not None:
            start = Start(np.asarray(solution.x, float), np.asarray(solution.prices, float), None)
            value = team.max(float(solution.objective))
        # The members search together, so they go by the strictest of their claims.
        bound, most_gap = team.min(bound), team.min(float(self._allowed_gap(0.0)))
        work = team.min(float(_PROOF_FACTOR * solution.stats.get("work", 0) + _PROOF_WORK))
        market, kind = market_of(self.problem), search_class(sharded=team.size > 1)
        while True:
            gap = min(max(bound - value, 0) * (1 - 1e-3), most_gap) if start else 0.0
            options = Options(rel_gap=0.0, abs_gap=gap)
            monitor = Monitor(team, options, time.monotonic(), threading.Event())
            search = kind(market, start, options, team, monitor, heuristics=False)
            proven, work = search.prove(bound, work), work - search.work
            if proven or work <= 0 or not value < search.value <= bound:
                break
            # What was discarded within the gap of better winners may be above the bound.
            start, value = Start(1.0 * search.winners, search.root.prices, None), search.value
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
    return stated is not None and abs(stated - value) <= _AGREEMENT * size

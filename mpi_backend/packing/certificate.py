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
from mpi_backend.packing.standard import StandardForm, price_bound, standard_form, usable_prices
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
    check = _PackingCheck(problem, solution, team)
    if team.any(solution.status == Status.INFEASIBLE):
        check.infeasibility()
    elif team.any(solution.status == Status.UNBOUNDED):
        check.unboundedness()
    else:
        check.bound(check.allocation())


class _PackingCheck:
    """`x` is checked against the problem as stated, and bounds against its standard form."""

    def __init__(self, problem: Packing, solution: Solution, team: Team) -> None:
        self.problem, self.solution, self.team = problem, solution, team
        self.form, self.back = standard_form(problem, team)
        self.is_unit, self.integer = not team.any(not problem._is_unit), np.any(problem.integer)

    def require(self, holds: Any, complaint: str) -> None:
        require(holds, complaint, self.team)

    def allocation(self) -> float:
        """Check `x` and the objective; returns the objective with all prices taken as positive."""
        problem, solution = self.problem, self.solution
        if self.team.any(solution.x is None):
            self.require(solution.objective is None, "there is an objective but no x")
            self.require(solution.status != Status.OPTIMAL, "the status is optimal but x is None")
            return 0.0
        x = self._feasible_x()
        revenue = dot(problem.price, x)
        magnitude = dot(np.abs(problem.price), np.abs(x) + 2 * np.abs(problem.lower))
        self.require(
            _agree(solution.objective, revenue, magnitude),
            f"the objective is {solution.objective}, but x earns {revenue}",
        )
        return magnitude

    def _feasible_x(self) -> np.ndarray:
        problem, quantities = self.problem, self.form.quantities
        x = self._vector(self.solution.x, len(problem.price), "x")
        self.require(np.array_equal(x, self.team.max(x)), "the ranks differ on x")
        noise = LOAD_TOLERANCE * np.abs(x) + tuning.ROUNDING * np.abs(problem.lower)
        outside = (x < problem.lower) | (x - problem.upper > noise)
        self._none(outside, "bid {} has a share outside its bounds")
        self._none(problem.integer & (x != np.rint(x)), "bid {} is accepted in part")
        (need, stock), load = problem._row_limits(), quantities @ x
        noise = LOAD_TOLERANCE * (quantities @ np.maximum(np.abs(x), np.abs(problem.lower)))
        self._none(load - noise > stock, "good {} is sold beyond its stock")
        noise += 0 if self.back.integer else FEASIBILITY_TOLERANCE * self.form.need
        self._none(load + noise < need, "good {} is sold short of its need")
        return x

    def bound(self, magnitude: float) -> None:
        solution, back = self.solution, self.back
        claim: Any = solution.bound
        if (self.form.upper == np.inf).any():
            empty = claim == back.sign * np.inf and solution.status != Status.OPTIMAL
            self.require(empty, "a bid gains without limit, so there is no finite bound")
            return
        price_bound, size = self._price_bound(self.form, back.sign)
        size, own = size + abs(back.offset), back.objective(price_bound)
        self.require(claim is not None and math.isfinite(claim), "there is no finite bound")
        stated = stats_of(solution).get("price_bound", own) if self.integer else claim
        self.require(_agree(stated, own, size), f"the prices give {own}, not {stated}")
        gap = abs(claim - (solution.objective or 0.0))
        allowed = self._allowed_gap(magnitude) + AGREEMENT * size
        self.require(
            solution.status != Status.OPTIMAL or gap <= allowed,
            f"the status is optimal, but the gap is {gap}",
        )
        if self.integer:
            self.require(self.is_unit, "integer bids with quantities are not supported yet")
            self._integer_bound(claim, price_bound, size)

    def infeasibility(self) -> None:
        solution = self.solution
        self.require(solution.x is None and solution.objective is None, "infeasible, but with an x")
        proof: Any = solution.proof
        self.require(proof is not None, "the status is infeasible, but there is no proof")
        if self.integer and self.team.any(solution.prices is None):
            self.require(self.is_unit, "integer bids with quantities are not supported yet")
            culprits = self.problem.exactly_one
            self.require(self.team.any(len(culprits)), "accepting no bid is feasible")
            self._prove_again(-math.inf, "that no allocation exists")
        else:
            total, size = self._price_bound(self.form.without_prices(self.team), 1.0)
            self.require(total < -AGREEMENT * size, "the prices do not prove infeasibility")
            ray = np.asarray(solution.prices)
            # Where every stock is 1, the needs alone tell the story.
            culprits = np.flatnonzero(ray < 0 if self.is_unit else ray)
        named = proof.members.get("good")
        self.require(np.array_equal(named, culprits), "the proof names the wrong goods")

    def unboundedness(self) -> None:
        """`x` is feasible, and stays so however much more of the bids in the proof is accepted."""
        proof, endless = self.solution.proof, np.flatnonzero(self.form.upper == np.inf)
        self.require(len(endless), "no bid gains without limit")
        named = proof is not None and np.array_equal(proof.members.get("bid", ()), endless)
        self.require(named, "the proof must name the bids that gain without limit")
        self._feasible_x()

    def _allowed_gap(self, magnitude: float) -> float:
        solution = self.solution
        allowed = gaps.allowed_gap(gaps_asked(solution), solution.objective or 0.0, magnitude)
        return max(allowed, self.form.negligible)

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

    def _price_bound(self, form: StandardForm, sign: float) -> tuple[float, float]:
        """The most that `form` can earn, by the solution's prices, and the size of its terms."""
        prices = sign * self._vector(self.solution.prices, len(form.need), "prices")
        self._none(prices != usable_prices(form, prices), "good {} has a price of the wrong sign")
        bound, _, size = price_bound(form, prices, self.team)
        return bound, size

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

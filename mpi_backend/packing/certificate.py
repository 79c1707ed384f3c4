"""Checks a packing solution against the data."""

from __future__ import annotations

import math
import threading
import time
from typing import Any, TypedDict, cast

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.packing import duals, gaps, tuning
from mpi_backend.packing.matrix import dot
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
    found_by: str  # "auction" or "highs": whose method found `x`
    bound_by: str  # and whose proved `bound`, or that there is no `x`
    pivots: int  # of HiGHS's simplex method on the relaxation
    highs_nodes: int
    core_bids: int  # in the last core that HiGHS was given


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
            self._integer_bound(self._in_form(claim), price_bound, size)

    def infeasibility(self) -> None:
        solution = self.solution
        self.require(solution.x is None and solution.objective is None, "infeasible, but with an x")
        proof: Any = solution.proof
        self.require(proof is not None, "the status is infeasible, but there is no proof")
        if self.integer and self.team.any(solution.prices is None):
            culprits = np.flatnonzero(self.form.need)
            excluded = len(culprits) or (self.form.stock < 0).any()
            self.require(self.team.any(excluded), "accepting no bid is feasible")
            self._prove_again(-math.inf, "that no allocation exists")
        else:
            total, size = self._price_bound(self.form.without_prices(self.team), 1.0)
            self.require(total < -AGREEMENT * size, "the prices do not prove infeasibility")
            ray = np.asarray(solution.prices)
            if self.is_unit:
                # Where every stock is 1, the needs alone tell the story.
                culprits = np.flatnonzero(ray < 0)
            else:
                culprits = duals.conflicting_goods(self.form, self.back, ray, self.team)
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
        if self.integer and stats_of(solution).get("bound_by") == "highs" and not self.form.gcd:
            allowed = max(allowed, gaps.left_by_highs(self.form.price, magnitude))
        return max(allowed, self.form.negligible)

    def _in_form(self, objective: float) -> float:
        return self.back.sign * (objective - self.back.offset)

    def _integer_bound(self, claim: float, price_bound: float, size: float) -> None:
        objective = self.solution.objective
        above = objective is None or claim >= self._in_form(objective)
        self.require(above, "the bound is below the objective")
        self.require(claim <= price_bound + AGREEMENT * size, "the bound is not that of the prices")
        gcd = self.form.gcd
        # Integer revenue is exact, so a bound on it gets no tolerance.
        accepted = claim + AGREEMENT * (size + abs(claim))
        if gcd:
            # But an offset may have rounded it.
            accepted = claim + tuning.ROUNDING * abs(self.back.offset) * (self.back.offset % 1 > 0)
        elif not self.back.integer:
            # Continuous bids can gain from the tolerance on a load.
            accepted += tuning.MIXED_AGREEMENT * (size + abs(claim))
        if self.team.any(gaps.integer_bound(price_bound, size, gcd) > accepted):
            self._prove_again(accepted, f"the bound {self.solution.bound}")

    def _prove_again(self, bound: float, what: str) -> None:
        """What the prices do not show rests on a search, so repeat the search."""
        solution, team, back, form = self.solution, self.team, self.back, self.form
        form = form if (form.upper < np.inf).all() else form.without_prices(team)
        start, value, stats = None, -math.inf, stats_of(solution)
        if solution.x is not None and solution.objective is not None:
            start = InitialPoint(solution.x - back.lower, back.sign * np.asarray(solution.prices))
            value = team.max(self._in_form(solution.objective))
        # The workers search together, so they go by the strictest of their claims.
        bound, most_gap = team.min(bound), team.min(float(self._allowed_gap(0.0)))
        work = team.min(tuning.PROOF_WORK_RATIO * stats.get("work", 0) + tuning.PROOF_WORK)
        finish = (
            "highs" if team.any(stats.get("bound_by") == "highs" or not back.integer) else "none"
        )
        while True:
            gap = min(max(bound - value, 0) * tuning.PROOF_GAP_FRACTION, most_gap) if start else 0.0
            shards = {"sharded": True, "comm": "world"} if team.size > 1 else {}
            options = Options.from_keywords(
                {"rel_gap": 0, "abs_gap": gap, "finish": finish} | shards
            )
            monitor = Monitor(team, options, time.monotonic(), threading.Event())
            search = WinnerSearch(form, back, start, options, team, monitor, local_search=False)
            proven, work, best = search.prove(bound, work), work - search.work, search.best
            if proven or work <= 0 or best.x is None or not value < best.value <= bound:
                break
            # What was pruned within the gap of better winners may be above the bound.
            start, value = InitialPoint(best.x, search.root.prices), best.value
        earned = back.objective(best.value)
        self.require(best.value <= bound, f"an allocation that earns {earned} refutes {what}")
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

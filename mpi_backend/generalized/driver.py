"""Solves a generalised network: linear costs by pivots, and curved ones by Newton's method.

Each method only proposes flows, prices and proofs. The certificate decides when one will do.
"""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator

import numpy as np

from mpi_backend.flow.problem import MinCostFlow
from mpi_backend.generalized import secants, tuning
from mpi_backend.generalized.active_set import held_at, settle
from mpi_backend.generalized.barrier import Barrier
from mpi_backend.generalized.certificate import Certificate, farkas_proof, ray_proof
from mpi_backend.generalized.form import Outcome, Start, fill_pieces, split_pieces
from mpi_backend.generalized.laplacian import laplacian_of
from mpi_backend.generalized.linear import solve_linear
from mpi_backend.generalized.rescaling import solve_rescaled
from mpi_backend.monitor import Monitor, Stopped
from mpi_backend.options import Options
from mpi_backend.solution import Solution, Status
from mpi_backend.team import Team
from mpi_backend.verification.checks import checked_hint


@np.errstate(all="ignore")
def solve(problem: MinCostFlow, options: Options, team: Team, monitor: Monitor) -> Solution:
    search = _Search(problem, options, monitor)
    try:
        monitor.check()
        search.run()
    except Stopped as stop:
        if search.best.status != Status.OPTIMAL:
            search.best.status = stop.status
    search.best.stats.update(method=search.method, feasibility_tolerance=tuning.FEASIBILITY)
    return search.best


class _Search:
    def __init__(self, problem: MinCostFlow, options: Options, monitor: Monitor) -> None:
        self.certificate, self.options, self.monitor = Certificate(problem), options, monitor
        self.form, self.origin = split_pieces(self.certificate.form)
        # The status stays if every method ends with the gap open.
        self.best, self.method = Solution(Status.ITERATION_LIMIT), "none"
        self.least_gap, self.is_exact = np.inf, False
        self.guess: Start | None = None

    def run(self) -> None:
        start = self._start(self.options.warm_start)
        if self.form.is_linear:
            self.method = "network"
            if (outcome := solve_rescaled(self.form, self.monitor, start)) and self._take(outcome):
                return
            self.method = "simplex"
            if self._take(solve_linear(self.form, self.monitor, start)):
                return
        with contextlib.suppress(FloatingPointError):
            self.method = "newton"
            self._newton(start)
        if self.best.status == Status.ITERATION_LIMIT and not self.form.is_linear:
            self.method = "secants"
            any(map(self._take, secants.refine(self.form, self.guess, self.monitor)))

    def _start(self, hint: Solution | None) -> Start | None:
        problem, form = self.certificate.problem, self.certificate.form
        if hint is None or hint.x is None:
            return None
        own = problem.edges
        x = checked_hint(hint.x, "x", own).clip(form.lower[:own], form.upper[:own])
        price = np.append(checked_hint(hint.prices, "prices", problem.nodes), 0.0)
        return fill_pieces(self.form, self.origin, self.certificate.with_slacks(x)), price

    def _newton(self, start: Start | None) -> None:
        form, monitor = self.form, self.monitor
        laplacian = laplacian_of(form, monitor)
        if start:
            held = held_at(form, *start)
            if self._settles(settle(form, laplacian, *start, held, monitor)):
                return
        barrier, due, least = (
            Barrier(form, laplacian, monitor),
            tuning.FIRST_FINISH,
            tuning.GOOD_GUESS,
        )
        for error in barrier.errors():
            monitor.report(self.best.objective, self.best.bound)
            if not error < least:
                continue
            least, self.guess = (
                error,
                (barrier.point.x.clip(form.lower, form.upper), barrier.price.copy()),
            )
            if error <= due:
                steps = settle(form, laplacian, *self.guess, barrier.active_set(), monitor)
                if (
                    self._settles(steps)
                    or self.best.status == Status.OPTIMAL
                    or error < tuning.LAST_FINISH
                ):
                    return
                due = error * tuning.NEXT_FINISH
        if self.guess and least > due:
            self._settles(settle(form, laplacian, *self.guess, held_at(form, *self.guess), monitor))

    def _settles(self, points: Iterator[Start]) -> bool:
        return any(
            self._take(Outcome(Status.OPTIMAL, *point)) and self.is_exact for point in points
        )

    def _take(self, outcome: Outcome) -> bool:
        """Keep what the certificate bears out, and say whether the problem is solved."""
        certificate, form = self.certificate, self.certificate.form
        own, (status, x, price, ray) = certificate.problem.edges, outcome.merged(self.origin)
        if price is not None:
            price = np.where(certificate.has_row, price, 0.0)
        if (
            status == Status.INFEASIBLE
            and price is not None
            and (proof := farkas_proof(form, price))
        ):
            self.best = Solution(status, proof=proof)
            return True
        if x is None:
            return False
        x = x[:own].clip(form.lower[:own], form.upper[:own]) + 0.0
        price = np.zeros(len(form.supply)) if price is None or ray is not None else price
        if not np.isfinite(price).all() or (standing := certificate.standing(x, price)) is None:
            return False
        if ray is not None and (proof := ray_proof(certificate, ray[:own])):
            self.best = Solution(Status.UNBOUNDED, x=x, proof=proof)
            return True
        closed = standing.closes(self.options)
        if np.isfinite(standing.objective) and (closed, -standing.gap) >= (
            self.best.status == Status.OPTIMAL,
            -self.least_gap,
        ):
            status = Status.OPTIMAL if closed else Status.ITERATION_LIMIT
            self.best = Solution(status, standing.objective, standing.bound, x, price[:-1])
            finer = {
                name: tuning.EXACT * getattr(self.options, name) for name in ("rel_gap", "abs_gap")
            }
            self.least_gap = standing.gap
            self.is_exact = standing.closes(dataclasses.replace(self.options, **finer))
            self.monitor.report(standing.objective, standing.bound)
        return self.best.status == Status.OPTIMAL

"""Solves a generalised network: linear costs by pivots, and curved ones by Newton's method.

Each method only proposes flows, prices and proofs. The certificate decides when one will do.
"""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from mpi_backend.flow.problem import MinCostFlow
from mpi_backend.generalized import secants, tuning
from mpi_backend.generalized.active_set import held_at, settle, without_bounds
from mpi_backend.generalized.barrier import Barrier
from mpi_backend.generalized.certificate import Certificate, farkas_proof, ray_proof
from mpi_backend.generalized.form import Outcome, Start, fill_pieces, split_pieces
from mpi_backend.generalized.laplacian import Laplacian, laplacian_of
from mpi_backend.generalized.linear import solve_linear
from mpi_backend.generalized.marginals import responses
from mpi_backend.generalized.relaxation import relax
from mpi_backend.generalized.rescaling import solve_rescaled
from mpi_backend.monitor import Monitor, Stopped
from mpi_backend.options import Options
from mpi_backend.solution import Solution, Status
from mpi_backend.team import Team
from mpi_backend.verification.checks import checked_hint


@np.errstate(all="ignore")
def solve(problem: MinCostFlow, options: Options, team: Team, monitor: Monitor) -> Solution:
    search = _Search(Certificate(problem), options, monitor)
    monitor.keep_state(problem, search.state)
    try:
        monitor.check()
        search.run()
    except Stopped as stop:
        if not search.is_solved:
            search.best.status = stop.status
    search.best.stats.update(method=search.method, feasibility_tolerance=tuning.FEASIBILITY)
    return search.best


class _Search:
    def __init__(self, certificate: Certificate, options: Options, monitor: Monitor) -> None:
        self.certificate, self.options, self.monitor = certificate, options, monitor
        self.form, self.origin = split_pieces(certificate.form)
        # This status stays if every method ends with the gap open.
        self.best, self.method = Solution(Status.ITERATION_LIMIT), "none"
        self.least_gap, self.is_exact = np.inf, False
        # The barrier's best point, which need not balance.
        self.guess: Start | None = None

    @property
    def is_solved(self) -> bool:
        return self.best.status != Status.ITERATION_LIMIT

    def state(self) -> Solution | None:
        """The barrier's prices are not offered, since starting from them takes more steps."""
        return None if self.best.x is None else dataclasses.replace(self.best)

    def run(self) -> None:
        form, monitor, start = self.form, self.monitor, self._start(self.options.warm_start)
        if form.is_linear:
            self.method = "network"
            if (outcome := solve_rescaled(form, monitor, start)) and self._take(outcome):
                return
            self.method = "simplex"
            if self._take(solve_linear(form, monitor, start)):
                return
            monitor.check()
        self.method, laplacian = "newton", laplacian_of(form, monitor)
        self._finish(without_bounds(form, laplacian))
        if start and not self.is_solved:
            steps = settle(form, laplacian, *start, held_at(form, *start), monitor)
            self._finish(itertools.islice(steps, tuning.WARM_STEPS))
        if not self.is_solved and self.options.method == "auction":
            self._follow_relaxation(laplacian)
        elif not self.is_solved:
            with contextlib.suppress(FloatingPointError):
                self._follow_barrier(laplacian)
        if not self.is_solved and not form.is_linear:
            self._follow_secants(laplacian)

    def _start(self, hint: Solution | None) -> Start | None:
        if hint is None or (hint.x is None and hint.prices is None):
            return None
        problem, form = self.certificate.problem, self.certificate.form
        price = np.append(checked_hint(hint.prices, "prices", problem.nodes), 0.0)
        if hint.x is None:
            base = np.clip(0, self.form.lower, self.form.upper)
            x = responses(self.form, base, price)
            return np.where(np.isfinite(x), x, base), price
        own = problem.edges
        x = checked_hint(hint.x, "x", own).clip(form.lower[:own], form.upper[:own])
        return fill_pieces(self.form, self.origin, self.certificate.with_slacks(x)), price

    def _follow_relaxation(self, laplacian: Laplacian) -> None:
        """Try the active set of each phase."""
        form, monitor, self.method = self.form, self.monitor, "relaxation"
        for x, price, _ in relax(form, monitor):
            self._finish(settle(form, laplacian, x, price, held_at(form, x, price), monitor))
            if self.is_exact:
                return

    def _follow_barrier(self, laplacian: Laplacian) -> None:
        """Try its active set whenever the error has fallen far enough, and once more at the end."""
        form, monitor = self.form, self.monitor
        barrier = Barrier(form, laplacian, monitor)
        due, least = tuning.FIRST_FINISH, tuning.GOOD_GUESS
        for error in barrier.errors():
            monitor.report(self.best.objective, self.best.bound)
            if error < least:
                least, x = error, barrier.point.x.clip(form.lower, form.upper)
                self.guess = x, barrier.price
            if self.guess and error <= due:
                self._finish(settle(form, laplacian, *self.guess, barrier.active_set(), monitor))
                if self.is_exact or error < tuning.LAST_FINISH:
                    return
                due = error * tuning.NEXT_FINISH
        if self.guess and due == tuning.FIRST_FINISH:
            self._finish(settle(form, laplacian, *self.guess, held_at(form, *self.guess), monitor))

    def _follow_secants(self, laplacian: Laplacian) -> None:
        """Their prices err by the gap's square root, so Newton's steps polish what they find."""
        form, monitor, self.method = self.form, self.monitor, "secants"
        spare = tuning.EXTRA_ROUNDS
        for outcome in secants.refine(form, self.guess, monitor):
            if not self._take(outcome):
                continue
            if self.best.status != Status.OPTIMAL or outcome.x is None or outcome.price is None:
                return
            point = outcome.x, outcome.price
            self._finish(settle(form, laplacian, *point, held_at(form, *point), monitor))
            if self.is_exact or not (spare := spare - 1):
                return

    def _finish(self, steps: Iterator[Start | None]) -> None:
        with contextlib.suppress(FloatingPointError):
            for point in filter(None, steps):
                if self._take(Outcome(Status.OPTIMAL, *point)) and self.is_exact:
                    return

    def _take(self, outcome: Outcome) -> bool:
        """Keep what the certificate bears out, and say whether the problem is solved."""
        form, own = self.certificate.form, self.certificate.problem.edges
        status, x, price, ray = outcome.merged(self.origin)
        price = np.where(self.certificate.has_row, 0.0 if price is None else price, 0.0)
        if status == Status.INFEASIBLE and (proof := farkas_proof(form, price)):
            self.best = Solution(status, proof=proof)
        elif x is not None and np.isfinite(price).all():
            # Adding 0 turns -0.0 into 0.0.
            x = x[:own].clip(form.lower[:own], form.upper[:own]) + 0.0
            self._take_flow(x, price + 0.0, None if ray is None else ray[:own])
        return self.is_solved

    def _take_flow(self, x: np.ndarray, price: np.ndarray, ray: np.ndarray | None) -> None:
        if (found := self.certificate.gap(x, price)) is None:
            return
        if ray is not None and (proof := ray_proof(self.certificate, ray)):
            self.best = Solution(Status.UNBOUNDED, x=x, proof=proof)
            return
        gap, hidden = found
        closed, size = gap.closes(self.options), gap.size + hidden
        if (closed, -size) >= (self.is_solved, -self.least_gap) and np.isfinite(gap.objective):
            status = Status.OPTIMAL if closed else Status.ITERATION_LIMIT
            self.best, self.least_gap = Solution(status, *gap.claims(), x, price[:-1]), size
            # Presolve may have added large terms to the reduced costs, which cancel in the model.
            is_priced = gap._replace(bound=gap.bound - hidden).closes(
                self.options, tuning.EXACT_PRICES
            )
            self.is_exact = is_priced and gap.closes(self.options, tuning.EXACT)
            self.monitor.report(*gap.claims())

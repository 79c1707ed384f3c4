"""A relaxation from start to end: our first-order method, and then the simplex method if need be.

The first-order method goes alone for about as much work as the simplex method would take, or until
it stalls. Then they take turns, and the first to close the gap ends both. Only the first worker
runs HiGHS, which needs all the goods, so shards that stay apart are never finished.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.packing import gaps, tuning
from mpi_backend.packing.finish.simplex import Sifting
from mpi_backend.packing.finish.turns import from_first
from mpi_backend.packing.matrix import dot
from mpi_backend.packing.relaxation import InitialPoint, Relaxation
from mpi_backend.packing.scaled import ScaledRelaxation, UnitRelaxation
from mpi_backend.packing.standard import StandardForm, price_bound
from mpi_backend.packing.winners.incumbent import Incumbent, accept_greedily
from mpi_backend.problem import MAX_INDEX
from mpi_backend.solution import Solution, Status
from mpi_backend.team import SOLO, Team


class Relaxed:
    """The best certificate: `x` with its `objective` and `prices` with their `bound`, or a ray.

    `point` is what a search should follow. All methods are collective.
    """

    def __init__(
        self, form: StandardForm, options: Options, team: Team, monitor: Monitor, offset: float = 0
    ) -> None:
        """The relative gap is that of the objective plus `offset`."""
        self._form = (
            form._replace(integer=np.zeros_like(form.integer)) if form.integer.any() else form
        )
        self._options, self._team, self._monitor, self._offset = options, team, monitor, offset
        self._shards = team if options.sharded else SOLO
        # Implied bounds can make a form unit on some shards only.
        self.is_unit = not self._shards.any(not form.is_unit)
        self.has_equalities = self._shards.any(((form.need == form.stock) & (form.need > 0)).any())
        self.edges = self._shards.sum(int(form.quantities.nnz))
        # With two goods a bid or fewer, a basis is nearly a forest and pivots are cheap.
        self.is_graph = self.edges <= 2 * len(form.price)
        # A shard can have fewer edges than there are bids, and iterates before it uses this point.
        x = np.broadcast_to(0.0, len(form.price)) if options.sharded else np.zeros(len(form.price))
        self.point = InitialPoint(x, np.zeros(len(form.need)))
        self.x: np.ndarray | None = None
        self.farkas: np.ndarray | None = None
        self.objective: float | None = None
        self.prices, self.bound = self.point.prices, math.inf
        self.edges_visited = self.pivots = 0
        self.work, self.by_highs = 0.0, False
        self._may_finish = options.finish == "highs" and not options.sharded
        self._sifting: Sifting | None = None
        self._own: ScaledRelaxation | None = None
        self._condensing_gap = tuning.CONDENSING_GAP

    def solve(
        self,
        start: InitialPoint | None,
        *,
        brief: bool = False,
        budget: float = math.inf,
        report: Callable[[float | None, float], None] = lambda *_: None,
    ) -> Status | None:
        """None if the `budget` of edges runs out. If `brief`, kernels run only if HiGHS fails."""
        self._report = report
        try:
            status = self._solve_briefly(start) if brief and self._may_finish else None
            return status or self._iterate(start, budget)
        finally:
            self._own = None
            if self._sifting:
                self._sifting.turns.close()

    def state(self) -> Solution:
        """For a checkpoint: the iterate, which is what a warm start needs."""
        x, prices, penalty = self._own.iterate() if self._own else self.point
        return Solution(Status.INTERRUPTED, x=x, prices=prices, stats={"penalty": penalty})

    def _solve_briefly(self, start: InitialPoint | None) -> Status | None:
        """Greedy shares, and prices at the best offer for a unit, settle what nobody contests."""
        form, rows = self._form, self._form.quantities
        size = np.ones(len(form.need)) @ rows
        offer, prices = form.price / np.where(size > 0, size, 1), np.zeros(len(form.need))
        scarce = np.repeat(self.is_unit | (rows @ form.upper > form.stock), np.diff(rows.indptr))
        np.maximum.at(prices, rows.tocoo().row[scarce], offer[rows.indices[scarce]])
        order = np.argsort(-offer, kind="stable")
        self.point = start or InitialPoint(accept_greedily(form, order), prices)
        self.prices, self.bound = prices, price_bound(form, prices).bound
        if (best := Incumbent(form)).offer(self.point.x):
            self.x, self.objective = best.x, best.value
        if self._is_closed(self.x, self.bound):
            return Status.OPTIMAL
        return self._monitor.agreed_stop() or self._give_turn(math.inf)

    def _iterate(self, start: InitialPoint | None, budget: float) -> Status | None:
        kind: Any = UnitRelaxation if self.is_unit else ScaledRelaxation
        options, monitor = self._options, self._monitor
        self._own = own = kind(
            self._form, options, self._team, monitor, sharded=options.sharded, offset=self._offset
        )
        if start is not None:
            own.start_from(start)
        inner, head_start, seconds, status = own.inner, self._head_start(), 0.0, None
        while not status and inner.edges_visited < budget:
            began = monitor.elapsed
            status = own.run(budget=1)
            seconds += monitor.elapsed - began
            self.work += inner.edges_visited - self.edges_visited + tuning.EPOCH_WORK
            self.edges_visited, self.objective = inner.edges_visited, inner.objective
            self.bound = inner.bound
            self._report(self.objective, self.bound)
            if not status and self._is_worth_condensing(inner):
                status = self._condense(own.iterate())
                if self.by_highs:
                    return status
            gave_up = status is Status.ITERATION_LIMIT and not monitor.agreed_stop()
            is_due = self.work >= head_start or inner.stalls >= tuning.STALLS_TO_FINISH
            if self._may_finish and (gave_up or (is_due and not status)):
                self.point = self.point if self._sifting else own.iterate()
                share = tuning.SIMPLEX_SHARE[self.has_equalities] * tuning.WORK_PER_SECOND
                # Within a budget the result must repeat, so no clock may divide the work.
                turn = math.inf if gave_up or budget < math.inf else share * seconds
                status = self._give_turn(turn + tuning.SIMPLEX_FIRST_TURN) or status
                if self.by_highs:
                    self.point = self.point._replace(penalty=inner.penalty)
                    return status
        inner.drop_working_set()
        self.point, self.x, self.farkas = own.iterate(), own.best_x(), own.farkas()
        self.prices = own.best_prices()
        self.objective, self.bound = inner.objective, inner.bound
        return status

    def _is_worth_condensing(self, inner: Relaxation) -> bool:
        """Whether a dense basis is nearly known, and factoring it adds little to the work."""
        if not (inner.is_dense and self.is_unit and self._may_finish and self._sifting is None):
            return False
        size = self._team.sum(int(np.count_nonzero(inner.point.x)))
        near = inner.bound - (inner.objective or 0.0) <= self._condensing_gap * inner.bound
        return near and size**3 <= tuning.FACTORING_RATIO * self.work

    def _condense(self, point: InitialPoint) -> Status | None:
        """If it fails, it is tried again at a smaller gap."""
        from mpi_backend.packing.finish.condensed import Condensed

        self._sifting = self._new_sifting(Condensed, point)
        if status := self._give_turn(math.inf):
            self.point, self._may_finish = self.point._replace(penalty=point.penalty), False
            return status
        self._sifting, self._may_finish = None, True
        self._condensing_gap *= tuning.CONDENSING_DECAY
        return None

    def _new_sifting(self, kind: type[Sifting], point: InitialPoint) -> Sifting:
        limit, self._pivots_before = self._options.iteration_limit, self.pivots
        most = MAX_INDEX if limit is None else min(limit - self._monitor.iterations, MAX_INDEX)
        return kind(self._form, point.x, point.prices, int(most))

    def _head_start(self) -> float:
        """About the simplex method's work: its pivots, and each one's edges, grow with goods."""
        goods, bids = self._form.quantities.shape
        work = tuning.SIMPLEX_WORK[self.has_equalities] * goods**2 * self.edges / max(bids, 1)
        work = min(work, tuning.MOST_PASSES_ALONE[self.is_graph] * self.edges)
        return max(work, tuning.LEAST_WORK_ALONE[self.has_equalities])

    def _give_turn(self, work: float) -> Status | None:
        """Let the simplex method go on, and take its answer if that passes our checks."""
        team, monitor = self._team, self._monitor
        sifting = self._sifting = self._sifting or self._new_sifting(Sifting, self.point)
        if team.rank == 0:
            sifting.turns.give(work)
        while team.any(not sifting.turns.wait()):
            self._report(self.objective, self.bound)
            if stop := monitor.agreed_stop():
                return stop
        pivots = self._pivots_before + team.max(sifting.pivots)
        self.pivots, monitor.iterations = pivots, monitor.iterations + pivots - self.pivots
        if not team.any(sifting.turns.done):
            return None
        self._may_finish = False
        if (ray := from_first(sifting.farkas, team)) is not None:
            self.farkas, self.by_highs = ray, True
            return Status.INFEASIBLE
        x, prices = from_first(sifting.x, team), from_first(sifting.prices, team)
        if x is None or prices is None:
            return monitor.agreed_stop()
        if not self._is_closed(x, bound := team.max(price_bound(self._form, prices).bound)):
            return None
        self.x, self.objective = x, team.max(dot(self._form.price, x))
        self.prices, self.bound = prices, bound
        self.point, self.by_highs = InitialPoint(x, prices), True
        return Status.OPTIMAL

    def _is_closed(self, x: np.ndarray | None, bound: float) -> bool:
        if x is None:
            return False
        price = self._form.price
        objective, magnitude = dot(price, x), dot(np.abs(price), x)
        allowed = gaps.allowed_gap(self._options, objective + self._offset, magnitude)
        return not self._team.any(abs(bound - objective) > max(allowed, self._form.negligible))

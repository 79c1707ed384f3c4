"""Winner determination: our searches first, and then in turns with HiGHS's branch and cut.

1. Relax the problem roughly (finish/relaxed.py), and round the shares to a first incumbent.
2. Search on our own (unit.py for set packing, else mixed.py), for about as much work as HiGHS would
   need to get started.
3. Fix bids by their reduced costs, and let HiGHS work on the core (finish/branch_and_cut.py). They
   take turns with our searches (schedule.py), and all share incumbents.

A *brief* search is for a small problem that would have to wait for compiled code. It rounds without
kernels, and then leaves the core to HiGHS.

Invariant: no allocation earns more than `bound`. It and `best` are the same on every worker. Only
the first worker runs HiGHS, and rests from its own searches meanwhile.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mpi_backend.monitor import Monitor, Stopped
from mpi_backend.options import Options
from mpi_backend.packing import gaps, tuning
from mpi_backend.packing.finish import brevity
from mpi_backend.packing.finish.branch_and_cut import BranchAndCut
from mpi_backend.packing.finish.relaxed import Relaxed
from mpi_backend.packing.finish.turns import from_first
from mpi_backend.packing.relaxation import InitialPoint
from mpi_backend.packing.standard import StandardForm, WayBack, price_bound
from mpi_backend.packing.winners import incumbent
from mpi_backend.packing.winners.mixed import MixedSearch
from mpi_backend.packing.winners.rounding import by_merit
from mpi_backend.packing.winners.schedule import Schedule
from mpi_backend.packing.winners.unit import UnitSearch
from mpi_backend.solution import Solution, Status, relative_gap
from mpi_backend.team import SOLO, Team


class WinnerSearch:
    """All methods are collective. On shards, `form`, `start` and `root` have their own goods."""

    def __init__(
        self,
        form: StandardForm,
        way_back: WayBack,
        start: InitialPoint | None,
        options: Options,
        team: Team,
        monitor: Monitor,
        *,
        local_search: bool = True,
    ) -> None:
        self._form, self._way_back, self._options = form, way_back, options
        self._team, self._monitor, self._local_search = team, monitor, local_search
        self._shards, self._gcd = team if options.sharded else SOLO, form.gcd
        self.best, self.found_by_highs = incumbent.Incumbent(form, self._shards), False
        self._own: UnitSearch | MixedSearch | None = None
        self._highs: BranchAndCut | None = None
        self._highs_ended, self._highs_complete = options.finish == "none", False
        self._highs_bound, self._highs_work = math.inf, 0.0
        self.highs_nodes = self.core_bids = 0
        self._schedule = Schedule(options.time_limit)

        rough = dataclasses.replace(options, rel_gap=tuning.ROOT_GAP, abs_gap=0.0)
        self.root = root = Relaxed(form, rough, team, monitor)
        brief = brevity.is_brief(form, options, team)
        budget = max(tuning.ROOT_WORK, tuning.ROOT_FEWEST_PASSES * root.edges)
        root.solve(start, brief=brief, budget=min(budget, tuning.ROOT_MOST_PASSES * root.edges))
        self.priced = price_bound(form, root.prices, self._shards)
        bound = team.max(gaps.integer_bound(self.priced.bound, self.priced.magnitude, self._gcd))
        # Where no bid pays, this one holds without any allowance for rounding.
        bound = min(float(bound), math.inf if (form.price > 0).any() else 0.0)
        self._root_bound = bound if root.farkas is None else -math.inf
        self._goods = self._shards.sum(len(form.need))
        if root.farkas is None:
            self.best.offer(None if start is None else start.x)
            if brief:
                order = by_merit(root.point.x, self.priced.reduced_cost)
                self.best.offer(incumbent.accept_greedily(form, order))
            else:
                self._begin_own(start)
            self.best.offer(root.point.x)
            self.best.offer(root.x)

    @property
    def bound(self) -> float:
        return max(min(self._own_bound, self._highs_bound), self.best.value)

    @property
    def bound_by_highs(self) -> bool:
        at_root = self.root.by_highs and self._root_bound <= self._own_bound
        return at_root or self._highs_bound < self._own_bound

    @property
    def nodes(self) -> int:
        return self._own.nodes if self._own else 0

    @property
    def work(self) -> int:
        return int(self._own_work + self._highs_work)

    @property
    def _own_bound(self) -> float:
        return min(self._root_bound, self._own.bound if self._own else math.inf)

    @property
    def _own_work(self) -> float:
        return self._own.work if self._own else 0.0

    def state(self) -> Solution:
        """For a checkpoint. The tree is not saved, so a resumed proof starts again."""
        best, state = self.best, self.root.state()
        objective = None if best.x is None else best.value
        return dataclasses.replace(state, objective=objective, x=best.x)

    def run(self) -> Status:
        """Search until the answer is proven or the workers agree to stop."""
        try:
            while self.bound > -math.inf:
                self._report()
                gap = self._allowed_gap()
                if self.bound - self.best.value <= gap or (self._own and self._own.has_proved):
                    return Status.OPTIMAL
                if self._is_exhausted():
                    return Status.ITERATION_LIMIT
                self._monitor.check()
                self._advance(gap)
        except Stopped as stop:
            return stop.status
        finally:
            self._close()
        return Status.INFEASIBLE

    def prove(self, bound: float, budget: float) -> bool:
        """Whether `budget` is enough work to show that nothing earns more than `bound`.

        Gives up once better winners and the allowed gap together are past the bound.
        """
        try:
            while self.best.value + self._options.abs_gap <= bound < self.bound:
                if self.work >= budget or self._is_exhausted():
                    break
                self._advance(self._allowed_gap(), target=bound)
        finally:
            self._close()
        return self.bound <= bound

    def _is_exhausted(self) -> bool:
        return self._highs_ended and self._own is not None and self._own.finished

    def _close(self) -> None:
        if self._highs:
            self._highs.turns.close()
            if self._own is None:
                brevity.charge(self._highs.turns.seconds)

    def _report(self) -> None:
        value, restored = self.best.value, self._way_back.objective
        self._monitor.report(restored(value) if value > -math.inf else None, restored(self.bound))

    def _allowed_gap(self) -> float:
        """A gap that will still be allowed, wherever between value and bound the search ends."""
        if self.best.x is None:
            return 0.0
        shift = self._way_back.sign * self._way_back.offset
        nearest = max(self.best.value + shift, -self.bound - shift, 0.0)
        if self._gcd:
            return gaps.allowed_gap(self._options, nearest, 0.0)
        magnitude = self.best.magnitude
        allowed = gaps.allowed_gap(self._options, nearest, magnitude)
        if not self._form.integer.all():
            allowed = max(allowed, self._form.negligible)
        if self._highs_complete and self._highs_bound < self._own_bound:
            allowed = max(allowed, gaps.left_by_highs(self._form.price, magnitude))
        return allowed

    # Turns

    def _advance(self, gap: float, target: float = -math.inf) -> None:
        """A round of our searches, a turn of HiGHS, or on several workers both at once."""
        spent = self._highs.turns.seconds if self._highs else 0.0
        if self._own is None and (self._highs_ended or brevity.repays_loading(self._form, spent)):
            self._begin_own(None)
        turn, nodes = self._highs_turn(), self.nodes + self.highs_nodes
        if turn:
            self._start_highs(turn, max(target, self.best.value + gap))
        if self._own and not self._own.finished and not (turn and self._team.size == 1):
            value, bound = self.best.value, self._own_bound
            self._own.advance(gap, resting=bool(turn) and self._team.rank == 0)
            self.found_by_highs &= self.best.value == value
            left = (self._own_bound - value) / (bound - value) if value > -math.inf else 1.0
            self._schedule.record(self._own_work, self._highs_work, self.best.value > value, left)
        if turn:
            self._collect_highs()
        self._monitor.iterations += max(1, self.nodes + self.highs_nodes - nodes)

    def _begin_own(self, start: InitialPoint | None) -> None:
        kind = UnitSearch if self.root.is_unit else MixedSearch
        shared = self._options, self._team, self._monitor
        self._own = kind(self._form, self.root, self.best, *shared, local_search=self._local_search)
        self._own.round(start)
        self._own.needs_tree = self._highs_ended

    def _highs_turn(self) -> float:
        """The work that HiGHS may have done by the end of its turn; 0 if the turn is ours."""
        if self._highs_ended:
            return 0.0
        least = self._highs_work + tuning.HIGHS_TURN
        running = self._team.any(self._highs is not None and self._highs.turns.running)
        if running or self._own is None or self._own.finished:
            return least
        if self.best.x is not None and self._schedule.is_hopeless(self.root, self._goods):
            return 0.0
        value = self.best.value
        far = self.bound - value > max(tuning.FAR_GAP * abs(value), tuning.FAR_STEPS * self._gcd)
        far_gap = relative_gap(value, self.bound) if far and not self.root.has_equalities else 0.0
        owed = self._schedule.owed(self.root, self._goods, far_gap, self._highs_work)
        return max(owed, least) if owed >= self._highs_work else 0.0

    def _start_highs(self, work: float, target: float) -> None:
        form, best = self._form, self.best
        if self._highs is None:
            upper = incumbent.fixed_by_reduced_cost(form, self.priced, self._gcd, best.value)[1]
            free = (upper > 0) | (False if best.x is None else best.x > 0)
            self._bids = self._team.broadcast(np.flatnonzero(free))
            core = incumbent.restricted(form, self._bids, self._shards)
            prices = self._shards.concatenate(self.root.prices)
            self._highs = BranchAndCut(core, prices, self._options, self._monitor)
        if self._team.rank == 0 and not self._highs.turns.running:
            self._highs.best.offer(None if best.x is None else best.x[self._bids])
            self._highs.target = target
            self._highs.turns.give(work)

    def _collect_highs(self) -> None:
        highs, team = self._highs, self._team
        assert highs is not None
        # Without a time limit the others wait for the turn to end, so that a solve repeats.
        while team.any(not highs.turns.wait()) and self._options.time_limit == math.inf:
            self._report()
            if self._monitor.agreed_stop():
                break
        state = highs.turns.done, highs.complete, highs.bound, highs.turns.work
        report = team.broadcast(np.array([*state, highs.nodes, highs.core_bids], float)).tolist()
        self._highs_ended, self._highs_complete = map(bool, report[:2])
        bound, self._highs_work = report[2:4]
        self.highs_nodes, self.core_bids = map(int, report[4:])
        if team.any(highs.best.value > self.best.value):
            x = np.zeros(len(self._form.price))
            x[self._bids] = from_first(highs.best.x, team)
            self.found_by_highs |= self.best.offer(x)
        self._highs_bound = bound if bound >= self.best.value else math.inf
        if self._own:
            self._own.needs_tree = self._highs_ended

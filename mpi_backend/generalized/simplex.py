"""The two phases of the primal network simplex with gains, and the proofs that they end in.

Phase 1 minimises the flow on the artificial arcs, and phase 2 fixes them at 0.
"""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.generalized import tuning
from mpi_backend.generalized.basis import Basis, pass_on_excess, update_potentials
from mpi_backend.generalized.crash import crash_forest
from mpi_backend.generalized.form import Form, Outcome, Start
from mpi_backend.generalized.incidence import Incidence
from mpi_backend.generalized.pivots import NO_ARC, PIVOTS, PRICED, WORK, Column, pivot
from mpi_backend.generalized.relaxation import penalty_of
from mpi_backend.monitor import Monitor, Stopped
from mpi_backend.solution import Status
from mpi_backend.structures.spanning_tree import spanning_tree
from mpi_backend.verification.checks import TOLERANCE

Costs = np.ndarray | float


class OverBudget(Exception):
    """The simplex was given less work than it needs."""


class Simplex:
    """Rounds of pivots, each from flows that are worked out afresh, until one needs no pivot."""

    def __init__(self, form: Form, lists: Incidence, start: Start, monitor: Monitor) -> None:
        self.form, self.lists, self.monitor = form, lists, monitor
        self.arcs, nodes, (x, price) = len(form.tail), len(form.supply), start
        # The cost of an artificial arc that is fixed at 0, and so the potential of such a root.
        self.hint = np.append(price[:-1], 0.0)
        origin = np.full((self.arcs + nodes, 2), form.ground, np.int32)
        origin[:, 0], origin[: self.arcs, 1] = np.append(form.tail, np.arange(nodes)), form.head
        bound = np.zeros(origin.shape)
        bound[: self.arcs, 0], bound[: self.arcs, 1] = form.upper, form.lower
        self.basis = Basis(
            origin=origin.ravel(),
            reverse=np.arange(origin.size, dtype=np.int32) ^ 1,
            bound=bound.ravel(),
            residual=np.empty(origin.size),
            gain=np.append(form.gain, np.ones(nodes)),
            cost=np.append(form.cost, self.hint),
            flow=np.append(x, np.zeros(nodes)),
            potential=np.zeros(nodes),
            magnitude=np.zeros(nodes),
        )
        self.x, self.column = self.basis.flow[: self.arcs], Column.empty(nodes)
        self.movable = np.flatnonzero(form.lower < form.upper).astype(np.int32)
        self.pivots = 0

    def solve(self, budget: float) -> Outcome:
        """The status is `ITERATION_LIMIT` if floating point cannot settle it."""
        self._crash(budget)
        for _ in range(tuning.MAX_ROUNDS):
            self._close_artificials()
            excess, before = self._balance(), self.pivots
            if not np.isfinite(excess).all():
                break
            if excess[self.tree.arc_in < 2 * self.arcs].any():
                self._crash(np.inf)
                continue
            self._open_artificials(excess)
            is_feasible, price = not excess.any(), self.basis.potential
            cost = self.form.cost if is_feasible else 0.0
            artificial_cost = self.hint if is_feasible else np.sign(excess)
            x, ray = self.x.copy(), self._optimise(cost, artificial_cost, self.movable)
            if is_feasible and ray is not None:
                return Outcome(Status.UNBOUNDED, x, ray=self._refined(ray))
            if self.pivots > before:
                continue
            if ray is not None or not np.isfinite(price).all():
                break
            if is_feasible:
                return self._optimum()
            if not self._is_rounding(excess):
                return Outcome(Status.INFEASIBLE, price=price)
        return Outcome(Status.ITERATION_LIMIT, self.x)

    def _crash(self, budget: float) -> None:
        """Build a basis round the flow, and try for both feasibility and the optimum at once.

        The penalty on the artificial arcs only saves time: phase 1 follows if any keeps its flow.
        """
        basis, form = self.basis, self.form
        self._close_artificials()
        self._open_artificials(np.zeros(len(self.hint)))
        basis.cost[: self.arcs] = form.cost
        throughput = form.balance(self.x)[1]
        arc_in, order = crash_forest(basis, self.lists, self.hint, throughput, self.monitor)
        self.tree = spanning_tree(basis.origin[arc_in ^ 1], arc_in, order)
        excess = self._balance()
        if len(blocked := np.flatnonzero(excess)):
            arc_in[blocked] = 2 * (self.arcs + blocked)
            self.tree = spanning_tree(basis.origin[arc_in ^ 1], arc_in, order)
        self._open_artificials(excess)
        penalty = np.where(excess, np.sign(excess) * penalty_of(form.cost), self.hint)
        # The crash basis has no cycles. Arcs between their bounds close them, so they go first.
        interior = np.flatnonzero((form.lower < self.x) & (self.x < form.upper))
        self._optimise(
            form.cost, penalty, interior.astype(np.int32), tuning.INTERIOR_SHARE * budget
        )
        self._optimise(form.cost, penalty, self.movable, budget)

    def _close_artificials(self) -> None:
        self.basis.flow[self.arcs :] = self.basis.bound[2 * self.arcs :] = 0
        self.x[np.abs(self.x) < tuning.NEGLIGIBLE_FLOW] = 0
        self.x.clip(self.form.lower, self.form.upper, out=self.x)

    def _open_artificials(self, excess: np.ndarray) -> None:
        flow, bound, residual = self.basis.flow, self.basis.bound, self.basis.residual
        flow[self.arcs :] = excess
        bound[2 * self.arcs :: 2][excess > 0] = np.inf
        bound[2 * self.arcs + 1 :: 2][excess < 0] = -np.inf
        residual[::2], residual[1::2] = bound[::2] - flow, flow - bound[1::2]

    def _balance(self) -> np.ndarray:
        """Recompute the basic flows, and return the excess that they cannot carry off.

        If the gains magnify rounding residuals to a real excess, those stay where they were.
        """
        before = self.x.copy()
        for ignored in tuning.BALANCE_ROUNDING, tuning.FLOW_TOLERANCE:
            self.x[:] = before
            # The second pass takes up the rounding of the first.
            for _ in range(2):
                pass_on_excess(self.basis, self.tree, *self.form.balance(self.x), ignored)
            if not (excess := self._excess()).any():
                break
        return excess

    def _excess(self) -> np.ndarray:
        excess, throughput = self.form.balance(self.x)
        tolerance = tuning.FLOW_TOLERANCE * throughput + tuning.NEGLIGIBLE_FLOW
        return np.where(np.abs(excess) <= tolerance, 0.0, excess)

    def _optimise(
        self, cost: Costs, artificial_cost: Costs, candidates: np.ndarray, budget: float = np.inf
    ) -> np.ndarray | None:
        """Pivot until no candidate can enter, or return a ray."""
        basis, tree = self.basis, self.tree
        basis.cost[: self.arcs], basis.cost[self.arcs :] = cost, artificial_cost
        update_potentials(basis, tree, tree.parent[-1])
        state, entering = np.zeros(4, np.int64), NO_ARC
        block = least = math.isqrt(len(candidates)) + tuning.MIN_BLOCK
        while state[PRICED] < len(candidates) and entering == NO_ARC:
            self.monitor.check()
            if state[WORK] >= budget:
                raise OverBudget
            until = int(min(budget + 1, state[WORK] + tuning.WORK_PER_CALL))
            entering = pivot(basis, tree, self.column, candidates, block, state, until)
            self.monitor.iterations += 1
            # Where pivots move large trees, it pays to choose them from more arcs.
            block = max(least, int(tuning.PRICING_SHARE * state[WORK] / (state[PIVOTS] + 1)))
            if state[PIVOTS] > tuning.MAX_PIVOTS_PER_ARC * len(basis.flow):
                raise Stopped(Status.ITERATION_LIMIT)
        self.pivots += int(state[PIVOTS])
        return None if entering == NO_ARC else self.column.ray(basis, tree, entering)

    def _refined(self, ray: np.ndarray) -> np.ndarray:
        """Round a cycle of gain near 1, the ray is a small difference of large amounts."""
        cone = np.where(np.isinf(self.basis.bound), self.basis.bound, 0.0)
        basis = self.basis._replace(flow=ray, bound=cone)
        excess, throughput = self.form.balance(ray, np.zeros(len(self.hint)))
        pass_on_excess(basis, self.tree, excess, throughput, tuning.FLOW_TOLERANCE)
        return ray[: self.arcs]

    def _is_rounding(self, excess: np.ndarray) -> bool:
        """After phase 1: whether the excess goes if each node may be off by its rounding.

        If not, the potentials are Farkas's multipliers.
        """
        slack = tuning.SUPPLY_ROUNDING * self.form.balance(self.x)[1]
        if np.abs(excess).sum() > np.abs(self.basis.potential) @ slack:
            return False
        self._optimise_with_slack(0.0, np.sign(excess), np.where(excess, 0.0, slack))
        left = np.abs(self.basis.flow[self.arcs :])
        return not (left > slack + tuning.SUM_ROUNDING * np.abs(excess))[excess != 0].any()

    def _optimum(self) -> Outcome:
        """A degenerate basis can have potentials so large that their rounding hides the bound.

        A free slack at each node then leads to the smallest of the optimal potentials.
        """
        form, x, price = self.form, self.x.copy(), self.basis.potential.copy()
        excess, throughput = np.abs(form.balance(x))
        used = np.abs(form.cost) @ np.abs(x)
        if self.basis.magnitude @ throughput > tuning.MAX_CONDITION * used:
            ray = self._optimise_with_slack(form.cost, 0.0, tuning.BALANCE_ROUNDING * throughput)
            smaller = self.basis.potential
            gap = np.abs(smaller) @ excess + (form.cost - form.tension(smaller)) @ (x - self.x)
            if ray is None and gap <= max(np.abs(price) @ excess, TOLERANCE * used):
                price = smaller
        return Outcome(Status.OPTIMAL, x, price)

    def _optimise_with_slack(
        self, cost: Costs, artificial_cost: Costs, slack: np.ndarray
    ) -> np.ndarray | None:
        """Let each node's artificial arc carry so much more, either way."""
        self.basis.bound[2 * self.arcs :] += np.outer(slack, [1, -1]).ravel()
        self.basis.residual[2 * self.arcs :] += slack.repeat(2)
        candidates = np.append(self.movable, self.arcs + np.flatnonzero(slack))
        return self._optimise(cost, artificial_cost, candidates.astype(np.int32))

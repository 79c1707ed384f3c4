"""Linear costs: epsilon-relaxation comes near the optimum, and the network simplex reaches it."""

from __future__ import annotations

import math

import numpy as np

from mpi_backend.generalized import linear_tuning as tuning
from mpi_backend.generalized.basis import Basis, pass_on_excess, update_potentials
from mpi_backend.generalized.crash import crash_forest
from mpi_backend.generalized.form import Form, Outcome
from mpi_backend.generalized.incidence import Incidence, balance, incidence
from mpi_backend.generalized.relaxation import relax
from mpi_backend.generalized.simplex import NO_ARC, PIVOTS, PRICED, Column, pivot
from mpi_backend.monitor import Monitor
from mpi_backend.solution import Status
from mpi_backend.structures.spanning_tree import spanning_tree

_UNSTABLE = (
    "the gains multiply up along paths to more than floating point can resolve: "
    "measure the nodes' flows in units that bring the gains nearer to 1"
)


def solve_linear(
    form: Form, monitor: Monitor, start: tuple[np.ndarray, np.ndarray] | None = None
) -> Outcome:
    """Solve the form without its quadratic terms and curves, from any flows and potentials."""
    arcs, lists = len(form.tail), incidence(form)
    if start is None and arcs >= tuning.MIN_ARCS_TO_RELAX:
        linear = form.having(quadratic=np.zeros(arcs), curve=np.full(arcs, -1, np.int32))
        start = relax(linear, monitor, tuning.LINEAR_ACCURACY, lists)
    x, price = start or (np.zeros(arcs), np.zeros(len(form.supply)))
    with np.errstate(over="ignore", invalid="ignore"):
        return _Simplex(form, lists, x, price, monitor).solve()


class _Simplex:
    """Rounds of pivots, each from flows that are worked out afresh, until one needs no pivot."""

    def __init__(
        self, form: Form, lists: Incidence, x: np.ndarray, price: np.ndarray, monitor: Monitor
    ) -> None:
        self.form, self.lists, self.monitor = form, lists, monitor
        self.arcs, nodes = len(form.tail), len(form.supply)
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

    def solve(self) -> Outcome:
        self._crash()
        for _ in range(tuning.MAX_ROUNDS):
            self._close_artificials()
            excess, before = self._balance(), self.pivots
            if excess[self.tree.arc_in < 2 * self.arcs].any():
                self._crash()
                continue
            self._open_artificials(excess)
            is_feasible, price = not excess.any(), self.basis.potential
            costs = (self.form.cost, self.hint) if is_feasible else (0.0, np.sign(excess))
            ray = self._optimise(*costs, self.movable)
            if self.pivots > before:
                continue
            if is_feasible and ray is not None:
                return Outcome(Status.UNBOUNDED, self.x, ray=ray)
            if ray is not None or not np.isfinite(price).all():
                break
            if is_feasible:
                return Outcome(Status.OPTIMAL, self.x, price)
            if not self._spread_rounding(excess):
                return Outcome(Status.INFEASIBLE, price=price)
        raise ValueError(_UNSTABLE)

    def _crash(self) -> None:
        """Build a basis round the flow, and try for both feasibility and the optimum at once.

        The penalty on the artificial arcs only saves time: phase 1 follows if any keeps its flow.
        """
        basis, form = self.basis, self.form
        self._close_artificials()
        self._open_artificials(np.zeros(len(self.hint)))
        basis.cost[: self.arcs] = form.cost
        throughput = balance(form, self.x)[1]
        arc_in, order = crash_forest(basis, self.lists, self.hint, throughput, self.monitor)
        self.tree = spanning_tree(basis.origin[arc_in ^ 1], arc_in, order)
        excess = self._balance()
        if len(blocked := np.flatnonzero(excess)):
            arc_in[blocked] = 2 * (self.arcs + blocked)
            self.tree = spanning_tree(basis.origin[arc_in ^ 1], arc_in, order)
        self._open_artificials(excess)
        scale = max(np.abs(form.cost).max(initial=0), np.abs(self.hint).max()) or 1.0
        penalty = self.hint + tuning.PENALTY * scale * np.sign(excess)
        # The crash basis has no cycles. Arcs between their bounds close them, so they go first.
        interior = np.flatnonzero((form.lower < self.x) & (self.x < form.upper))
        self._optimise(form.cost, penalty, interior.astype(np.int32))
        self._optimise(form.cost, penalty, self.movable)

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
        """The excess that the basic arcs cannot carry off. The second pass refines the first."""
        for _ in range(2):
            pass_on_excess(self.basis, self.tree, *balance(self.form, self.x))
        excess, throughput = balance(self.form, self.x)
        tolerance = tuning.FLOW_TOLERANCE * throughput + tuning.NEGLIGIBLE_FLOW
        return np.where(np.abs(excess) <= tolerance, 0.0, excess)

    def _optimise(
        self, cost: np.ndarray | float, artificial_cost: np.ndarray, candidates: np.ndarray
    ) -> np.ndarray | None:
        """Pivot until no candidate can enter, or return a ray."""
        basis, tree = self.basis, self.tree
        basis.cost[: self.arcs], basis.cost[self.arcs :] = cost, artificial_cost
        update_potentials(basis, tree, np.uint32(self.form.ground))
        state, entering = np.zeros(3, np.int64), NO_ARC
        block = math.isqrt(len(candidates)) + tuning.MIN_BLOCK
        while state[PRICED] < len(candidates) and entering == NO_ARC:
            self.monitor.check()
            entering = pivot(basis, tree, self.column, candidates, block, state)
            self.monitor.iterations += 1
            if state[PIVOTS] > tuning.MAX_PIVOTS_PER_ARC * len(basis.flow):
                raise ValueError(_UNSTABLE)
        self.pivots += int(state[PIVOTS])
        return None if entering == NO_ARC else self.column.ray(basis, tree, entering)[: self.arcs]

    def _spread_rounding(self, excess: np.ndarray) -> bool:
        """After phase 1: take off the supplies of a tree an excess that is only their rounding."""
        root = np.where(
            self.tree.parent == self.form.ground, np.arange(len(excess)), self.tree.parent
        )
        for _ in range(len(root).bit_length()):
            root = root[root]
        throughput, weight = balance(self.form, self.x)[1], self.basis.potential
        total = np.bincount(root, np.abs(weight) * throughput, len(root))
        share = np.divide(excess, total, out=np.zeros(len(root)), where=total > 0)
        share[np.abs(share) > tuning.FLOW_TOLERANCE] = 0
        self.form = self.form.having(supply=self.form.supply - share[root] * throughput)
        return bool(share.any())

"""Min-cost flow: minimise cost x flow within the arcs' bounds, with outflow - inflow = supply.

A max flow settles feasibility, cost scaling and the network simplex find the optimum in integers,
and the certificate decides whether finer costs are needed. Bounds far beyond the supplies would
cost precision, so they are left out, and the problem is solved again if one of them binds.

Ahuja, Magnanti and Orlin, "Network Flows", 1993, whose terms and signs this package uses.
"""

from __future__ import annotations

import contextlib
from typing import TypedDict

import numpy as np

from mpi_backend.flow import tuning
from mpi_backend.flow.feasibility import find_cut
from mpi_backend.flow.min_cost.bounds import FlowBounds
from mpi_backend.flow.min_cost.certificate import (
    certify,
    forced_at_nodes,
    integer_optimum,
    shortfalls,
    unbalanced,
)
from mpi_backend.flow.min_cost.precision import NO_ARCS, RealCostSolver, cost_sample
from mpi_backend.flow.min_cost.rebalance import rebalance
from mpi_backend.flow.min_cost.scaling import CostScaling, NegativeCycle
from mpi_backend.flow.network import MAX_FLOW, UNLIMITED, build_network, net_outflow
from mpi_backend.flow.problem import MinCostFlow
from mpi_backend.flow.push_relabel import route_excess
from mpi_backend.flow.rounding import drop_rounding_residuals
from mpi_backend.flow.units import choose_units, magnitude, relative_tolerance
from mpi_backend.jit import kernel
from mpi_backend.monitor import Monitor, Stopped
from mpi_backend.options import Options
from mpi_backend.solution import Proof, Solution, Status, TooWide
from mpi_backend.team import Team
from mpi_backend.verification.checks import Gap, checked_vector
from mpi_backend.verification.exact import to_exact, to_float, total_cost


class FlowStats(TypedDict):
    # The relabels of cost scaling.
    price_rises: int
    pivots: int
    # The share by which a fractional supply may be missed, which the check of a model allows for.
    feasibility_tolerance: float


def solve(problem: MinCostFlow, options: Options, team: Team, monitor: Monitor) -> Solution:
    return solve_flow(problem, monitor, options.warm_start)


def solve_flow(
    problem: MinCostFlow, monitor: Monitor, warm_start: Solution | None = None
) -> Solution:
    bounds, attempt = FlowBounds(problem), None
    first = cutoff = max(2 * bounds.forced, tuning.INTEGRAL_BOUND_CUTOFF if bounds.integral else 0)
    while True:
        try:
            attempt = _CutoffProblem(bounds, cutoff, monitor)
            if (solution := attempt.solve(warm_start)).status == Status.UNBOUNDED:
                # Feasibility needs no far bound, and so gets the finest unit of flow.
                solution.x = _CutoffProblem(bounds, first, monitor).feasible_flow()
            return solution
        except _Infeasible as infeasible:
            return Solution(Status.INFEASIBLE, proof=_cut_proof(bounds, infeasible.cut))
        except _BoundBinds as binding:
            # A bound that was counted already can bind again only through an overflow.
            if not binding.residual > cutoff:
                raise TooWide from None
            cutoff = 2 * binding.residual
        except Stopped as stop:
            return attempt.best_so_far(stop.status) if attempt else Solution(stop.status)


class _BoundBinds(Exception):
    def __init__(self, residual: float) -> None:
        self.residual = float(residual)


class _Infeasible(Exception):
    def __init__(self, cut: np.ndarray) -> None:
        self.cut = cut


class _CutoffProblem:
    """The problem in integer units of flow, without bounds beyond `cutoff` from the base flow."""

    def __init__(self, bounds: FlowBounds, cutoff: float, monitor: Monitor) -> None:
        problem = self.problem = bounds.problem
        self.bounds, self.monitor = bounds, monitor
        # With millions of arcs, each of these steps takes a fair part of a short time limit.
        monitor.check()
        self.near, upper, lower = bounds.within(cutoff)
        monitor.check()
        total = bounds.forced + magnitude(upper, lower)
        monitor.check()
        self.units = units = choose_units(
            problem.supply, upper, lower, *bounds.base_parts, total=total
        )
        monitor.check()
        self.base = units.to_units(bounds.base_parts[0]) + units.to_units(bounds.base_parts[1])
        self.excess = units.to_units(problem.supply) - self._outflow(self.base)
        monitor.check()
        self.capacity = self._residuals(upper, self.near[0], 1)
        backward = self._residuals(lower, self.near[1], -1)
        ends = problem.tail, problem.head
        self.network = build_network(problem.nodes, *ends, self.capacity, backward, monitor)
        self.scaling = CostScaling(self.network, self.excess, monitor, self._require_feasible)
        self._is_feasible = False

    def solve(self, warm_start: Solution | None) -> Solution:
        self.monitor.check()
        start = self._resume(warm_start) if warm_start else ()
        if not self.units.integral or self.excess.sum():
            self._require_feasible()
        solver = RealCostSolver(self.scaling, self.problem.cost, self._surcharged())
        self.monitor.keep_state(
            self.problem, lambda: Solution(Status.INTERRUPTED, prices=solver.potential)
        )
        least = self.problem.edges <= tuning.MAX_ARCS_FOR_LEAST_POTENTIALS
        try:
            potential = solver.solve(*start, least=least)
            if self._drop_rounding_residuals():
                potential = solver.solve()
            if (solution := self._solution(potential)).status == Status.OPTIMAL:
                return solution
            exact = solver.solve_exactly(solver.in_batches(to_exact, self.problem.cost))
        except NegativeCycle as cycle:
            self._require_feasible()
            return Solution(Status.UNBOUNDED, proof=self._cycle_proof(np.array(cycle.arcs)))
        for potential in (to_float(exact), exact):
            self.monitor.check()
            if (solution := self._solution(potential)).status == Status.OPTIMAL:
                return solution
        raise TooWide

    def feasible_flow(self) -> np.ndarray:
        find_cut(self.network, self.excess, self._tolerance(), self.monitor)
        route_excess(self.network, self.excess, self.monitor)
        return self._flow(self.network.residual, None)

    def best_so_far(self, status: Status) -> Solution:
        if self.scaling.feasible is not None:
            with contextlib.suppress(_BoundBinds, TooWide, Stopped):
                potential = np.zeros(self.problem.nodes)
                if self.problem.edges <= tuning.MAX_ARCS_FOR_LATE_BOUND:
                    return self._solution(potential, status)
                x = self._flow(self.scaling.feasible, None)
                objective = total_cost(self.problem.cost, x)
                return Solution(status, objective, None, x, potential, stats={**self._stats()})
        return Solution(status)

    def _require_feasible(self) -> None:
        """This also takes the rounding out of fractional supplies."""
        if not self._is_feasible:
            cut = find_cut(self.network, self.excess, self._tolerance(), self.monitor)
            if cut is not None:
                raise _Infeasible(cut)
            self._is_feasible = True

    def _residuals(self, bound: np.ndarray, near: np.ndarray, sign: int) -> np.ndarray:
        """The units from the base flow up or down to a bound, which as a rule is that itself."""
        as_given = self.units.integral and bound.dtype == np.int64 and not self.base.any()
        if as_given and near.all() and (sign > 0 or not bound.any()):
            return bound
        counts = self.units.to_units(bound)
        counts -= self.base
        counts *= sign
        counts[~near] = UNLIMITED
        return counts

    def _outflow(self, flow: np.ndarray) -> np.ndarray:
        return net_outflow(self.problem.nodes, self.problem.tail, self.problem.head, flow)

    def _tolerance(self) -> np.ndarray:
        if self.units.integral:
            return np.zeros(self.problem.nodes, np.int64)
        tolerance = self.units.tolerance(forced_at_nodes(self.bounds), self.problem._precision)
        # Each bound may have been rounded to a unit too.
        return tolerance if self.units.exact else tolerance + np.diff(self.network.start)

    def _surcharged(self) -> np.ndarray:
        """The residual arcs of fractional cost that may lie on a negative cycle without limits."""
        self.monitor.check()
        if (
            self.bounds.integral_costs
            or not (cyclic := self.bounds.unlimited_cycle_scale > 0).any()
        ):
            return NO_ARCS
        fractional = self.problem.cost != np.floor(self.problem.cost)
        return np.flatnonzero(self.network.spread(*(cyclic & fractional)))

    def _drop_rounding_residuals(self) -> bool:
        if self.units.integral:
            return False
        network, cost, tolerance = self.network, self.problem.cost, self._tolerance()
        flow = self.capacity - network.residual[network.forward]
        return drop_rounding_residuals(network, self.excess, tolerance, cost, flow, self.monitor)

    def _resume(self, earlier: Solution) -> tuple[np.ndarray, float] | tuple[()]:
        """Take over any earlier flow; returns the potentials and the epsilon to start from."""
        problem, network = self.problem, self.network
        x = None if earlier.x is None else checked_vector(earlier.x, "warm_start.x", problem.edges)
        if earlier.prices is None or not problem.edges:
            return ()
        potential = checked_vector(earlier.prices, "warm_start.prices", problem.nodes)
        if x is None:
            # A stopped solve's prices may be far from the optimum, so epsilon starts as usual.
            return 1.0 * potential, np.inf
        self.scaling.prepare_warm_start()
        most = self.bounds.forced + self.bounds.residual[self.near].sum()
        change = self.units.to_units(np.clip(x, -most, most)) - self.base
        self.monitor.check()
        arcs = np.flatnonzero(change)
        forward = network.forward[arcs]
        backward = network.reverse[forward]
        change = np.clip(change[arcs], -network.residual[backward], network.residual[forward])
        ends = problem.nodes, problem.tail[arcs], problem.head[arcs]
        # Flows that are far from balanced would leave more excess than int64 can move.
        if magnitude(self.excess - net_outflow(*ends, 1.0 * change)) >= MAX_FLOW:
            return ()
        network.residual[forward] -= change
        network.residual[backward] += change
        self.excess -= net_outflow(*ends, change)
        sample = tuning.WARM_EPSILON * np.abs(1.0 * cost_sample(problem.cost))
        return 1.0 * potential, float(np.median(sample))

    def _counts(self, residual: np.ndarray) -> np.ndarray:
        """The flow in our units."""
        x = self.capacity + self.base
        _subtract_residuals(residual, self.network.forward, x)
        return x

    def _flow(self, residual: np.ndarray, potential: np.ndarray | None) -> np.ndarray:
        """The flow in the user's units. Raises `_BoundBinds` if it breaks a bound left out."""
        bounds, x = self.bounds, self.units.from_units(self._counts(residual))
        beyond = np.array([x > bounds.upper, x < bounds.lower]) & ~bounds.unlimited
        if (binding := beyond & ~self.near).any():
            raise _BoundBinds(bounds.residual[binding].min())
        if not self.units.integral:
            # A flow at its bound must equal it, whatever the rounding to units did.
            x = np.where(beyond[1] | (residual[self.network.backward()] == 0), bounds.lower, x)
            x = np.where(beyond[0] | (residual[self.network.forward] == 0), bounds.upper, x)
        if not unbalanced(bounds, x).size:
            return x
        if self.units.integral:
            raise TooWide
        if unbalanced(bounds, x := rebalance(bounds, x, potential, self.monitor)).size:
            raise TooWide
        return x

    def _solution(
        self, potential: np.ndarray, unproven: Status = Status.ITERATION_LIMIT
    ) -> Solution:
        assert self.scaling.feasible is not None
        exact, gap, closed = potential.dtype == object, Gap(0.0, 0.0, 0.0), True
        x = self._counts(self.scaling.feasible)
        objective = integer_optimum(self.bounds, x, potential) if self.units.integral else None
        if objective is None:
            x = self._flow(self.scaling.feasible, potential)
            objective, gap, closed = certify(self.bounds, x, potential)
        return Solution(
            Status.OPTIMAL if closed else unproven,
            objective,
            gap.bound(objective),
            x,
            prices=to_float(potential) if exact else potential,
            stats={**self._stats()},
            _exact_prices=potential if exact else None,
        )

    def _stats(self) -> FlowStats:
        tolerance = 0 if self.bounds.integral else 2 * relative_tolerance(self.problem._precision)
        relabels, pivots = self.scaling.relabels, self.scaling.pivots
        return FlowStats(price_rises=relabels, pivots=pivots, feasibility_tolerance=tolerance)

    def _cycle_proof(self, cycle: np.ndarray) -> Proof:
        arcs = self.network.original_arcs()[cycle]
        way = (self.network.forward[arcs] != cycle).astype(np.int64)
        if (residual := self.bounds.residual[way, arcs].min()) < np.inf:
            raise _BoundBinds(residual)
        cost = total_cost(self.problem.cost[arcs], 1 - 2 * way)
        reason = f"the arcs {{arc}} form a cycle that has no limit and costs {cost:.12g}"
        return Proof(reason, {"arc": arcs}, cost)


@kernel
def _subtract_residuals(residual: np.ndarray, forward: np.ndarray, x: np.ndarray) -> None:
    for arc in range(len(x)):
        x[arc] -= residual[forward[arc]]


def _cut_proof(bounds: FlowBounds, inside: np.ndarray) -> Proof:
    surplus, lack = shortfalls(bounds, inside)
    if max(surplus, lack) <= 0:
        raise TooWide
    fault = (
        "supply {:.12g} more than can leave" if surplus > 0 else "need {:.12g} more than can reach"
    )
    reason = f"the nodes {{node}} {fault.format(max(surplus, lack))} them"
    return Proof(reason, {"node": np.flatnonzero(inside)}, max(surplus, lack))

"""Min-cost flow: settle feasibility, relax, and certify."""

from __future__ import annotations

import numpy as np

from mpi_backend.flow.feasibility import find_cut
from mpi_backend.flow.min_cost.bounds import Bounds
from mpi_backend.flow.min_cost.certificate import certify, node_masses, shortfalls, unbalanced
from mpi_backend.flow.min_cost.precision import RealCostSolver
from mpi_backend.flow.min_cost.rebalance import rebalance
from mpi_backend.flow.min_cost.scaling import CostScaling, NegativeCycle
from mpi_backend.flow.network import MAX_FLOW, UNLIMITED, build_network, net_outflow
from mpi_backend.flow.problem import MinCostFlow
from mpi_backend.flow.push_relabel import route_excess
from mpi_backend.flow.rounding import drop_rounding_residuals
from mpi_backend.flow.units import choose_units, magnitude, relative_tolerance
from mpi_backend.monitor import Monitor, Stopped
from mpi_backend.options import Options
from mpi_backend.solution import Proof, Solution, Status, TooWide, Unbounded
from mpi_backend.team import Team
from mpi_backend.verification.checks import checked_vector
from mpi_backend.verification.exact import to_exact, to_float, total_cost

_SMALL_ROOM = 2.0**28
_WARM_EPSILON = 2.0**-10


def solve(problem: MinCostFlow, options: Options, team: Team, monitor: Monitor) -> Solution:
    """Bounds far beyond the supplies would cost precision, so they count only if they bind."""
    bounds = Bounds(problem)
    first = horizon = max(2 * bounds.forced, _SMALL_ROOM if bounds.whole else 0)
    while True:
        attempt = _Attempt(bounds, horizon, team, monitor)
        try:
            try:
                return attempt.solve(options.warm_start)
            except Unbounded as ray:
                # Feasibility needs no wide bound, and so gets the finest unit of mass.
                x = _Attempt(bounds, first, team, monitor).feasible_flow()
                return Solution(Status.UNBOUNDED, x=x, proof=ray.proof)
        except _BoundBinds as binding:
            # A bound that was counted already can bind again only through an overflow.
            if not binding.room > horizon:
                raise TooWide from None
            horizon = 2 * binding.room
        except Stopped as stop:
            return attempt.best_so_far(stop.status)


class _BoundBinds(Exception):
    def __init__(self, room: float) -> None:
        self.room = room


class _Attempt:
    """The problem without the bounds that leave more room than `horizon`."""

    def __init__(self, bounds: Bounds, horizon: float, team: Team, monitor: Monitor) -> None:
        self.bounds, self.monitor = bounds, monitor
        self.problem = problem = bounds.problem
        self.near = near = ~bounds.unlimited & (bounds.room <= horizon)
        upper, lower = np.where(near[0], bounds.upper, 0), np.where(near[1], bounds.lower, 0)
        bases = bounds.bases
        self.units = units = choose_units(problem.supply, upper, lower, *bases, *bases)
        self.base = units.to_units(bases[0]) + units.to_units(bases[1])
        self.along = np.where(near[0], units.to_units(upper) - self.base, UNLIMITED)
        against = np.where(near[1], self.base - units.to_units(lower), UNLIMITED)
        self.network = build_network(problem.nodes, problem.tail, problem.head, self.along, against)
        self.excess = units.to_units(problem.supply) - self._outflow(self.base)
        self.scaling = CostScaling(self.network, self.excess, monitor)

    def solve(self, warm_start: Solution | None) -> Solution:
        bounds, network = self.bounds, self.network
        self.monitor.check()
        start = self._resume(warm_start) if warm_start and warm_start.x is not None else ()
        if (cut := find_cut(network, self.excess, self._slack(), self.monitor)) is not None:
            return Solution(Status.INFEASIBLE, proof=_cut_proof(bounds, cut))
        endless = (bounds.largest_endless_gain > 0) & (self.problem.cost % 1 != 0)
        surcharged = np.flatnonzero(network.spread(*endless)) if endless.any() else np.arange(0)
        pricing = RealCostSolver(self.scaling, self.problem.cost, surcharged)
        try:
            price = pricing.solve(*start)
            if self._shed_dust():
                price = pricing.solve()
            solution = self._solution(price)
            if solution.status != Status.OPTIMAL:
                exact = pricing.solve_exactly(to_exact(self.problem.cost))
                solution = self._solution(to_float(exact))
            if solution.status != Status.OPTIMAL:
                solution = self._solution(exact)
        except NegativeCycle as cycle:
            raise Unbounded(self._cycle_proof(np.array(cycle.directions))) from None
        if solution.status != Status.OPTIMAL:
            raise TooWide
        return solution

    def _shed_dust(self) -> bool:
        if self.units.integral:
            return False
        network, flow = self.network, self.along - self.network.residual[self.network.forward]
        return drop_rounding_residuals(
            network, self.excess, self._slack(), self.problem.cost, flow, self.monitor
        )

    def _outflow(self, flow: np.ndarray) -> np.ndarray:
        return net_outflow(self.problem.nodes, self.problem.tail, self.problem.head, flow)

    def _slack(self) -> np.ndarray:
        problem = self.problem
        if self.units.integral:
            return np.zeros(problem.nodes, np.int64)
        slack = self.units.tolerance(node_masses(self.bounds), problem._precision)
        if not self.units.exact:
            # Each bound may have been rounded to a unit too.
            slack += np.diff(self.network.start)
        return slack

    def _resume(self, earlier: Solution) -> tuple[np.ndarray, float] | tuple[()]:
        problem, network = self.problem, self.network
        x = checked_vector(earlier.x, "warm_start.x", problem.edges)
        if earlier.prices is None or not problem.edges:
            return ()
        price = checked_vector(earlier.prices, "warm_start.prices", problem.nodes)
        most = self.bounds.forced + self.bounds.room[self.near].sum()
        change = self.units.to_units(np.clip(x, -most, most)) - self.base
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
        sample = problem.cost[:: 1 + problem.edges // 4096]
        return 1.0 * price, _WARM_EPSILON * float(np.median(np.abs(1.0 * sample)))

    def _flow(self, room: np.ndarray, price: np.ndarray) -> np.ndarray:
        bounds = self.bounds
        x = self.units.from_units(self.base + self.along - room[self.network.forward])
        beyond = np.array([x > bounds.upper, x < bounds.lower]) & ~bounds.unlimited
        if (binding := beyond & ~self.near).any():
            raise _BoundBinds(bounds.room[binding].min())
        if not self.units.integral:
            # A flow at its bound must equal it, whatever the rounding to units did.
            full, empty = (room[way] == 0 for way in self._ways())
            x = np.where(
                beyond[0] | full, bounds.upper, np.where(beyond[1] | empty, bounds.lower, x)
            )
        if not self.units.integral and unbalanced(bounds, x).size:
            x = rebalance(bounds, x, price, self.monitor)
        if unbalanced(bounds, x).size:
            raise TooWide
        return x

    def _ways(self) -> tuple[np.ndarray, np.ndarray]:
        return self.network.forward, self.network.reverse[self.network.forward]

    def _solution(self, price: np.ndarray, unproven: Status = Status.ITERATION_LIMIT) -> Solution:
        assert self.scaling.feasible_room is not None
        exact = price.dtype == object
        rounded = to_float(price) if exact else price
        x = self._flow(self.scaling.feasible_room, price)
        tolerance = 0 if self.bounds.whole else 2 * relative_tolerance(self.problem._precision)
        objective, gap, closed = certify(self.bounds, x, price)
        counts = {"price_rises": self.scaling.relabels, "pivots": self.scaling.pivots}
        return Solution(
            Status.OPTIMAL if closed else unproven,
            objective,
            gap.bound(objective),
            x,
            prices=rounded,
            stats=counts | {"feasibility_tolerance": tolerance},
            _exact_prices=price if exact else None,
        )

    def best_so_far(self, status: Status) -> Solution:
        if self.scaling.feasible_room is None:
            return Solution(status)
        try:
            return self._solution(np.zeros(self.problem.nodes), status)
        except (_BoundBinds, TooWide, Stopped):
            return Solution(status)

    def _cycle_proof(self, directions: np.ndarray) -> Proof:
        arcs = self.network.arcs()[directions]
        way = (self.network.forward[arcs] != directions).astype(np.int64)
        if (room := self.bounds.room[way, arcs].min()) < np.inf:
            raise _BoundBinds(room)
        gain = total_cost(self.problem.cost[arcs], 1 - 2 * way)
        reason = f"the arcs {{arc}} form a cycle that has no limit and costs {gain:.12g}"
        return Proof(reason, {"arc": arcs}, gain)

    def feasible_flow(self) -> np.ndarray:
        find_cut(self.network, self.excess, self._slack(), self.monitor)
        route_excess(self.network, self.excess, self.monitor)
        return self._flow(self.network.residual, np.zeros(self.problem.nodes))


def _cut_proof(bounds: Bounds, inside: np.ndarray) -> Proof:
    surplus, lack = shortfalls(bounds, inside)
    if max(surplus, lack) <= 0:
        raise TooWide
    fault = (
        "supply {:.12g} more than can leave" if surplus > 0 else "need {:.12g} more than can reach"
    )
    reason = f"the nodes {{node}} {fault.format(max(surplus, lack))} them"
    return Proof(reason, {"node": np.flatnonzero(inside)}, max(surplus, lack))

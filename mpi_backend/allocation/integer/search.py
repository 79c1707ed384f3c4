"""Branch and bound on the Lagrangian relaxation, with rounding and exchanges for incumbents.

Subgradient steps with Polyak's length move the prices. The average of the sinks' purchases serves
as the relaxation's flow: it is rounded for incumbents, and its most fractional arc is branched on.
At the root, arcs that no better allocation can use are dropped, which leaves the core.

Invariant: no allocation costs less than `bound`, which is the least bound of any leaf.
"""

from __future__ import annotations

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from mpi_backend.allocation import tuning
from mpi_backend.allocation.integer.equal_gains import solve_near
from mpi_backend.allocation.integer.exchanges import improve
from mpi_backend.allocation.integer.lagrangian import Lagrangian
from mpi_backend.allocation.integer.units import UnitMarket
from mpi_backend.convex.curves import Curves
from mpi_backend.convex.gap import ConvexGap, cost_and_noise
from mpi_backend.convex.slopes import marginal_prices
from mpi_backend.monitor import Monitor, Stopped
from mpi_backend.options import Options
from mpi_backend.solution import Status


class _Node(NamedTuple):
    bound: float
    # Breaks ties, the newest first.
    age: int
    price: np.ndarray
    # The arcs of the core that were branched on, each with its lower and upper bound.
    limits: tuple[tuple[int, float, float], ...]


class _Ascent(NamedTuple):
    bound: float
    price: np.ndarray
    flow: np.ndarray
    # The share of Polyak's step that was taken last.
    share: float


class UnitSearch:
    """`x` is the incumbent, on the arcs of `market`, and `price` holds the root's prices."""

    def __init__(
        self, market: UnitMarket, curves: Curves, options: Options, monitor: Monitor, budget: float
    ) -> None:
        self.market, self._curves, self._options, self._monitor = market, curves, options, monitor
        self._core = market
        self._budget, self._random = budget, np.random.default_rng(options.seed)
        self.x: np.ndarray | None = None
        self.price = np.zeros(len(market.supply))
        self.objective, self.bound, self._noise = math.inf, -math.inf, 0.0
        # A bound at which to stop, whatever the gap.
        self._goal = math.inf
        self.nodes = self.steps = self._exchange_steps = 0
        most = market.unit * market.received(market.upper)
        ends = curves.costs(market.unit * market.least), curves.costs(most)
        # Costs are convex, so a leaf whose bound is above their ends holds no allocation at all.
        self._cutoff = float(np.maximum(*ends).sum() + np.abs(ends).sum()) + 1.0
        self._rises = (marginal_prices(curves, most) < 0).any()

    def run(self, flow: np.ndarray, price: np.ndarray) -> Status:
        """From any flows and prices. The first incumbent and bound are made whatever the limits."""
        market = self.market
        if (core := market.within(0 * flow, market.upper)) is None:
            return Status.INFEASIBLE
        self._core = core
        self.offer(x := market.rounded(flow, self._random))
        self.offer_prices(price)
        try:
            if market.equal_gains.all() and not self._solve_by_flows(x):
                return Status.INFEASIBLE
            if self.bound < self._cutoff:
                self._monitor.check()
                # Prices of zero prove that costs which have all reached their least are optimal.
                self.offer_prices(0 * price)
            if self._solve_root(x):
                self._branch()
        except Stopped as stop:
            return Status.OPTIMAL if self._is_closed() else stop.status
        if self.x is None:
            return Status.INFEASIBLE
        return Status.OPTIMAL if self._is_closed() else Status.ITERATION_LIMIT

    def confirm(self, claim: float, price: np.ndarray) -> float:
        """Search until the bound reaches the claim, or cannot; returns that bound."""
        self._goal, self._cutoff = claim, min(claim, self._cutoff)
        status = self.run(np.zeros(len(self.market.gain)) if self.x is None else self.x, price)
        return min(self.bound, self.objective) if status != Status.INFEASIBLE else claim

    def offer(self, x: np.ndarray, arcs: np.ndarray | slice = slice(None)) -> None:
        """Take whole flows on these arcs as the incumbent, if they are feasible and better."""
        market, full = self.market, np.zeros(len(self.market.gain))
        full[arcs] = x
        spent = market.spent(full)
        outside = (spent < market.need) | (spent > market.supply)
        if outside.any() or market.falls_short(full).any():
            return
        objective, noise = cost_and_noise(self._curves, market.unit * market.received(full))
        if objective < self.objective:
            self.x, self.objective, self._noise = full, objective, noise
            relative = min(self._options.rel_gap, 1.0) * abs(objective)
            allowed = max(self._options.abs_gap, relative, noise)
            self._cutoff = min(objective - allowed * (1 - tuning.CUTOFF_MARGIN), self._goal)
            self._raise_bound(self.bound)

    def claims(self) -> tuple[float | None, float | None]:
        """The objective and the bound, where they are known."""
        bound = min(self.bound, self.objective)
        return None if self.x is None else self.objective, bound if math.isfinite(bound) else None

    def _raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        self._monitor.report(*self.claims())

    def _is_closed(self) -> bool:
        gap = ConvexGap(self.objective, min(self.bound, self.objective), self._noise)
        return self.x is not None and gap.closes(self._options)

    def _count(self, steps: int) -> None:
        self.steps += steps + tuning.STEPS_BETWEEN_CALLS
        self._monitor.check()
        if self.steps > self._budget:
            raise Stopped(Status.ITERATION_LIMIT)

    def offer_prices(self, price: np.ndarray) -> None:
        bound, _ = Lagrangian(self.market, self._curves, lambda steps: None).at(price)
        if bound > self.bound:
            self.price = price
            self._raise_bound(bound)

    def _solve_by_flows(self, x: np.ndarray) -> bool:
        """Go on until the optimum, even if the gap closes sooner. False if there is none."""
        while self.bound < self._goal:
            found = solve_near(self.market, self._curves, x, self._monitor)
            if found.status == Status.INFEASIBLE:
                return False
            if found.x is None:
                raise Stopped(found.status)
            before, x = self.objective, found.x
            self.offer(x)
            self.offer_prices(found.source_prices)
            if not self.bound + self._noise < self.objective < before:
                break
        return True

    def _improve(self, x: np.ndarray, price: np.ndarray) -> None:
        """Offer whole flows on the core, and make exchanges unless those have had their share."""
        core, start = self._core, self.steps
        self.offer(x, core.origin)
        if self.bound >= self._cutoff or self._exchange_steps > tuning.EXCHANGE_SHARE * start:
            return

        def go_on(steps: int) -> bool:
            self._count(steps)
            return self.steps - start < tuning.EXCHANGE_STEPS_PER_ARC * len(x)

        try:
            improve(core, self._curves, x, price, go_on)
        finally:
            self.offer(x, core.origin)
            self._exchange_steps += self.steps - start

    def _solve_root(self, x: np.ndarray) -> bool:
        """Raise the bound and shrink the core while that pays; returns whether a gap is left."""
        share, price = tuning.FIRST_STEP_SHARE, self.price
        self._improve(x, price)
        while self.bound < self._cutoff and share > tuning.LAST_STEP_SHARE:
            core = self._core
            lagrangian = Lagrangian(core, self._curves, self._count)
            bound, price, flow, share = self._ascend(lagrangian, price, share, tuning.ROOT_PATIENCE)
            self.price = price if bound > self.bound else self.price
            self._raise_bound(bound)
            self._improve(core.rounded(flow, self._random), price)
            if self.bound < self._cutoff and self.x is not None:
                gap = self.objective - bound + self._noise
                upper = np.zeros(len(x))
                upper[core.origin] = core.upper * lagrangian.useful_arcs(price, gap)
                if (smaller := self.market.within(0 * x, upper)) is None:
                    self._raise_bound(math.inf)
                self._core = smaller or core
        return self.bound < self._cutoff

    def _ascend(
        self, lagrangian: Lagrangian, price: np.ndarray, share: float, patience: int
    ) -> _Ascent:
        """One round of subgradient steps; `patience` steps without a gain halve their length."""
        market, best, best_price, stalled = lagrangian.market, -math.inf, price, 0
        # A source that may keep its supply, or whose units do no harm, has no negative price.
        lowest = np.where((market.need > 0) & self._rises, -np.inf, 0.0)
        flow, direction = np.zeros(len(market.gain)), np.zeros(len(price))
        for count in range(1, tuning.ASCENT_STEPS + 1):
            self._monitor.iterations += 1
            bound, x = lagrangian.at(price)
            flow += (x - flow) * max(1 / count, tuning.AVERAGING)
            # A gain that is small beside the gap counts as none, so that the steps must shrink.
            gains = bound - best > tuning.LEAST_GAIN * (self._cutoff - bound)
            best, best_price = (bound, price) if bound > best else (best, best_price)
            if (stalled := 0 if gains else stalled + 1) >= patience:
                share, stalled = share / 2, 0
            # The subgradient is the purchases' excess over the limit that the price's sign selects.
            spent = market.spent(x)
            asked = spent.clip(np.where(price > 0, market.supply, market.need), None)
            excess = spent - np.minimum(asked, np.where(price < 0, market.need, market.supply))
            excess[(price <= lowest) & (excess < 0)] = 0.0
            if not excess.any() or bound == -math.inf:
                return _Ascent(best, best_price, x.copy(), 0.0)
            if best >= self._cutoff:
                break
            direction = excess + tuning.DEFLECTION * direction
            target = 2 * (abs(best) + 1) + best if self.x is None else self.objective
            length = share * (target - bound) / max(direction @ direction, excess @ excess)
            price = np.maximum(price + length * direction, lowest)
        return _Ascent(best, best_price, flow, share)

    def _branch(self) -> None:
        """Best bound first."""
        ages, settled = itertools.count(0, -1), math.inf
        leaves = [_Node(self.bound, next(ages), self.price, ())]
        while leaves and leaves[0].bound < self._cutoff:
            node = heapq.heappop(leaves)
            bound, price, children = self._solve_node(node)
            for limit in children:
                heapq.heappush(leaves, _Node(bound, next(ages), price, (*node.limits, limit)))
            settled = settled if children else min(settled, bound)
            self._raise_bound(min(settled, leaves[0].bound if leaves else math.inf))

    def _solve_node(self, node: _Node) -> tuple[float, np.ndarray, list[tuple[int, float, float]]]:
        """Its bound and prices, and the limits of its two children unless it is settled."""
        self.nodes += 1
        core = self._core
        self._count(len(core.gain) + tuning.STEPS_PER_NODE)
        lower, upper = np.zeros(len(core.gain)), core.upper.copy()
        for arc, least, most in node.limits:
            lower[arc], upper[arc] = least, most
        if (market := core.within(lower, upper)) is None:
            return math.inf, node.price, []
        if not len(market.gain):
            self.offer(lower, core.origin)
            return math.inf, node.price, []
        lagrangian = Lagrangian(market, self._curves, self._count)
        found = self._ascend(lagrangian, node.price, tuning.FIRST_STEP_SHARE, tuning.NODE_PATIENCE)
        bound, x = max(found.bound, node.bound), lower.copy()
        if bound < self._cutoff or not found.share:
            x[market.origin] += market.rounded(found.flow, self._random)
            self._improve(x, found.price)
        if bound >= self._cutoff:
            return bound, found.price, []
        fraction = np.abs(found.flow - np.rint(found.flow)) + tuning.FEASIBILITY
        k = int(np.argmax(fraction * (np.abs(found.price[market.source]) + self._noise)))
        arc = int(market.origin[k])
        split = lower[arc] + min(math.floor(found.flow[k]), market.upper[k] - 1)
        return bound, found.price, [(arc, lower[arc], split), (arc, split + 1, upper[arc])]

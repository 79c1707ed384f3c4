"""Min-cost flow on integer costs: cost scaling, and the choice of quicker methods where they suit.

Each phase turns an epsilon-optimal flow into one for a smaller epsilon. Once nodes x epsilon is
below the costs' common divisor, the flow is optimal; that takes O(n^3 log(nC)) time at most. This
is Goldberg and Tarjan's cost scaling, and Bertsekas's epsilon-relaxation, which is the auction for
general networks. The simplex takes over as soon as it looks quicker than another phase. Before the
first, the simplex or the primal-dual method may have a turn, with a budget of work.

Goldberg and Tarjan, "Finding minimum-cost circulations by successive approximation", 1990.
Bertsekas, "Network Optimization: Continuous and Discrete Models", 1998, chapter 7.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from mpi_backend.flow import tuning
from mpi_backend.flow.feasibility import balance, has_high_diameter, has_width
from mpi_backend.flow.min_cost import auction
from mpi_backend.flow.min_cost.bellman_ford import correct_potentials
from mpi_backend.flow.min_cost.primal_dual import primal_dual
from mpi_backend.flow.min_cost.simplex import (
    FROM_HUBS,
    IN_ORDER,
    LOCAL,
    SAMPLED,
    Pricing,
    network_simplex,
)
from mpi_backend.flow.network import MAX_FLOW, MIN_UNLIMITED, UNLIMITED, ResidualNetwork
from mpi_backend.monitor import Monitor
from mpi_backend.solution import TooWide


class NegativeCycle(Exception):
    """Residual arcs without a limit whose costs add up to less than zero."""

    def __init__(self, arcs: list[int]) -> None:
        self.arcs = arcs


class CostScaling:
    """Moves the excess at least cost. Epsilon is always a power of two."""

    def __init__(
        self,
        network: ResidualNetwork,
        excess: np.ndarray,
        monitor: Monitor,
        require_feasible: Callable[[], object] = bool,
    ) -> None:
        """`require_feasible` raises unless the excess is feasible. It is called if in doubt."""
        self.require_feasible = require_feasible
        self.network, self.excess, self.monitor = network, excess, monitor
        # Potentials can drift by a few times nodes x cost, and that has to fit in int64.
        self.cost_bits = 58 - len(excess).bit_length()
        self.relabels = self.pivots = self._updated_at = 0
        # The residual capacities of the latest feasible flow.
        self.feasible: np.ndarray | None = None
        self._unlimited = np.flatnonzero(network.residual >= MIN_UNLIMITED)
        # Whether the supplies that a warm start has hidden were few on one side, many on the other.
        self._has_hubs = False

    def prepare_warm_start(self) -> None:
        """Call this before an earlier flow changes the excess."""
        fewer, more = self._terminals()
        nodes, arcs = len(self.excess), len(self.network.head)
        lopsided = fewer < tuning.FEW_TERMINALS * nodes and more > tuning.MANY_TERMINALS * nodes
        self._has_hubs = lopsided and arcs <= tuning.SIMPLEX_FIRST_MAX_DEGREE * nodes

    def run(self, cost: np.ndarray, potential: np.ndarray, epsilon: int, cost_unit: int) -> int:
        """Return the epsilon that `potential` ends within. Costs are multiples of `cost_unit`."""
        epsilon, first = 1 << max(0, epsilon.bit_length() - 1), True
        if self._solve_without_phases(cost, potential, epsilon):
            return 0
        while True:
            before = self.relabels
            epsilon = self._refine(cost, potential, epsilon, first=first)
            if not epsilon or self._finish_with_simplex(cost, potential, before, first=first):
                return 0
            if epsilon == 1 or epsilon * len(potential) < cost_unit:
                return epsilon
            war = self.relabels - before > tuning.PRICE_WAR_RELABELS_PER_NODE * len(potential)
            bits = tuning.SHRINK_BITS_AFTER_PRICE_WAR if war else tuning.EPSILON_SHRINK_BITS
            epsilon, first = max(1, epsilon >> bits), False

    def _refine(self, cost: np.ndarray, potential: np.ndarray, epsilon: int, *, first: bool) -> int:
        """One phase. Returns the epsilon that it took, which is 0 if it found the optimum."""
        network, nodes = self.network, len(potential)
        self._price_out_unlimited_arcs(cost, potential)
        flow = auction.start_phase(network, cost, potential, self.excess)
        interval = tuning.UPDATE_RELABELS_PER_NODE * nodes + tuning.UPDATE_MIN_RELABELS
        price_war = tuning.PRICE_WAR_RELABELS_PER_NODE * nodes + tuning.PRICE_WAR_MIN_RELABELS
        per_call = tuning.WORK_PER_CALL * nodes // max(1, len(cost)) + 1
        start, next_raise = self.relabels, price_war
        next_cancel = tuning.PRICE_WARS_BEFORE_CANCELLING * price_war
        while flow.active.waiting:
            self.monitor.iterations += 1
            self.monitor.check()
            if self.relabels - self._updated_at >= interval:
                if not auction.global_update(network, cost, flow, epsilon, self.monitor):
                    self.require_feasible()
                self._updated_at = self.relabels
            limit = min(per_call, self._updated_at + interval - self.relabels)
            self.relabels += auction.discharge(
                network, cost, flow, epsilon, limit, tuning.AUGMENTATIONS_PER_CALL
            )
            if potential.max() > auction.MAX_POTENTIAL:
                self.require_feasible()
                raise TooWide
            # Two heuristics end price wars: a first epsilon that was too low is raised, and the
            # short cycles that are left in high-diameter parts are cancelled.
            relabels = self.relabels - start
            if first and relabels > next_raise:
                epsilon, next_raise = self._coarser(epsilon), relabels + price_war
            if relabels > next_cancel:
                self.require_feasible()
                if self.cancel_cycles(cost, potential, relabels // nodes):
                    return 0
                next_cancel *= tuning.CANCELLING_BACKOFF
        self._accept(network)
        return epsilon

    def _coarser(self, epsilon: int) -> int:
        """Up to a quarter of the largest cost, beyond which excess would circle on most cycles."""
        return min(epsilon << tuning.PRICE_WAR_EPSILON_BITS, 1 << self.cost_bits - 2)

    def _price_out_unlimited_arcs(self, cost: np.ndarray, potential: np.ndarray) -> None:
        """An arc without a limit cannot be saturated, so its reduced cost must not be negative."""
        if len(self._unlimited):
            network, monitor = self.network, self.monitor
            _, cycle = correct_potentials(
                network, cost, potential, monitor, min_residual=MIN_UNLIMITED
            )
            if cycle:
                raise NegativeCycle(cycle)
        self.monitor.check()

    def _accept(self, network: ResidualNetwork) -> None:
        """Go on from a feasible flow, without what only circulates on arcs that have no limit.

        While epsilon is above the cost of such a cycle, excess goes round it again and again. Flow
        is counted in up to 60 bits, so a few turns would make a missing limit look like a real one.
        """
        residual, unlimited, nodes = network.residual, self._unlimited, len(self.excess)
        while residual[unlimited].min(initial=UNLIMITED) < UNLIMITED - MAX_FLOW:
            flow = np.zeros_like(residual)
            flow[unlimited] = (UNLIMITED - residual[unlimited]).clip(0, MIN_UNLIMITED - 1)
            # At these costs, the negative cycles are those that follow the flow.
            left, cost = network._replace(residual=flow.copy()), np.where(flow > 0, -1, nodes)
            correct_potentials(left, cost, np.zeros(nodes, np.int64), self.monitor, cancel=True)
            if np.array_equal(left.residual, flow):
                break
            residual += flow - left.residual
        if network is self.network:
            self._keep_as_feasible()
        else:
            self.feasible, self.network.residual[:], self.excess[:] = residual, residual, 0

    def _keep_as_feasible(self) -> np.ndarray:
        """Copy the flow over the last one, since fresh memory takes several times as long."""
        if self.feasible is None:
            self.feasible = np.empty_like(self.network.residual)
        self.feasible[:] = self.network.residual
        return self.feasible

    # The rest are shortcuts to the optimum. The phases can go on from one that fails.

    def _solve_without_phases(self, cost: np.ndarray, potential: np.ndarray, epsilon: int) -> bool:
        """Give a turn to the methods, if any, that suit the network and its terminals."""
        network, excess, nodes = self.network, self.excess, len(potential)
        resumed = self.feasible is not None or bool(potential.any())
        high_diameter, few = has_high_diameter(network, self.monitor), tuning.FEW_TERMINALS * nodes
        if not (high_diameter and (resumed or np.count_nonzero(excess) > few)):
            if resumed and not excess.any():
                relabels = tuning.ALL_PHASES_RELABELS if self._has_hubs else 0
                return self._pivot(cost, potential, relabels)
            self._price_out_unlimited_arcs(cost, potential)
            flow = auction.start_phase(network, cost, potential, excess)
            scattered = resumed and np.count_nonzero(excess) > few
            if scattered and self._has_hubs and not high_diameter:
                return self._pivot(cost, potential, tuning.ALL_PHASES_RELABELS, FROM_HUBS)
            if not scattered and self._move_excess(cost, flow, epsilon):
                return True
        return high_diameter and self._pivot(
            cost, potential, tuning.HIGH_DIAMETER_RELABELS, IN_ORDER
        )

    def _move_excess(self, cost: np.ndarray, flow: auction.Pseudoflow, epsilon: int) -> bool:
        """From a pseudoflow that has no negative reduced cost; returns whether that was all."""
        network, monitor, (potential, excess) = self.network, self.monitor, flow[:2]
        nodes, total = len(potential), int(np.abs(excess).sum())
        if nodes <= tuning.SIMPLEX_FIRST_MAX_NODES:
            return self._pivot(cost, potential, tuning.ALL_PHASES_RELABELS)
        self.relabels += auction.naive_auction(network, cost, flow, monitor)
        self._updated_at = self.relabels
        narrow = self._is_narrow()
        fewer, more = self._terminals()
        if more <= tuning.MANY_TERMINALS * nodes:
            patience = tuning.NARROW_PASSES_PER_HALVING if narrow else tuning.PASSES_PER_HALVING
            primal_dual(network, cost, potential, excess, monitor, total, patience)
            if done := not excess.any():
                self._accept(network)
            return done
        if len(cost) > tuning.SIMPLEX_FIRST_MAX_DEGREE * nodes:
            return False
        if fewer < tuning.FEW_TERMINALS * nodes:
            if narrow:
                return self._pivot(cost, potential, tuning.HIGH_DIAMETER_RELABELS)
            return self._pivot(cost, potential, tuning.ALL_PHASES_RELABELS, FROM_HUBS)
        return narrow and self._pivot_after_coarse_phase(cost, potential, epsilon)

    def _terminals(self) -> list[int]:
        """The numbers of sources and of sinks, the smaller first."""
        return sorted(int(np.count_nonzero(side)) for side in (self.excess > 0, self.excess < 0))

    def _is_narrow(self) -> bool:
        width = tuning.NARROW_WIDTH * math.isqrt(len(self.excess))
        return has_width(self.network, width, self.monitor)

    def _pivot_after_coarse_phase(
        self, cost: np.ndarray, potential: np.ndarray, epsilon: int
    ) -> bool:
        """Where paths are long, finer phases are price wars. This leaves about a pivot a node."""
        if not self._refine(cost, potential, self._coarser(epsilon), first=False):
            return True
        return self._pivot(cost, potential, tuning.HIGH_DIAMETER_RELABELS, LOCAL)

    def _finish_with_simplex(
        self, cost: np.ndarray, potential: np.ndarray, relabels_before: int, *, first: bool
    ) -> bool:
        per_node = (self.relabels - relabels_before) / max(1, len(potential))
        quick_start = first and per_node < tuning.USUAL_PHASE_RELABELS
        if quick_start and len(potential) > tuning.EARLY_SIMPLEX_MAX_NODES:
            return False
        if per_node > tuning.PRICE_WAR_RELABELS_PER_NODE and self._is_narrow():
            return self._pivot(cost, potential, tuning.HIGH_DIAMETER_RELABELS, LOCAL)
        return self._pivot(cost, potential, per_node)

    def _pivot(
        self,
        cost: np.ndarray,
        potential: np.ndarray,
        relabels_per_node: float,
        pricing: Pricing = SAMPLED,
    ) -> bool:
        """Pivot to the optimum if that is quicker than so many relabels, or than a usual phase."""
        passes = max(relabels_per_node, tuning.USUAL_PHASE_RELABELS)
        budget = tuning.SIMPLEX_WORK_PER_RELABEL * passes * (len(cost) + len(potential) + 1)
        excess = self.excess.copy()
        if excess.any():
            trial = self.network.copy()
        else:
            trial = self.network._replace(residual=self._keep_as_feasible())
        if pricing is IN_ORDER:
            balance(trial, excess, self.monitor)
        if not excess.any():
            # Pivots keep the flow feasible and make it no worse, so a stopped solve can use it.
            self.feasible = trial.residual
        done, pivots = network_simplex(
            trial, cost, potential, excess, self.monitor, budget, pricing
        )
        self.pivots += pivots
        if done:
            self._accept(trial)
        return done

    def cancel_cycles(self, cost: np.ndarray, potential: np.ndarray, passes: float) -> bool:
        """Quicker than the simplex where negative cycles are many but short."""
        trial, raised = self.network.copy(), potential.copy()
        balance(trial, self.excess.copy(), self.monitor)
        budget = passes * (len(cost) + tuning.NODE_WORK * len(potential))
        if done := correct_potentials(trial, cost, raised, self.monitor, budget, cancel=True)[0]:
            potential[:] = raised
            self._accept(trial)
        return done

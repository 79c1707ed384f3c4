"""Proofs by HiGHS's branch and cut, on the cores that reduced-cost fixing leaves.

Fixing is only as good as the incumbent. So while the core is large, smaller *trial* cores go first,
fixed as if a better incumbent were known; each finds one, or shows that there is none.

Every allocation from HiGHS is rounded, checked and valued by us. Its bound is raised by a margin
for its tolerances, and dropped if an allocation refutes it or the data are too wide for them. If a
core leaves the gap open, HiGHS gets it once more with strict tolerances, and then gives up.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.packing import gaps, tuning
from mpi_backend.packing.finish import highs
from mpi_backend.packing.finish.odd_sets import with_odd_sets
from mpi_backend.packing.finish.turns import Turns
from mpi_backend.packing.standard import StandardForm, price_bound
from mpi_backend.packing.winners.incumbent import Incumbent, fixed_by_reduced_cost, restricted

_STRICT = {"mip_feasibility_tolerance": 1e-9, "presolve": "off"}
# Probing is quadratic in the bids on a good, and on unit rows it learns only what they state.
_NO_PROBING = {"presolve_rule_off": 1 << 15}
# With long bundles a pivot is slow, so strong branching and cuts below the root cost too much.
_QUICK_NODES = {"mip_pscost_minreliable": 2, "mip_allow_cut_separation_at_nodes": False}


class BranchAndCut:
    """Works in its `turns`. No allocation of `form` earns more than `bound` or `best.value`."""

    def __init__(
        self, form: StandardForm, prices: np.ndarray, options: Options, monitor: Monitor
    ) -> None:
        self._time_limit, self._monitor = options.time_limit, monitor
        self._form, self._seed, self._priced = form, options.seed, price_bound(form, prices)
        self.best, self._gcd = Incumbent(form), form.gcd
        self.bound, self.nodes, self.core_bids = math.inf, 0, 0
        # The search ends at this bound, so HiGHS pauses there.
        self.target = -math.inf
        # Whether the last core was searched to the end, so that only the margin is left of the gap.
        self.complete = self._found = False
        self.turns = Turns(self._prove, by_clock=options.time_limit < math.inf)

    def _prove(self) -> None:
        size = max(tuning.TRIAL_BIDS_PER_GOOD * len(self._form.need), tuning.SMALLEST_TRIAL)
        while (cutoff := self._trial_cutoff(size)) is not None:
            self._search(cutoff, mip_max_nodes=tuning.TRIAL_NODES)
            if self.turns.checkpoint(pause=True):
                return
            size *= tuning.TRIAL_GROWTH
        for settings in ({}, _STRICT):
            self._search(self.best.value, **settings)
            if self.turns.checkpoint(pause=True):
                return

    def _trial_cutoff(self, size: int) -> float | None:
        """The revenue at which about `size` bids escape fixing; None if that saves too little."""
        bound, reduced_cost, _ = self._priced
        limit = bound + np.minimum(reduced_cost[self._form.integer], 0)
        if np.count_nonzero(limit > self.best.value) < tuning.TRIAL_GROWTH * size:
            return None
        cutoff = float(np.partition(limit, -size)[-size])
        # Where many reduced costs tie, no cutoff makes a small core.
        too_many = np.count_nonzero(limit >= cutoff - self._gcd) > len(limit) / 2
        return None if too_many else cutoff

    def _search(self, cutoff: float, **settings: Any) -> None:
        """Look for allocations that earn more than `cutoff`, or than the incumbent."""
        form, best = self._form, self.best
        lower, upper, self._outside = fixed_by_reduced_cost(form, self._priced, self._gcd, cutoff)
        if best.x is not None:
            lower, upper = np.minimum(lower, best.x), np.maximum(upper, best.x)
        self._bids = bids = np.flatnonzero(upper > 0)
        core = restricted(form._replace(upper=upper), bids)
        strengthened = with_odd_sets(core, self._priced.reduced_cost[bids])
        self._scaled = scaled = highs.Scaled(strengthened, self._gcd)
        self._limits, self._known, self._nodes = (lower, upper), best.value, self.nodes
        self._bound_before, self.core_bids, self.complete = self.bound, len(bids), False
        self._trusted, self._least_cost = scaled.is_faithful, -math.inf
        settings |= {"mip_rel_gap": 0.0, "mip_abs_gap": 0.0, "random_seed": self._seed % 2**31}
        settings |= _NO_PROBING if core.is_unit else {}
        settings |= _QUICK_NODES if core.is_unit and core.quantities.nnz > 2 * len(bids) else {}
        settings["mip_heuristic_run_feasibility_jump"] = best.x is None and not core.is_unit
        # HiGHS's own limit reaches steps that no callback does.
        settings["time_limit"] = max(self._time_limit - self._monitor.elapsed, 0.0)
        solver = scaled.load(self.turns, lower[bids], upper[bids], **settings)
        if not scaled.add_bids(solver, everyone := np.arange(len(bids), dtype=np.int32)):
            return
        solver.changeColsIntegrality(len(bids), everyone, core.integer.astype(np.uint8))
        if best.x is not None:
            solver.setSolution(len(bids), everyone, best.x[bids] / scaled.bid_unit)
        status = highs.run(
            solver,
            MipInterrupt=self._look,
            MipImprovingSolution=lambda out, _: self._take(out.mip_solution),
            MipUserSolution=self._hand_over,
        )
        self._conclude(status, solver)
        # Our clock stands still while kernels compile, so there may be time left.
        if status == "TimeLimit" and not (
            self.turns.checkpoint(pause=True) or self._monitor.local_stop()
        ):
            self._search(cutoff, **settings)

    def _conclude(self, status: str, solver: Any) -> None:
        info = solver.getInfo()
        if status in ("Optimal", "ModelEmpty"):
            # A core without integer bids, or without any, is no matter for branch and cut.
            self._take(solver.getSolution().col_value)
            branched = self._form.integer[self._bids].any()
            self._believe(info.mip_dual_bound if branched else info.objective_function_value)
        elif status == "Infeasible":
            self._believe(math.inf)
        self.complete = self._trusted and status == "Optimal"
        self.nodes = self._nodes + max(info.mip_node_count, 0)

    def _look(self, out: Any, into: Any) -> None:
        self.nodes = self._nodes + max(out.mip_node_count, 0)
        # In the middle of a search, an infinite bound only means that the last node is under way.
        if math.isfinite(least_cost := out.mip_dual_bound) and least_cost != self._least_cost:
            self._least_cost = least_cost
            self._believe(min(least_cost, out.mip_primal_bound))
        passes = tuning.CALLBACK_PASSES[out.mip_node_count > tuning.FIRST_NODES]
        work = tuning.CALLBACK_WORK + passes * self._scaled.columns.nnz
        # A new incumbent may close the gap too, and our own searches should hear of it.
        enough, self._found = self.bound <= self.target or self._found, False
        into.user_interrupt = self.turns.checkpoint(work, pause=enough)

    def _believe(self, least_cost: float) -> None:
        """Take HiGHS's bound on the core, unless an allocation in the core earns more."""
        bound = (tuning.HIGHS_MARGIN - least_cost) * self._scaled.money
        if math.isfinite(bound):
            bound = float(gaps.integer_bound(bound, abs(bound), self._gcd))
        self._trusted &= bound >= self._known
        self.bound = min(
            self._bound_before, max(bound, self._outside) if self._trusted else math.inf
        )

    def _take(self, values: Any) -> None:
        x = np.zeros(len(self._form.price))
        x[self._bids] = np.asarray(values) * self._scaled.bid_unit
        if self.best.offer(x):
            self._known, self._found = self.best.value, True

    def _hand_over(self, _: Any, into: Any) -> None:
        """Give HiGHS what our own searches have found since it last asked."""
        (lower, upper), x = self._limits, self.best.x
        if x is not None and self.best.value > self._known and ((lower <= x) & (x <= upper)).all():
            self._known = self.best.value
            into.setSolution(x[self._bids] / self._scaled.bid_unit)

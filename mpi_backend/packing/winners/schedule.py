"""Divides the work between our searches and HiGHS's branch and cut.

After a head start, each unit of our work earns HiGHS some. We keep a small share, so that a proof
takes little longer than HiGHS alone would, and a large one only while that pays: while our tree
closes the gap, or while our winners improve and the solve may end without a proof.
"""

from __future__ import annotations

import math

from mpi_backend.packing import tuning
from mpi_backend.packing.finish.relaxed import Relaxed
from mpi_backend.packing.winners.presolve import presolve_work


class Schedule:
    """Decides from counts of work that are the same on every worker."""

    def __init__(self, time_limit: float) -> None:
        self._work_limit = time_limit * tuning.WORK_PER_SECOND
        self._work = self._settled = self._owed = 0.0
        # The work of both sides at our last better winners, and when our bound last cut the gap.
        self._work_at_winners = self._work_at_bound = 0.0
        self._gap_left = 1.0

    def record(self, work: float, highs_work: float, improved: bool, gap_left: float) -> None:
        """A round has brought our work to `work`, and its bound left this fraction of the gap."""
        self._work, self._gap_left = work, self._gap_left * gap_left
        if improved:
            self._work_at_winners = work + highs_work
        if not self._gap_left > tuning.GAIN_IN_GAP:
            self._work_at_bound, self._gap_left = work + highs_work, 1.0

    def is_hopeless(self, root: Relaxed, goods: int) -> bool:
        """Whether HiGHS's first steps, which cannot be paused, would use up the time limit."""
        least = self._head_start(root, goods, 0.0, gaining=False)
        return least > tuning.HOPELESS_FRACTION * self._work_limit

    def owed(self, root: Relaxed, goods: int, far_gap: float, highs_work: float) -> float:
        """The work that HiGHS has earned in all. `far_gap` is 0 unless no proof is near."""
        work, patience = self._work, tuning.FAR_PATIENCE if far_gap else tuning.GAIN_PATIENCE
        improving = work + highs_work < patience * self._work_at_winners
        closing = work + highs_work < patience * self._work_at_bound
        head_start = self._head_start(root, goods, far_gap, improving or closing)
        if work < head_start:
            return -math.inf
        if root.is_unit and not root.has_equalities:
            # Our tree is usually the quicker here, so a gain wins back what a pause has cost it.
            return (work - head_start) / tuning.SET_PACKING_SHARE[int(improving or closing)]
        late = work + highs_work > tuning.PROOF_FRACTION * self._work_limit
        shares = tuning.LATE_SHARE if late else tuning.OWN_SHARE
        share = shares[2 if closing else int(improving)]
        self._owed += (work - max(self._settled, head_start, 0)) / share
        self._settled = work
        return self._owed

    def _head_start(self, root: Relaxed, goods: int, far_gap: float, gaining: bool) -> float:
        if root.is_unit and root.has_equalities:
            # Our searches seldom settle a partitioning problem, and presolve alone is costly.
            return tuning.HEAD_WORK[True] - (0 if self._work else presolve_work(root.edges))
        factor = max(tuning.FAR_FACTOR * far_gap, tuning.GAIN_FACTOR if gaining else 1)
        goods = 0 if root.is_graph else min(goods, tuning.HEAD_GOODS)
        passes = factor * (tuning.HEAD_PASSES + tuning.HEAD_PASSES_PER_GOOD * goods)
        return tuning.HEAD_WORK[root.is_unit] + passes * root.edges

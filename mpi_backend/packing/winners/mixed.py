"""Our own search for goods with quantities: local search, and a plain tree where HiGHS is not used.

The tree is depth first. A node narrows the bounds of some bids, relaxes what is left from its
parent's point, and splits the range of the most fractional bid. All workers share its one path, and
each runs a local search (general.py) of its own.
"""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.options import Options
from mpi_backend.packing import gaps, tuning
from mpi_backend.packing.finish.relaxed import Relaxed
from mpi_backend.packing.matrix import dot
from mpi_backend.packing.relaxation import InitialPoint
from mpi_backend.packing.standard import StandardForm, price_bound, with_implied_bounds
from mpi_backend.packing.winners.general import GeneralSearch
from mpi_backend.packing.winners.incumbent import (
    Incumbent,
    fixed_by_reduced_cost,
    projected,
    restricted,
)
from mpi_backend.problem import MAX_EXACT
from mpi_backend.solution import Status
from mpi_backend.team import SOLO, Team


class _Node(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray
    bound: float
    point: InitialPoint


class MixedSearch:
    """Improves `best`, and lowers `bound`. All methods are collective. Shards are gathered."""

    needs_tree = False
    # A leaf with continuous bids may leave a gap, so only `bound` tells.
    has_proved = False

    def __init__(
        self,
        form: StandardForm,
        root: Relaxed,
        best: Incumbent,
        options: Options,
        team: Team,
        monitor: Monitor,
        *,
        local_search: bool,
    ) -> None:
        shards = team if options.sharded else SOLO
        self._form = _with_rounded_limits(restricted(form, np.arange(len(form.price)), shards))
        self._best, self._team, self._monitor = best, team, monitor
        self._options = dataclasses.replace(options, sharded=False)
        self._gcd, self._pruned = form.gcd, -math.inf
        point = root.point._replace(prices=shards.concatenate(root.point.prices))
        self._open = [_Node(np.zeros(len(form.price)), form.upper, math.inf, point)]
        self._local = GeneralSearch(self._form, [options.seed, team.rank]) if local_search else None
        self._guide = point.x, shards.concatenate(root.prices)
        self.nodes, self.work, self._tree_work = 0, 0.0, 0.0

    @property
    def bound(self) -> float:
        """A depth-first search hardly improves on the root until it ends, and `verify` could not
        repeat what little it does."""
        return math.inf if self._open else self._pruned

    @property
    def finished(self) -> bool:
        """Or given up: a problem too wide for HiGHS can have billions of nodes."""
        options = self._options
        is_last_resort = options.finish != "none" and options.time_limit == math.inf
        return not self._open or (is_last_resort and self.nodes > tuning.LAST_RESORT_NODES)

    def round(self, start: InitialPoint | None) -> None:
        if self._local:
            self._local.start(*self._guide)
            self._pool(self._local)

    def advance(self, allowed_gap: float, *, resting: bool) -> None:
        behind = self.needs_tree and self._tree_work <= tuning.TREE_FRACTION * self.work
        if self._local is None or behind:
            work = self._explore(self._open.pop(), allowed_gap)
            self.work, self._tree_work = self.work + work, self._tree_work + work
            return
        if self._best.x is not None and self._best.value > self._local.value:
            self._local.offer(self._best.x)
        # Short rounds at first, since the bound may prove an early incumbent.
        work = min(max(tuning.ROUND_FRACTION * self.work, tuning.TURN_WORK), tuning.ROUND_WORK)
        if not resting:
            self._local.improve(work / tuning.STEP_WORK)
        self.work += work
        self._pool(self._local)

    def _pool(self, local: GeneralSearch) -> None:
        values = self._team.concatenate(np.array([local.value]))
        if values.max() > self._best.value:
            x = np.empty(0) if local.best is None else local.best
            self._best.offer(self._team.broadcast(x, int(values.argmax())))

    def _explore(self, node: _Node, allowed_gap: float) -> float:
        """Prune the node or replace it by its children; returns the work."""
        team, best, integer = self._team, self._best, self._form.integer
        if self._prunes(node.bound, allowed_gap) or (form := self._narrowed(node)) is None:
            return tuning.EPOCH_WORK
        self.nodes += 1
        if not form.upper.any():
            best.offer(node.lower)
            return tuning.EPOCH_WORK
        fixed_revenue = team.max(dot(form.price, node.lower))
        is_leaf = not form.upper[integer].any()
        options = dataclasses.replace(self._options, abs_gap=allowed_gap / 4)
        if is_leaf:
            # The allowed gap counts the problem's constant, which a relative one here would not.
            options = dataclasses.replace(
                options, rel_gap=0 if allowed_gap else options.rel_gap / 4
            )
        else:
            options = dataclasses.replace(options, rel_gap=tuning.ROOT_GAP, finish="none")
        relaxed = Relaxed(form, options, team, self._monitor, fixed_revenue)
        start = node.point._replace(x=node.point.x - node.lower)
        passes = tuning.LEAF_PASSES if is_leaf else tuning.NODE_PASSES
        status = relaxed.solve(start, budget=passes * max(relaxed.edges, 1))
        if relaxed.farkas is not None:
            return relaxed.work
        point = relaxed.point._replace(x=relaxed.point.x + node.lower)
        # Continuous bids meet a need only within the relaxation's tolerance, so a gain within the
        # gap may come from that alone.
        worthwhile = best.value + (0 if integer.all() else allowed_gap / 2)
        if team.any(dot(form.price, np.where(integer, np.rint(point.x), point.x)) > worthwhile):
            best.offer(point.x)
        if relaxed.x is not None and team.any(dot(form.price, relaxed.x + node.lower) > worthwhile):
            solved = is_leaf and status is Status.OPTIMAL
            x = team.broadcast(projected(form, relaxed.x)) if solved else relaxed.x
            if not best.offer(x + node.lower) and solved and best.x is None:
                best.keep(relaxed.x + node.lower)

        priced = price_bound(form, relaxed.prices)
        magnitude = priced.magnitude + dot(np.abs(form.price), node.lower)
        priced = priced._replace(bound=priced.bound + fixed_revenue, magnitude=magnitude)
        bound = min(node.bound, team.max(float(gaps.integer_bound(*priced[::2], self._gcd))))
        if not self._prunes(bound, math.inf if is_leaf else allowed_gap):
            least, most, _ = fixed_by_reduced_cost(form, priced, self._gcd, best.value)
            lower, upper = (team.broadcast(node.lower + limit) for limit in (least, most))
            self._branch(_Node(lower, upper, bound, point))
        return relaxed.work

    def _prunes(self, bound: float, allowed_gap: float) -> bool:
        if pruned := allowed_gap == math.inf or bound <= self._best.value + allowed_gap:
            self._pruned = max(self._pruned, bound)
        return pruned

    def _narrowed(self, node: _Node) -> StandardForm | None:
        """The node's problem above its lower bounds; None if some good rules it out."""
        form, slack = self._form, tuning.LOAD_TOLERANCE
        least, most = form.quantities @ node.lower, form.quantities @ node.upper
        broken = (least > form.stock * (1 + slack)) | (most < form.need * (1 - slack))
        if self._team.any((broken | (form.need > form.stock * (1 + slack))).any()):
            return None
        need, stock = np.minimum(form.need, most) - least, (form.stock - least).clip(0)
        need[need <= slack * form.need] = 0
        # Rounding in what is left of a stock must not keep out a bid that fits exactly.
        stock += tuning.ROUNDING * least
        form = form._replace(need=need, stock=stock, upper=node.upper - node.lower)
        return form._replace(upper=self._team.max(with_implied_bounds(form).upper))

    def _branch(self, node: _Node) -> None:
        """The child that is nearer to the relaxation's share comes first."""
        x, free = node.point.x, self._form.integer & (node.lower < node.upper)
        if not free.any():
            self._open.append(node)
            return
        x = x.clip(node.lower, node.upper)
        # Relative to its range: splitting a bid that counts in billions gains next to nothing.
        fraction = np.abs(x - np.rint(x)) / np.maximum(node.upper - node.lower, 1)
        bid = self._team.max(int(np.where(free, fraction, -1).argmax()))
        split = min(math.floor(share := self._team.max(float(x[bid]))), node.upper[bid] - 1)
        down, up = node._replace(upper=node.upper.copy()), node._replace(lower=node.lower.copy())
        down.upper[bid], up.lower[bid] = split, split + 1
        self._open += [down, up] if share - split > 0.5 else [up, down]


def _with_rounded_limits(form: StandardForm) -> StandardForm:
    """Whole bids of whole quantities load a good in multiples of their common divisor."""
    rows, need, stock = form.quantities, form.need.copy(), form.stock.copy()
    counts = (
        form.integer[rows.indices] & (rows.data == np.rint(rows.data)) & (rows.data < MAX_EXACT)
    )
    used = np.flatnonzero(np.diff(rows.indptr))
    divisor = np.gcd.reduceat(np.where(counts, rows.data, 1).astype(np.int64), rows.indptr[used])
    goods, step = used[divisor > 1], divisor[divisor > 1]
    need[goods] = step * np.ceil(need[goods] * (1 - tuning.SUM_OF_BIDS_ROUNDING) / step)
    stock[goods] = step * np.floor(stock[goods] * (1 + tuning.SUM_OF_BIDS_ROUNDING) / step)
    return form._replace(need=need, stock=stock)

"""Winners for goods with quantities: rounding that follows the prices, and then local search.

The search is a series of ever longer runs, each on a core of its own: the bids with the smallest
reduced costs, and those on which its start and the relaxation differ. A run is row weighting
(row_weighting.py) if the problem is covering, and otherwise annealing (ejection.py).

Invariant: `best` has been checked against the form itself, so no drift in a kernel can reach it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from mpi_backend.packing import tuning
from mpi_backend.packing.matrix import dot
from mpi_backend.packing.standard import StandardForm, price_bound, usable_prices, violations
from mpi_backend.packing.winners.core import Core, core_of, rounded
from mpi_backend.packing.winners.ejection import ChainSearch
from mpi_backend.packing.winners.row_weighting import CoverSearch


class GeneralSearch:
    """`best` is a feasible x or None, and `value` is its revenue or -inf."""

    def __init__(self, form: StandardForm, seed: int | list[int] | None) -> None:
        self.best: np.ndarray | None = None
        self.value = -math.inf
        self._form, self._random = form, np.random.default_rng(seed)
        self._columns, self._choices = form.quantities.tocsc(), _choices(form)
        self._is_covering = bool(form.integer.all() and (form.stock == np.inf).all())
        self._runs, self._budget = 0, 0
        self._turns: Iterator[int] = iter(())

    def start(self, x: np.ndarray, prices: np.ndarray) -> None:
        """Round a solution of the relaxation, and let it guide the search from now on."""
        form = self._form
        self._shares, self._prices = x.clip(0, form.upper), usable_prices(form, prices)
        self._bound, self._reduced_cost, _ = price_bound(form, self._prices)
        self._priced_goods = max(int(np.count_nonzero(self._prices[~self._choices])), 1)
        whole = core_of(form, self._columns, np.arange(len(x)), np.zeros(len(prices)))
        self._latest = rounded(whole, self._shares, self._reduced_cost)
        self.offer(self._latest)
        self._turns = iter(())

    def offer(self, x: np.ndarray) -> None:
        """Keep a copy of `x` if it is feasible and better than `best`."""
        form = self._form
        x = np.where(form.integer, np.rint(x), x).clip(0, form.upper)
        value = dot(form.price, x)
        if value > self.value and (violations(form, x) <= tuning.ROUNDING).all():
            self.best, self.value = x, value

    def improve(self, work: float) -> None:
        """Search for about this much work. `start` must have been called."""
        while work > 0:
            self._budget = math.ceil(min(work, tuning.ANNEALING_SLICE))
            if (done := next(self._turns, None)) is None:
                self._turns = self._run()
            else:
                work -= done

    def _run(self) -> Iterator[int]:
        """Yields the work of each turn."""
        form, x = self._form, self._latest.copy()
        if self.best is not None and self._random.random() < tuning.RUNS_FROM_BEST:
            x = self.best.copy()
        free = self._promising_bids(x) & (form.upper > 0) & (form.upper < np.inf)
        if self._is_covering:
            x = np.where((form.price >= 0) & (form.upper < np.inf), form.upper, x)
            free &= form.price < 0
        bids = np.flatnonzero(free)
        core = core_of(form, self._columns[:, bids], bids, form.quantities @ np.where(free, 0, x))
        passes = tuning.FIRST_CORE_PASSES * tuning.CORE_RUN_GROWTH**self._runs
        length = min(passes * (len(core.bundles.item) + len(bids)), tuning.LONGEST_RUN)
        self._runs += length < tuning.LONGEST_RUN and len(bids) > 0
        yield tuning.SUBPROBLEM_WORK + tuning.SUBPROBLEM_PASSES * self._columns.nnz
        if len(core.bundles.item):
            search, done = self._search(core, bids, x[bids]), 0
            while done < length:
                lead = dot(form.price, x) - self.value
                budget = min(self._budget, math.ceil(length / tuning.FEWEST_TURNS))
                work, improved = search.advance(lead, done, length, budget)
                if improved:
                    x[bids] = search.state.best
                    self.offer(x)
                x[bids] = search.state.x
                done += work
                yield work + tuning.TURN_OVERHEAD + len(x)
            x[bids] = rounded(core, x[bids], self._reduced_cost[bids])
        self._latest = x
        self.offer(x)

    def _promising_bids(self, x: np.ndarray) -> np.ndarray:
        """Those that lose least by leaving their shares, and those that have left them in `x`."""
        form, random, reduced_cost = self._form, self._random, self._reduced_cost
        choices, needed = form.quantities[self._choices], form.need[self._choices] > 0
        loss, members, sizes = np.abs(reduced_cost), choices.indices, np.diff(choices.indptr)
        # In a choice a bid loses against the best one. The winner is free as soon as a rival is.
        best = np.maximum.reduceat(reduced_cost[members], choices.indptr[:-1])
        loss[members] = (
            np.repeat(np.where(needed, best, best.clip(0)), sizes) - reduced_cost[members]
        )
        winners = members[x[members] > 0]
        must_win = (choices.T @ needed > 0)[winners]
        loss[winners] = np.where(must_win, np.inf, np.abs(reduced_cost[winners]))
        loss *= random.uniform(1, tuning.LOSS_NOISE, len(x))

        size = tuning.CORE_BIDS_PER_GOOD * (self._priced_goods + tuning.CORE_SPARE_GOODS)
        size *= 1 + random.pareto(tuning.CORE_TAIL) + (self._runs if self.best is None else 0)
        if not self._is_covering:
            within_gap = int(np.count_nonzero(loss < self._gap_per_good()))
            size = min(max(size, float(within_gap)), tuning.CORE_WIDENING * size)
        free = np.abs(x - self._shares) > random.uniform(*tuning.SHARE_DIFFERENCE, len(x))
        shuffled, count = random.permutation(len(x)), min(int(size), len(x))
        free[shuffled[np.argpartition(loss[shuffled], count - 1)[:count]]] = True
        free[members] |= np.repeat(needed & (choices @ x == 0), sizes)
        free[winners] |= (choices.T @ (choices @ free) > 0)[winners]
        return free

    def _gap_per_good(self) -> float:
        return (self._bound - self.value) / self._priced_goods

    def _search(self, core: Core, bids: np.ndarray, x: np.ndarray) -> ChainSearch | CoverSearch:
        # With quantities, neither search is always the better one.
        if self._is_covering and ((core.bundles.quantity == 1).all() or self._random.integers(2)):
            return CoverSearch(core, x, self._prices, self._random)
        typical, reduced_cost = float(np.abs(core.price).mean()) or 1.0, self._reduced_cost[bids]
        gap = self._gap_per_good()
        loss = min(gap if 0 < gap < math.inf else float(np.abs(reduced_cost).max()), typical)
        loss = max(loss, tuning.LEAST_LOSS * typical)
        return ChainSearch(core, x, self._prices, reduced_cost, self._choices, loss, self._random)


def _choices(form: StandardForm) -> np.ndarray:
    """The goods of one unit, such as jobs or exclusive bidders, provided that no bid takes two."""
    quantities = form.quantities
    degree, ones = np.diff(quantities.indptr), (quantities == 1).sum(axis=1)
    single = np.asarray((form.stock == 1) & (ones == degree) & (degree > 0))
    return single & (single @ quantities <= 1).all()

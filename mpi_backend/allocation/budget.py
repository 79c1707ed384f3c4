"""One source with an arc to each sink: water-filling, by a search on the source's price.

The search starts at the price that suits a sample of the sinks, and takes safeguarded secant steps.
A sink whose demand is the same at both ends of the bracket is settled and leaves, so the bisection
that kinks call for runs on few. The answer is the mix of the two ends that spends the budget.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from mpi_backend.allocation import tuning
from mpi_backend.allocation.problem import Allocation
from mpi_backend.allocation.shard import SourceShard, spend_unusable_supply
from mpi_backend.convex.conjugates import Ranges
from mpi_backend.convex.curves import Curves
from mpi_backend.convex.roots import next_trial
from mpi_backend.convex.slopes import marginal_prices
from mpi_backend.convex.tuning import LOG_PRICE_ROUNDING, MOST_TRIALS, SAFE_EXPONENT
from mpi_backend.monitor import Monitor
from mpi_backend.solution import Solution, Status


class _Sinks(NamedTuple):
    curves: Curves
    # The supply that a unit of demand takes, and its log; both are 0 for a sink without an arc.
    rate: np.ndarray
    log_rate: np.ndarray
    # The demands at the higher and at the lower end of the bracket.
    less: np.ndarray
    more: np.ndarray

    def at(self, chosen: np.ndarray) -> _Sinks:
        return _Sinks(self.curves.at(chosen), *(array[chosen] for array in self[1:]))

    def sample(self) -> _Sinks:
        return self.at(np.arange(0, len(self.rate), tuning.SAMPLE_STRIDE))

    def demands(self, level: float, sign: int) -> np.ndarray:
        """With a sign the price is `sign * exp(sign * level)`; with none, `level` is its log."""
        if sign:
            slope = -sign * np.exp(sign * level) * self.rate
            return Ranges(self.curves, self.less, self.more).best(slope, self.more)
        demand = self.curves.demands(level + self.log_rate)
        return np.clip(demand, self.less, self.more, out=demand)


def spend_budget(
    problem: Allocation, shard: SourceShard, curves: Curves, most: np.ndarray, monitor: Monitor
) -> Solution | None:
    """Flows and prices, yet to be certified; None if the minima are out of reach."""
    supply, useful, least = float(shard.supply[0]), shard.gain > 0, problem._minima()
    rate, log_rate = np.zeros((2, len(most)))
    rate[shard.sink] = np.divide(1, shard.gain, out=np.zeros(len(useful)), where=useful)
    np.log(rate, out=log_rate, where=rate > 0)
    if (least > most).any() or (spare := supply - least @ rate) < 0:
        return None
    # Rounding alone would then pay for the little that keeps a logarithm finite.
    if spare <= tuning.BUDGET_ROUNDING * supply and np.isinf(curves.costs(least)).any():
        return None
    need = 0.0 if shard.at_most[0] else supply - problem._most_flows()[~useful].sum()
    sinks, sign = _Sinks(curves, rate, log_rate, least, most), int(problem._rises)
    with np.errstate(all="ignore"):
        # What is demanded at no price; if a sample alone overspends, the rest need not be asked.
        sample, level = sinks.sample(), -math.inf
        is_scarce = sample.demands(level, sign) @ sample.rate > supply
        demand = most if is_scarce else sinks.demands(level, sign)
        if (spent := demand @ rate) > supply:
            demand, level = _search(sinks._replace(more=demand), supply, sign, monitor)
        elif spent < need and sign:
            demand, level = _search(sinks._replace(less=demand), need, sign := -1, monitor)
        elif spent < need:
            demand = _mix(sinks._replace(less=demand), need)
        worth = sign * np.exp(sign * level) if sign else np.exp(level)
        # A sink at either end of its range has the price of its own curve.
        price, marginal = worth * rate, marginal_prices(curves, demand)
        np.maximum(price, marginal, out=price, where=demand >= most)
        np.minimum(price, marginal, out=price, where=demand == 0)
        x = np.minimum((demand * rate)[shard.sink], shard.limits())
        unsaturated = useful & (x < tuning.SATURATED * shard.limits())
        worth = np.max(shard.gain * price[shard.sink], initial=worth, where=unsaturated)
    if need < supply:
        spend_unusable_supply(shard, x)
    price = price if sign else price.clip(0)
    return Solution(Status.OPTIMAL, x=x, prices=price, source_prices=np.array([worth + 0.0]))


def _search(sinks: _Sinks, budget: float, sign: int, monitor: Monitor) -> tuple[np.ndarray, float]:
    """The demands that spend the budget, and their level. A limit may leave the bracket wide."""
    size, level = len(sinks.rate), 0.0
    if size > tuning.SAMPLE_STRIDE**2:
        sample = sinks.sample()
        level = _search(sample, budget * len(sample.rate) / size, sign, monitor)[1]
        level = level if abs(level) < SAFE_EXPONENT else 0.0
    demand, active, rounding = np.empty(size), np.arange(size), tuning.BUDGET_ROUNDING * budget
    low, high, before, miss_before = -math.inf, math.inf, level, math.nan
    step: Any = next_trial
    for count in range(MOST_TRIALS):
        if monitor.agreed_stop():
            break
        monitor.iterations += 1
        wanted = sinks.demands(level, sign)
        if abs(miss := wanted @ sinks.rate - budget) <= rounding:
            demand[active] = wanted
            return demand, level
        sinks = sinks._replace(more=wanted) if miss > 0 else sinks._replace(less=wanted)
        low, high = (level, high) if miss > 0 else (low, level)
        trial = step.function(low, high, before, level, miss_before, miss, count)
        if not low < trial < high or high - low <= LOG_PRICE_ROUNDING * (1 + abs(level)):
            break
        before, miss_before, level = level, miss, trial
        if 2 * np.count_nonzero(undecided := sinks.less < sinks.more) < len(active):
            demand[active], budget = sinks.less, budget - (sinks.less * ~undecided) @ sinks.rate
            sinks, active = sinks.at(kept := np.flatnonzero(undecided)), active[kept]
    demand[active] = _mix(sinks, budget)
    return demand, high if high < math.inf else level


def _mix(sinks: _Sinks, budget: float) -> np.ndarray:
    width = sinks.more - sinks.less
    share = (budget - sinks.less @ sinks.rate) / (width @ sinks.rate)
    return sinks.less + (min(share, 1.0) if share > 0 else 0.0) * width

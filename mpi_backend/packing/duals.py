"""Prices as the user gets them: duals of the problem as stated, and proofs that name goods.

The standard form bounds a bid by what its goods imply. A bid that gains at such a bound owes that
gain to the good, so the good's price rises until the gain is gone. The bound gets no worse.
"""

from __future__ import annotations

import numpy as np

from mpi_backend.jit import kernel
from mpi_backend.packing.matrix import IndexLists, lists_of
from mpi_backend.packing.standard import StandardForm, WayBack, price_bound, usable_prices
from mpi_backend.packing.tuning import ROUNDING
from mpi_backend.solution import Proof, Solution, Status
from mpi_backend.team import SOLO, Team

_CONFLICT = "the needs and stocks of goods {good} cannot all hold"
_NO_LIMIT = "bids {bid} gain without limit, since no stock or upper bound holds them"


def stated_duals(
    form: StandardForm, back: WayBack, prices: np.ndarray, shards: Team = SOLO
) -> np.ndarray:
    """Collective over `shards`, which take turns."""
    prices = usable_prices(form, prices)
    if (implied := form.upper < back.upper).any():
        rows = lists_of(form.quantities), np.array(form.quantities.data)
        upper = np.where(implied, form.upper * (1 + ROUNDING), -np.inf)
        for rank in range(shards.size):
            reduced_cost = price_bound(form, prices, shards).reduced_cost
            if rank == shards.rank:
                _charge_goods(*rows, form.need, form.stock, upper, prices, reduced_cost)
    return prices


@kernel
def _charge_goods(
    bids_on: IndexLists,
    quantity: np.ndarray,
    need: np.ndarray,
    stock: np.ndarray,
    upper: np.ndarray,
    prices: np.ndarray,
    reduced_cost: np.ndarray,
) -> None:
    for good in range(len(prices)):
        first, last, rise = bids_on.start[good], bids_on.start[good + 1], 0.0
        for edge in range(first, last):
            bid = bids_on.item[edge]
            most, gain = quantity[edge] * upper[bid], reduced_cost[bid] / quantity[edge]
            if most >= stock[good]:
                rise = max(rise, gain)
            elif most >= need[good]:
                rise = max(rise, min(gain, -prices[good]))
        prices[good] += rise
        for edge in range(first, last):
            reduced_cost[bids_on.item[edge]] -= rise * quantity[edge]


def refuted(form: StandardForm, back: WayBack, ray: np.ndarray, shards: Team = SOLO) -> Solution:
    """The answer that a Farkas ray gives."""
    ray = stated_duals(form._replace(price=np.zeros(len(form.price))), back, ray, shards)
    proof = Proof(_CONFLICT, {"good": conflicting_goods(form, back, ray, shards)})
    return Solution(Status.INFEASIBLE, prices=ray, proof=proof)


def conflicting_goods(
    form: StandardForm, back: WayBack, ray: np.ndarray, shards: Team
) -> np.ndarray:
    """Those that the ray prices, and those without room for one more of an integer bid that helps.

    The ray cannot price the latter, since a part of the bid may fit.
    """
    helps = (
        price_bound(form._replace(price=np.zeros(len(form.price))), ray, shards).reduced_cost > 0
    )
    one_more = np.where(helps & form.integer & (form.upper < back.upper), form.upper + 1, -np.inf)
    edges = form.quantities.tocoo()
    full = edges.data * one_more[edges.col] > form.stock[edges.row]
    return np.union1d(np.flatnonzero(ray), edges.row[full])


def unbounded(form: StandardForm, feasibility: Solution) -> Solution:
    """The answer where `form.upper` has an inf, given that to `form.without_prices()`."""
    if feasibility.status is Status.INFEASIBLE:
        return feasibility
    if feasibility.x is None:
        return Solution(feasibility.status, bound=np.inf)
    proof = Proof(_NO_LIMIT, {"bid": np.flatnonzero(form.upper == np.inf)})
    return Solution(Status.UNBOUNDED, x=feasibility.x, proof=proof)

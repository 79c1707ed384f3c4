"""Epsilon-scaling for the transport auction, until the prices are near enough for the master.

Each phase starts with no shipments, at the last one's prices. Its plan need not be complete, since
the restricted master starts from any plan.
"""

from __future__ import annotations

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.pairs.bidders import Bidders
from mpi_backend.pairs.schedule import EpsilonSchedule, typical_step
from mpi_backend.pairs.tuning import MAX_SUMMABLE
from mpi_backend.structures.shortlists import aligned, listed_minima
from mpi_backend.transport import kernels, tuning
from mpi_backend.transport.form import Shipments, TransportForm
from mpi_backend.transport.kernels import ENOUGH, FREE, FRESH, NONE, SHIPMENT, UNPLACED
from mpi_backend.verification.exact import all_integral


class TransportAuction:
    def __init__(self, form: TransportForm, monitor: Monitor) -> None:
        self.form, self.monitor = form, monitor
        rows, columns = form.rows.shape
        self.bidders, self.lists = Bidders(form.rows), form.rows.shortlists()
        self.bidders.shares_scans &= form.rows.scan_size >= tuning.SLOW_SCAN
        self.epsilon = 0.0
        spare = form.mass.sum() - form.capacity.sum() if form.fill_columns else 0
        self._capacity = np.append(form.capacity, max(0, spare))
        stored = tuning.SHIPMENTS_PER_NODE * (rows + columns) + tuning.EXTRA_SHIPMENTS
        ring = 4 * tuning.STAGE_BIDS if rows + columns >= tuning.MANY_NODES else 0
        self.plan = kernels.PricedPlan(
            surplus=np.zeros(rows, np.int64),
            first_of_row=np.empty(rows, np.int32),
            # A column without capacity is for nobody.
            price=np.where(self._capacity > 0, 0.0, np.inf),
            capacity=self._capacity.copy(),
            cheapest_of_column=np.empty(columns + 1, np.int32),
            shipments=aligned((stored, SHIPMENT.itemsize), np.uint8).view(SHIPMENT).ravel(),
            state=np.zeros(4, np.int64),
            likely=np.zeros(ring, np.int64),
        )

    def scan_all(self, price: np.ndarray) -> float:
        """Fill every row's list, and return the usual step between its values."""
        self.bidders.scan(self.lists, np.arange(len(self.form.mass)), price, self.monitor)
        return typical_step(self.lists, price)

    def run(self, *, even_if_small: bool) -> bool:
        """Bid in phases of shrinking epsilon while that pays. False if it was cut short."""
        price, nodes = self.plan.price, sum(self.form.rows.shape)
        first_step = self.scan_all(price)
        schedule = EpsilonSchedule(tuning.FIRST_EPSILON * first_step, nodes)
        self.epsilon = schedule.epsilon
        worthwhile = even_if_small or self.form.rows.pairs >= tuning.MIN_PAIRS_FOR_AUCTION
        if not (worthwhile and self._everyone_can_bid()):
            return False
        while done := self._phase(schedule, tuning.MAX_BIDS_PER_NODE * nodes + tuning.EXTRA_BIDS):
            min_step = max(tuning.MIN_STEP * first_step, all_integral(self.lists.cost))
            last = tuning.LAST_EPSILON * max(min_step, typical_step(self.lists, price))
            last /= tuning.SHRINK if nodes >= tuning.MANY_NODES else 1
            if schedule.epsilon <= last and self.lists.stride[0] == 1:
                break
            self._discount(tuning.DISCOUNT * schedule.epsilon)
            schedule.shrink(tuning.SHRINK, self.bidders.bids)
        self.epsilon = schedule.epsilon
        return done

    def _everyone_can_bid(self) -> bool:
        least = listed_minima(self.lists, slice(None), self.plan.price)
        usable = np.minimum(least, self.plan.price[-1])[self.form.mass > 0]
        return bool((np.abs(usable) < MAX_SUMMABLE).all())

    def _phase(self, schedule: EpsilonSchedule, max_bids: int) -> bool:
        """False if it was cut short, as on an infeasible problem."""
        plan, bidders, state = self.plan, self.bidders, self.plan.state
        plan.surplus[:], plan.capacity[:] = self.form.mass, self._capacity
        plan.first_of_row[:] = plan.cheapest_of_column[:] = state[FREE] = NONE
        state[FRESH], state[UNPLACED] = 0, plan.surplus.sum()
        state[ENOUGH] = tuning.UNPLACED_SHARE * self.form.capacity.sum().clip(0, state[UNPLACED])
        bidders.choose_stride(self.lists, plan.price, schedule)
        bidders.line_up(np.flatnonzero(plan.surplus))
        last_bid = bidders.bids + max_bids
        while state[UNPLACED] > state[ENOUGH] and bidders.queue.waiting:
            full = state[FREE] == NONE and state[FRESH] == len(plan.shipments)
            endless = bidders.bids > last_bid or schedule.raises > tuning.MAX_RAISES
            highest = plan.price[self._capacity > 0].max(initial=0)
            if full or endless or schedule.out_of_range(highest):
                return False
            bidders.bid(kernels.bid, self.lists, plan, schedule)
            self.monitor.iterations += 1
            self.monitor.check()
            if schedule.raise_in_price_war(bidders.bids):
                bidders.choose_stride(self.lists, plan.price, schedule)
        return True

    def _discount(self, amount: float) -> None:
        """Where columns may stay part empty, those that do must come back to no price."""
        if self._capacity.sum() > self.form.mass.sum():
            np.maximum(self.plan.price - amount, 0, out=self.plan.price)
            self.lists.bound[:] -= amount

    def prices(self) -> np.ndarray:
        """Finite, and measured from that of the outside option."""
        price = self.plan.price
        price = np.where(np.isfinite(price), price, price[np.isfinite(price)].max(initial=0))
        return price[:-1] - price[-1] * self.form.fill_columns

    def shipments(self) -> Shipments:
        sent = self.plan.shipments[: self.plan.state[FRESH]]
        sent = sent[(sent["amount"] > 0) & (sent["column"] < len(self.form.capacity))]
        sent = sent[np.argsort(sent["row"].astype(np.int64) << 32 | sent["column"])]
        return Shipments(sent["row"], sent["column"], sent["amount"].copy())

"""The phases of the transport auction, which bring the prices near enough for the exact finish."""

from __future__ import annotations

import numpy as np

from mpi_backend.monitor import Monitor
from mpi_backend.pairs.bidders import Bidders
from mpi_backend.pairs.schedule import Schedule, typical_spread
from mpi_backend.pairs.shortlists import listed_minima
from mpi_backend.transport import kernels
from mpi_backend.transport.kernels import ENOUGH, FREE_LOT, FRESH_LOT, LOT, NONE, UNPLACED
from mpi_backend.transport.placement import Placement, Shipments
from mpi_backend.verification.exact import all_integral

_FIRST_EPSILON = 8.0
_LAST_EPSILON = 0.25
_SHRINK = 4.0
_BIDS_PER_NODE_IN_A_WAR = 16
_MOST_RAISES = 8
_MOST_BIDS_PER_NODE = 256
# The last crumbs of a phase move slowly and say little about prices, so they are left.
_CRUMBS = 2.0**-10


class TransportAuction:
    def __init__(self, placement: Placement, monitor: Monitor) -> None:
        self.placement, self.monitor = placement, monitor
        rows, columns = placement.rows.shape
        self.bidders, self.lists = Bidders(placement.rows), placement.rows.shortlists()
        self.epsilon = 0.0
        spare = placement.mass.sum() - placement.room.sum() if placement.fill_columns else 0
        self._room = np.append(placement.room, max(0, spare))
        self.floor = kernels.Floor(
            surplus=np.zeros(rows, np.int64),
            first_lot=np.empty(rows, np.int32),
            # A column without room is for nobody.
            price=np.where(self._room > 0, 0.0, np.inf),
            room=self._room.copy(),
            cheapest_lot=np.empty(columns + 1, np.int32),
            lots=np.zeros(4 * (rows + columns) + 16, LOT),
            state=np.zeros(4, np.int64),
        )

    def run(self) -> None:
        """Bid in phases of shrinking epsilon, for as long as that pays."""
        price, nodes = self.floor.price, sum(self.placement.rows.shape)
        self.bidders.scan_all(self.lists, price, self.monitor)
        spread = typical_spread(self.lists, price)
        schedule = Schedule(_FIRST_EPSILON * spread, _BIDS_PER_NODE_IN_A_WAR * nodes + 64)
        if not self._everyone_can_bid():
            return
        while self._phase(schedule, _MOST_BIDS_PER_NODE * nodes + 4096):
            # Among ties the spread shrinks with epsilon, so it needs a floor.
            floor = max(spread / 64, all_integral(self.lists.cost))
            last = _LAST_EPSILON * max(floor, typical_spread(self.lists, price))
            if schedule.epsilon <= last and self.lists.stride[0] == 1:
                break
            self._discount(2 * schedule.epsilon)
            schedule.shrink(_SHRINK, self.bidders.bids)
        self.epsilon = schedule.epsilon

    def _everyone_can_bid(self) -> bool:
        least = np.empty(len(self.floor.surplus))
        listed_minima(self.lists, self.floor.price, least)
        usable = np.minimum(least, self.floor.price[-1])[self.placement.mass > 0]
        return bool((np.abs(usable) < 1e290).all())

    def _phase(self, schedule: Schedule, most_bids: int) -> bool:
        """False if it was cut short, as on an infeasible problem."""
        floor, bidders, state = self.floor, self.bidders, self.floor.state
        floor.surplus[:], floor.room[:] = self.placement.mass, self._room
        floor.first_lot[:] = floor.cheapest_lot[:] = state[FREE_LOT] = NONE
        state[FRESH_LOT], state[UNPLACED] = 0, floor.surplus.sum()
        state[ENOUGH] = _CRUMBS * self.placement.room.sum().clip(0, state[UNPLACED])
        bidders.choose_stride(self.lists, floor.price, schedule)
        bidders.line_up(np.flatnonzero(floor.surplus))
        last_bid = bidders.bids + most_bids
        while state[UNPLACED] > state[ENOUGH] and bidders.busy:
            crowded = state[FREE_LOT] == NONE and state[FRESH_LOT] == len(floor.lots)
            endless = bidders.bids > last_bid or schedule.raises > _MOST_RAISES
            if (
                crowded
                or endless
                or schedule.out_of_range(floor.price[self._room > 0].max(initial=0))
            ):
                return False
            bidders.bid(kernels.bid, self.lists, floor, schedule)
            self.monitor.iterations += 1
            self.monitor.check()
            if schedule.raise_in_price_war(bidders.bids):
                bidders.choose_stride(self.lists, floor.price, schedule)
        return True

    def _discount(self, amount: float) -> None:
        """Where columns may stay part empty, those that do must come back to no price."""
        if self._room.sum() > self.placement.mass.sum():
            np.maximum(self.floor.price - amount, 0, out=self.floor.price)
            self.lists.bound[:] -= amount

    def prices(self) -> np.ndarray:
        """Finite, and measured from that of the outside option."""
        price = self.floor.price
        price = np.where(np.isfinite(price), price, price[np.isfinite(price)].max(initial=0))
        return price[:-1] - price[-1] * self.placement.fill_columns

    def shipments(self) -> Shipments:
        lots = self.floor.lots[: self.floor.state[FRESH_LOT]]
        lots = lots[(lots["amount"] > 0) & (lots["column"] < len(self.placement.room))]
        lots = lots[np.lexsort((lots["column"], lots["row"]))]
        return Shipments(lots["row"], lots["column"], lots["amount"].copy())

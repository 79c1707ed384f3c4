"""The state of an auction, which every member of the team holds alike."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.assignment import kernels
from mpi_backend.assignment.kernels import OUT, UNASSIGNED, Side
from mpi_backend.assignment.sides import Sides
from mpi_backend.monitor import Monitor
from mpi_backend.pairs.bidders import Bidders
from mpi_backend.pairs.schedule import Schedule
from mpi_backend.pairs.shortlists import Shortlists, empty_shortlists, listed_minima, whole_vectors
from mpi_backend.verification.exact import all_integral


class Phase(NamedTuple):
    """What a phase ended with."""

    cost: float
    changed: int
    # Then no prices are needed to prove the matching optimal.
    everyone_has_the_cheapest: bool
    largest_value: float


class Market:
    def __init__(self, sides: Sides) -> None:
        self.rows = rows = sides.persons
        persons, objects = rows.shape
        # Only the lists of this member's own persons are always up to date.
        self.own_lists = rows.shortlists()
        self.persons = Side(
            match=np.full(persons, UNASSIGNED, np.int32),
            paid=np.zeros(persons),
            outside=rows.sign * sides.outside,
            price=np.zeros(objects),
            owner=np.full(objects, UNASSIGNED, np.int32),
            drafts=np.empty((kernels.RUN, 3)),
        )
        self.bidders = Bidders(rows)
        self._cheapest = np.empty(persons)
        self._objects: Side | None = None
        self._object_lists: Shortlists | None = None

    @property
    def lists(self) -> Shortlists:
        """Collective: the lists of all persons."""
        self.rows.share_lists(self.own_lists)
        return self.own_lists

    @property
    def in_reverse(self) -> bool:
        return self._objects is not None

    def whole(self) -> bool:
        """Collective: whether the costs look like integers; the certificate has the last word."""
        listed = not self.rows.team.any(not all_integral(self.own_lists.cost[self.rows.mine]))
        return listed and all_integral(self.persons.outside)

    def open(self, monitor: Monitor, *, warm: bool) -> bool:
        """Scan every row; False if some person has no option at all."""
        side, cheapest = self.persons, self._cheapest
        self.bidders.scan_all(self.lists, side.price, monitor)
        listed_minima(self.lists, side.price, cheapest)
        np.minimum(cheapest, side.outside, out=cheapest)
        possible = bool(np.isfinite(cheapest).all())
        if warm:
            # These were values at the earlier prices, and not costs.
            cheapest[:] = np.nan
        return possible

    def listed_range(self, share: float) -> float:
        """From the least listed cost to one that this share of the persons list nothing above."""
        costs = np.column_stack((self.lists.cost, self.persons.outside))
        dearest = np.sort(costs.max(axis=1, initial=-np.inf, where=costs < np.inf))
        return float(dearest[int(share * (len(dearest) - 1))]) - float(costs.min())

    def survey(self, earlier_match: np.ndarray) -> Phase:
        return Phase(*kernels.survey(self.persons, earlier_match, self._cheapest))

    def duals(self) -> np.ndarray:
        """The prices after a repair, as low as they can go together."""
        price = self.persons.price
        if np.isinf(self.persons.outside).all():
            price = price - price.min(initial=np.inf)
        # Rounding down keeps every inequality whose costs are integers.
        return np.floor(price) if self.whole() else price

    def _values(self) -> np.ndarray:
        return self.persons.paid + np.append(self.persons.price, [0.0, 0.0])[self.persons.match]

    def rescan(self, persons: np.ndarray) -> None:
        self.bidders.rescan(self.lists, persons, self.persons.price)

    def choose_stride(self, schedule: Schedule) -> None:
        self.bidders.choose_stride(self.own_lists, self.persons.price, schedule)

    def release_unhappy_persons(self, schedule: Schedule) -> None:
        self.choose_stride(schedule)
        rows, unhappy = self.rows, np.empty(self.rows.own.shape[0], bool)
        kernels.find_unhappy(self.own_lists, self.persons, schedule.epsilon, rows.start, unhappy)
        bidders = rows.team.concatenate(unhappy).nonzero()[0]
        kernels.release(self.persons, bidders)
        self.bidders.line_up(bidders)

    def bid(self, schedule: Schedule) -> None:
        """One round of the forward auction, or of the reverse one while that is open."""
        if self._objects and self._object_lists:
            self.bidders.bid(kernels.bid, self._object_lists, self._objects, schedule)
        else:
            self.bidders.bid(kernels.bid, self.lists, self.persons, schedule)

    def open_reverse_auction(self) -> bool:
        """Let the free objects that have a price bid for persons, if there are any.

        An object's outside option is to stay free at no price. A person's price is its profit.
        """
        persons = self.persons
        bidders = ((persons.owner < 0) & (persons.price > 0)).nonzero()[0]
        if not len(bidders):
            return False
        objects = len(persons.owner)
        self._objects = Side(
            match=persons.owner.copy(),
            paid=np.append(persons.paid, 0.0)[persons.owner],
            outside=np.zeros(objects),
            price=-self._values(),
            owner=np.maximum(persons.match, UNASSIGNED),
            drafts=persons.drafts,
        )
        if self._object_lists is None:
            wanted = whole_vectors(self.rows.pairs / objects / 64)
            width = min(self.own_lists.column.shape[1], wanted)
            self._object_lists = empty_shortlists(objects, width, len(persons.match))
        self._object_lists.bound[:] = -np.inf
        self.bidders.line_up(bidders, reverse=True)
        return True

    def close_reverse_auction(self) -> None:
        persons, objects, rows = self.persons, self._objects, self.rows
        assert objects
        self._objects = None
        moved = np.flatnonzero((objects.owner >= 0) & (objects.price != -self._values()))
        taken = objects.owner[moved]
        persons.owner[:] = np.maximum(objects.match, UNASSIGNED)
        persons.match[:] = np.where(objects.owner >= 0, objects.owner, OUT)
        persons.paid[persons.match >= 0] = objects.paid[objects.owner[persons.match >= 0]]
        price = np.where(persons.owner < 0, 0.0, persons.price)
        price[taken] = np.maximum(0, -objects.price[moved] - persons.paid[moved])
        cheaper = np.flatnonzero(price < persons.price)
        persons.price[:] = price
        if rows.whole:
            rows.whole.lower_bounds(cheaper, price, self.own_lists, 0)
        else:
            rows.own.lower_bounds(cheaper, price, self.own_lists, rows.start)
            self.own_lists.bound[:] = rows.team.concatenate(self.own_lists.bound[rows.mine])

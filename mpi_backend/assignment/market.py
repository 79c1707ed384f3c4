"""The state of an auction, which every member of the team holds alike."""

from __future__ import annotations

import numpy as np

from mpi_backend.assignment import kernels
from mpi_backend.assignment.kernels import OUT, UNASSIGNED, Side
from mpi_backend.assignment.sides import Sides
from mpi_backend.pairs.bidders import Bidders
from mpi_backend.pairs.schedule import Schedule
from mpi_backend.pairs.shortlists import Shortlists, empty_shortlists, listed_minima


class Market:
    def __init__(self, sides: Sides) -> None:
        self.rows = rows = sides.persons
        persons, objects = rows.shape
        self.lists = rows.shortlists()
        self.persons = Side(
            match=np.full(persons, UNASSIGNED),
            paid=np.zeros(persons),
            outside=rows.sign * sides.outside,
            price=np.zeros(objects),
            owner=np.full(objects, UNASSIGNED),
        )
        self.bidders = Bidders(rows)
        self._objects: Side | None = None
        self._object_lists: Shortlists | None = None

    @property
    def in_reverse(self) -> bool:
        return self._objects is not None

    def price_paid(self, price: np.ndarray) -> np.ndarray:
        return np.append(price, [0.0, 0.0])[self.persons.match]

    def values(self) -> np.ndarray:
        return self.persons.paid + self.price_paid(self.persons.price)

    def least_values(self) -> np.ndarray:
        least = np.empty(len(self.persons.match))
        listed_minima(self.lists, self.persons.price, least)
        return np.minimum(least, self.persons.outside)

    def rescan(self, persons: np.ndarray) -> None:
        self.bidders.rescan(self.lists, persons, self.persons.price)

    def release_unhappy_persons(self, epsilon: float) -> None:
        kernels.release_unhappy(self.lists, self.persons, epsilon)
        self.bidders.line_up(np.flatnonzero(self.persons.match == UNASSIGNED))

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
        bidders = np.flatnonzero((persons.owner < 0) & (persons.price > 0))
        if not len(bidders):
            return False
        objects = len(persons.owner)
        self._objects = Side(
            match=persons.owner.copy(),
            paid=np.append(persons.paid, 0.0)[persons.owner],
            outside=np.zeros(objects),
            price=-self.values(),
            owner=np.maximum(persons.match, UNASSIGNED),
        )
        if self._object_lists is None:
            width = min(self.lists.column.shape[1], max(2, self.rows.pairs // objects // 8))
            self._object_lists = empty_shortlists(objects, width)
        self._object_lists.bound[:] = -np.inf
        self._object_lists.count[:] = 0
        self.bidders.line_up(bidders, reverse=True)
        return True

    def close_reverse_auction(self) -> None:
        persons, objects, rows = self.persons, self._objects, self.rows
        assert objects
        self._objects = None
        moved = np.flatnonzero((objects.owner >= 0) & (objects.price != -self.values()))
        taken = objects.owner[moved]
        persons.owner[:] = np.maximum(objects.match, UNASSIGNED)
        persons.match[:] = np.where(objects.owner >= 0, objects.owner, OUT)
        persons.paid[persons.match >= 0] = objects.paid[objects.owner[persons.match >= 0]]
        price = np.where(persons.owner < 0, 0.0, persons.price)
        price[taken] = np.maximum(0, -objects.price[moved] - persons.paid[moved])
        cheaper = np.flatnonzero(price < persons.price)
        persons.price[:] = price
        if rows.whole:
            rows.whole.lower_bounds(cheaper, price, self.lists, 0)
        else:
            rows.own.lower_bounds(cheaper, price, self.lists, rows.start)
            self.lists.bound[:] = rows.team.concatenate(self.lists.bound[rows.mine])

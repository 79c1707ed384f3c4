"""The state of an auction, which every worker holds alike, and the steps of a phase.

An object that stays free must have no price. So after the persons have bid, the free objects that
have one bid for persons: Bertsekas, Castañón and Tsaknakis, "Reverse auction and the solution of
inequality constrained assignment problems", 1993.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpi_backend.assignment import kernels, tuning
from mpi_backend.assignment.kernels import OUT, UNASSIGNED, BiddingSide
from mpi_backend.assignment.sides import AssignmentSides
from mpi_backend.monitor import Monitor
from mpi_backend.pairs.bidders import Bidders
from mpi_backend.pairs.schedule import EpsilonSchedule
from mpi_backend.pairs.tuning import ENTRIES_PER_SLOT
from mpi_backend.structures.shortlists import Shortlists, empty_shortlists, listed_minima
from mpi_backend.verification.exact import all_integral


class PhaseSummary(NamedTuple):
    cost: float
    changed: int
    # Then no prices are needed to prove the matching optimal.
    everyone_has_the_cheapest: bool
    largest_value: float


class AssignmentAuction:
    def __init__(self, sides: AssignmentSides) -> None:
        self.rows = rows = sides.persons
        persons, objects = rows.shape
        rows.gather_points()
        # Only the lists of this worker's own persons are always up to date.
        self.own_lists = rows.shortlists()
        self.persons = BiddingSide(
            match=np.full(persons, UNASSIGNED, np.int32),
            paid=np.zeros(persons),
            outside=rows.sign * sides.outside,
            price=np.zeros(objects),
            owner=np.full(objects, UNASSIGNED, np.int32),
            prepared=np.empty((tuning.BATCH, 3)),
        )
        self.bidders = Bidders(rows)
        self._cheapest = np.full(persons, np.nan)
        self._objects: BiddingSide | None = None
        self._object_lists: Shortlists | None = None

    @property
    def lists(self) -> Shortlists:
        """Collective: the lists of all persons."""
        self.rows.share_lists(self.own_lists)
        return self.own_lists

    @property
    def in_reverse(self) -> bool:
        return self._objects is not None

    def looks_integral(self) -> bool:
        """Collective: whether the listed costs are integers; the certificate has the last word."""
        listed = not self.rows.team.any(not all_integral(self.own_lists.cost[self.rows.mine]))
        return listed and all_integral(self.persons.outside)

    def scan_all(self, monitor: Monitor) -> bool:
        """False if some person has no option at all."""
        side = self.persons
        self.bidders.scan(self.lists, np.arange(len(side.match)), side.price, monitor)
        least = np.minimum(listed_minima(self.lists, slice(None), side.price), side.outside)
        if not side.price.any():
            self._cheapest = least
        return bool(np.isfinite(least).all())

    def summarise(self, earlier_match: np.ndarray) -> PhaseSummary:
        side = self.persons
        return PhaseSummary(
            # A running sum rounds alike on every processor.
            cost=float(side.paid.cumsum()[-1]) if len(side.paid) else 0.0,
            changed=int(np.count_nonzero(side.match != earlier_match)),
            everyone_has_the_cheapest=bool((side.paid == self._cheapest).all()),
            largest_value=(np.abs(side.paid) + side.held_prices()).max(initial=0),
        )

    def duals(self) -> np.ndarray:
        """The prices after a repair, as low as they can go together."""
        price = self.persons.price
        if np.isinf(self.persons.outside).all():
            price = price - price.min(initial=np.inf)
        # Rounding down keeps every inequality whose costs are integers.
        return np.floor(price) if self.looks_integral() else price

    def values(self) -> np.ndarray:
        return self.persons.paid + self.persons.held_prices()

    def release_unhappy_persons(self, schedule: EpsilonSchedule) -> None:
        """Queue those who are unassigned, or may be more than epsilon from their best."""
        side, mine = self.persons, self.rows.mine
        self.bidders.choose_stride(self.own_lists, side.price, schedule)
        happy = side.match[mine] != UNASSIGNED
        if happy.any():
            best = np.minimum(listed_minima(self.own_lists, mine, side.price), side.outside[mine])
            happy &= self.values()[mine] <= best + schedule.epsilon
        bidders = np.flatnonzero(~self.rows.team.concatenate(happy))
        held, side.match[bidders] = side.match[bidders], UNASSIGNED
        side.owner[held.compress(held >= 0)] = UNASSIGNED
        self.bidders.line_up(bidders)

    def bid(self, schedule: EpsilonSchedule) -> None:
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
        self._objects = BiddingSide(
            match=persons.owner.copy(),
            paid=np.append(persons.paid, 0.0)[persons.owner],
            outside=np.zeros(objects),
            price=-self.values(),
            owner=np.maximum(persons.match, UNASSIGNED),
            prepared=persons.prepared,
        )
        if self._object_lists is None:
            width = min(
                self.own_lists.column.shape[1], self.rows.pairs / objects / ENTRIES_PER_SLOT
            )
            self._object_lists = empty_shortlists(objects, width)
        self._object_lists.bound[:] = -np.inf
        self.bidders.line_up(bidders, reverse=True)
        return True

    def close_reverse_auction(self) -> None:
        persons, objects = self.persons, self._objects
        assert objects
        self._objects = None
        moved = np.flatnonzero((objects.owner >= 0) & (objects.price != -self.values()))
        taken = objects.owner[moved]
        persons.owner[:] = np.maximum(objects.match, UNASSIGNED)
        persons.match[:] = np.where(objects.owner >= 0, objects.owner, OUT)
        persons.paid[persons.match >= 0] = objects.paid[objects.owner[persons.match >= 0]]
        price = np.where(persons.owner < 0, 0.0, persons.price)
        price[taken] = np.maximum(0, -objects.price[moved] - persons.paid[moved])
        # No value has fallen by more than the price that fell most.
        self.own_lists.bound[:] -= (persons.price - price).max(initial=0)
        persons.price[:] = price
